// Measures the edge relay on workerd: its cold start with 10,000 notes, and its memory with 200 peers, up to its quota.
//
// Run `cargo xtask dist` first.

import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import WebSocket from 'ws'
import { meshOnTheEdge } from '../tests/support/edge.js'
import { sdkMember } from '../tests/support/members.js'
import { waitForMetric } from '../tests/support/wait.js'
import { World } from '../tests/support/world.js'
import { noteRows } from './support/notes.js'
import { median, timeOf } from './support/timing.js'

const ENTRIES = 10_000
const PEERS = 200
const STARTS = 7
const world = new World()
const rows = noteRows(world)
const entries = (from, count) =>
  Array.from({ length: count }, (_, n) => ({ ...rows[(from + n) % rows.length], title: `Note ${from + n}` }))
const megabytes = (bytes) => `${(bytes / 1e6).toFixed(1)} MB`

/** Returns the bytes of the isolate's heap that are `live`, and the `garbage`. Taking a snapshot collects that. */
async function heapOf({ inspectorPort }) {
  const inspector = new WebSocket(`ws://127.0.0.1:${inspectorPort}/ws`, { origin: 'http://localhost' })
  await once(inspector, 'open')
  const call = (id, method) =>
    new Promise((resolve) => {
      inspector.on('message', (text) => {
        const reply = JSON.parse(text)
        if (reply.id === id) resolve(reply.result)
      })
      inspector.send(JSON.stringify({ id, method }))
    })
  const before = await call(1, 'Runtime.getHeapUsage')
  await call(2, 'HeapProfiler.takeHeapSnapshot')
  const after = await call(3, 'Runtime.getHeapUsage')
  inspector.close()
  const [used, live] = [before, after].map(
    (heap) => heap.usedSize + heap.embedderHeapUsedSize + heap.backingStorageSize,
  )
  return { live, garbage: used - live }
}

async function reportMemory(edge, what) {
  const { wasmBytes } = await edge.json('/harness/state')
  const { live, garbage } = await heapOf(edge)
  const stored = `${await edge.metric('records')} entries of ${megabytes(await edge.metric('storage_bytes'))}`
  const parts = `of which wasm ${megabytes(wasmBytes)}, and ${megabytes(garbage)} of garbage besides`
  console.log(`${what}, ${stored}: ${megabytes(wasmBytes + live)}, ${parts}`)
}

try {
  let { edge } = await meshOnTheEdge(world, { withHarness: true })
  let ada = await world.open('Ada')
  await ada.import(entries(0, ENTRIES))
  await ada.flush({ timeoutMs: 120_000 })
  const reader = await sdkMember(world, ada, 'reader')
  await Promise.all([ada.close(), reader.close()])

  const starts = []
  const answers = []
  while (starts.length < STARTS) {
    await edge.kill()
    edge = await edge.restart()
    // This warms Wrangler's proxy, and leaves the object alone.
    await edge.json('/harness/state')
    starts.push(await timeOf(() => edge.json('/api/v1/health')))
    const mesh = await world.open('reader')
    await mesh.network()
    answers.push(await timeOf(() => mesh.query({ query: 'undo a commit' })))
    await mesh.close()
  }
  console.log(
    `cold start, to the first response: ${median(starts).toFixed(0)} ms; the first search then: ${median(answers).toFixed(0)} ms`,
  )

  ada = await world.open('Ada')
  const peers = [ada]
  while (peers.length < PEERS) peers.push(await sdkMember(world, ada, `peer${peers.length}`))
  await waitForMetric(edge, 'clients', PEERS)
  const allSearch = () => Promise.all(peers.map((mesh, n) => mesh.query({ query: rows[n].title })))
  await allSearch()
  await reportMemory(edge, `${PEERS} peers who have searched at once`)

  const { messages } = await edge.json('/harness/state')
  await sleep(60_000)
  const idle = ((await edge.json('/harness/state')).messages - messages) / PEERS
  console.log(`an idle peer sends ${idle.toFixed(0)} WebSocket messages a minute`)

  for (let from = ENTRIES; from < 100_000 && !(await edge.metric('storage_overflowed')); from += 1000) {
    await ada.import(entries(from, 1000))
  }
  await allSearch()
  await reportMemory(edge, 'the same at the quota')
} finally {
  await world.end()
}
