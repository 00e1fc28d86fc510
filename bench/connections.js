// A server's resident memory for each idle connection, beside js-libp2p's, and nocturned's with 5,000 at once. The mesh
// is open, and each client is a guest with a key of its own: a stock js-libp2p node, or the SDK's, which searches once.
// Run `cargo xtask dist` first.

import assert from 'node:assert/strict'
import { mkdtempSync } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'
import { World } from '../tests/support/world.js'
import { actor } from './support/actor.js'
import { compare, rounds, spread } from './support/rounds.js'
import { noteSupply } from './support/texts.js'
import { residentBytes } from './support/usage.js'

const [STOCK, SDK, MANY, ROUNDS] = [1200, 200, 5000, 3]
const IDLE_MS = 1000
/** Every connection has been pinged again by then. */
const LONG_IDLE_MS = 20_000
const world = new World()
let started = 0

async function nocturned() {
  const server = await world.server({ name: `server${started++}`, args: ['--set', 'access=open'] })
  const { peers } = await (await fetch(`${server.url}/api/v1/bootstrap`)).json()
  return { ...server, address: peers[0] }
}

/** The first quarter is left out, since it also pays for what is set up once. */
async function kibEach(server, clients, connect, tidy) {
  const residentWith = async (count) => {
    await connect(count)
    await sleep(IDLE_MS)
    await tidy?.()
    return residentBytes(server)
  }
  const before = await residentWith(clients / 4)
  return ((await residentWith(clients)) - before) / (0.75 * clients) / 1024
}

async function peer(stock) {
  const server = await actor(world, 'libp2p')
  const [address] = await server.call('serve', 1)
  const tidy = () => server.call('collectGarbage').then(() => sleep(500))
  const each = await kibEach(server, STOCK, (count) => stock.call('crowd', address, count), tidy)
  assert.equal(await server.call('countConnections'), STOCK)
  await server.stop()
  return { 'js-libp2p, stock clients': each }
}

async function withStock(stock) {
  const server = await nocturned()
  const each = await kibEach(server.child, STOCK, (count) => stock.call('crowd', server.address, count))
  assert.equal(await stock.call('countGuests'), STOCK)
  await server.stop('SIGKILL')
  return { 'nocturned, stock clients': each }
}

async function withSdk() {
  const [server, sdk, folder] = [await nocturned(), await actor(world, 'sdk'), mkdtempSync(world.path('guests'))]
  const author = await world.open(`author${started}`)
  await author.join((await server.invite()).ticket)
  for (const note of noteSupply(world, 1024)(20)) await author.contribute(note)
  await author.close()
  const each = await kibEach(server.child, SDK, (count) => sdk.call('crowd', server.url, count, folder))
  assert.equal(await server.metric('clients'), SDK)
  await Promise.all([server.stop('SIGKILL'), sdk.stop()])
  return { 'nocturned, SDK clients': each }
}

try {
  const stock = await actor(world, 'libp2p')
  const series = await rounds(ROUNDS, [() => peer(stock), () => withStock(stock), withSdk])
  compare('KiB a connection', series)

  const server = await nocturned()
  const empty = residentBytes(server.child)
  await stock.call('crowd', server.address, MANY)
  await sleep(LONG_IDLE_MS)
  assert.equal(await stock.call('countGuests'), MANY)
  console.log(`nocturned with ${MANY} stock clients: ${(residentBytes(server.child) / 1e6).toFixed(0)} MB`)
  const projected = series['nocturned, SDK clients'].map((each) => (empty + MANY * each * 1024) / 1e6)
  console.log(`with ${MANY} of the SDK's, extrapolated from ${SDK}: ${spread(projected)} MB`)
} finally {
  await world.end()
}
