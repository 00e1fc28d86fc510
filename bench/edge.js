// The edge relay on workerd: its cold start with 10,000 notes, and its memory with 200 peers, up to its storage quota.
// Run `cargo xtask dist` first.

import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import WebSocket from 'ws'
import { meshOnTheEdge } from '../tests/support/edge.js'
import { notes } from '../tests/support/notes.js'
import { eventually, World } from '../tests/support/world.js'

const [ENTRIES, PEERS, STARTS] = [10_000, 200, 7]
const world = new World()
const { rows } = notes(world, { diagnostic: console.error })
const entries = (from, count) =>
  Array.from({ length: count }, (_, n) => ({ ...rows[(from + n) % rows.length], title: `Note ${from + n}` }))
const median = (times) => times.toSorted((a, b) => a - b)[times.length >> 1].toFixed(0)
const megabytes = (bytes) => `${(bytes / 1e6).toFixed(1)} MB`

async function timed(work) {
  const began = performance.now()
  await work()
  return performance.now() - began
}

/** What is live, and the garbage that a collection has just freed. */
async function heapOf({ inspectorPort }) {
  const inspector = new WebSocket(`ws://127.0.0.1:${inspectorPort}/ws`, { origin: 'http://localhost' })
  await once(inspector, 'open')
  const call = (id, method) =>
    new Promise((resolve) => {
      inspector.on('message', (text) => JSON.parse(text).id === id && resolve(JSON.parse(text).result))
      inspector.send(JSON.stringify({ id, method }))
    })
  const before = await call(1, 'Runtime.getHeapUsage')
  await call(2, 'HeapProfiler.takeHeapSnapshot')
  const after = await call(3, 'Runtime.getHeapUsage')
  inspector.close()
  const [used, live] = [before, after].map((it) => it.usedSize + it.embedderHeapUsedSize + it.backingStorageSize)
  return { live, garbage: used - live }
}

async function reportMemory(edge, what) {
  const [{ wasmBytes }, { live, garbage }] = [await edge.json('/rig/state'), await heapOf(edge)]
  const stored = `${await edge.metric('records')} entries of ${megabytes(await edge.metric('storage_bytes'))}`
  const parts = `of which wasm ${megabytes(wasmBytes)}, and ${megabytes(garbage)} of garbage besides`
  console.log(`${what}, ${stored}: ${megabytes(wasmBytes + live)}, ${parts}`)
}

try {
  let { edge } = await meshOnTheEdge(world, { rigged: true })
  let ada = await world.open('Ada')
  await ada.import(entries(0, ENTRIES))
  await ada.flush({ timeoutMs: 120_000 })
  const reader = await world.open('reader')
  await reader.join((await ada.invite()).ticket)
  await Promise.all([ada.close(), reader.close()])

  const [starts, answers] = [[], []]
  while (starts.length < STARTS) {
    await edge.kill()
    edge = await edge.restart()
    // This warms Wrangler's proxy, and leaves the object alone.
    await edge.json('/rig/state')
    starts.push(await timed(() => edge.json('/api/v1/health')))
    const mesh = await world.open('reader')
    await mesh.network()
    answers.push(await timed(() => mesh.query({ query: 'undo a commit' })))
    await mesh.close()
  }
  console.log(`cold start, to the first response: ${median(starts)} ms; the first search then: ${median(answers)} ms`)

  ada = await world.open('Ada')
  const peers = [ada]
  while (peers.length < PEERS) {
    peers.push(await world.open(`peer${peers.length}`))
    await peers.at(-1).join((await ada.invite()).ticket)
  }
  await eventually('all are connected', async () => (await edge.metric('clients')) === PEERS)
  const allSearch = () => Promise.all(peers.map((mesh, n) => mesh.query({ query: rows[n].title })))
  await allSearch()
  await reportMemory(edge, `${PEERS} peers who have searched at once`)

  const { messages } = await edge.json('/rig/state')
  await sleep(60_000)
  const idle = ((await edge.json('/rig/state')).messages - messages) / PEERS
  console.log(`an idle peer sends ${idle.toFixed(0)} WebSocket messages a minute`)

  for (let from = ENTRIES; from < 100_000 && !(await edge.metric('storage_overflowed')); from += 1000) {
    await ada.import(entries(from, 1000))
  }
  await allSearch()
  await reportMemory(edge, 'the same at the quota')
} finally {
  await world.end()
}
