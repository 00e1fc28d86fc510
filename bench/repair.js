// Measures the traffic between two servers of 100,000 entries that differ by 10, from connecting until they agree and
// fall silent.
//
// Run `cargo xtask dist` first.

import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import { freePort } from '../tests/support/http.js'
import { eventually } from '../tests/support/wait.js'
import { World } from '../tests/support/world.js'

const ENTRIES = 100_000
const world = new World()
let bytes = 0

function forwardCounting(from, to) {
  from.on('data', (data) => {
    bytes += data.length
  })
  from.on('error', () => to.destroy())
  from.pipe(to)
}

/** Returns the options for a server that others reach only through a proxy, which adds their traffic to `bytes`. */
async function behindCountingProxy(name) {
  const port = await freePort()
  const proxy = createServer((socket) => {
    const upstream = connect(port, '127.0.0.1')
    forwardCounting(socket, upstream)
    forwardCounting(upstream, socket)
  })
  await once(proxy.listen(0, '127.0.0.1'), 'listening')
  world.defer(() => proxy.close())
  return { name, port, args: ['--public-url', `ws://127.0.0.1:${proxy.address().port}`] }
}

async function withNode(name, work) {
  const mesh = await world.open(name)
  return work(mesh).finally(() => mesh.close())
}

async function waitForSilence() {
  let before
  do {
    before = bytes
    await sleep(6000)
  } while (bytes !== before)
}

const entries = (from, count) =>
  Array.from({ length: count }, (_, n) => ({ domain: 'bulk', content: `Entry number ${from + n}` }))
const hasLessons = (name, count) => withNode(name, async (mesh) => (await countLessons(mesh)) === count)

async function countLessons(mesh) {
  let count = 0
  for await (const record of mesh.export()) if (record.lesson) count++
  return count
}

try {
  const one = await behindCountingProxy('one')
  const two = await behindCountingProxy('two')
  const first = await world.server(one)
  await withNode('one', (mesh) => mesh.import(entries(0, ENTRIES)))
  const second = await world.server({ ...two, args: [...two.args, '--join', (await first.invite()).ticket] })
  await waitForSilence()
  await eventually('the second has them all', () => hasLessons('two', ENTRIES), 120_000)
  console.log(`copying ${ENTRIES} entries to a new server: ${(bytes / 1e6).toFixed(1)} MB`)

  await second.stop('SIGTERM')
  await withNode('one', (mesh) => mesh.import(entries(ENTRIES, 10)))
  bytes = 0
  await world.server(two)
  await waitForSilence()
  const moved = bytes
  await eventually('it has the ten', () => hasLessons('two', ENTRIES + 10))
  console.log(`reconciling a difference of 10, with the handshake and the entries: ${(moved / 1e3).toFixed(1)} KB`)
} finally {
  await world.end()
}
