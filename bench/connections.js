// Measures a server's resident memory for each idle connection, beside js-libp2p's, and nocturned's with 5,000 at once.
// The mesh is open, and each client is a guest with a key of its own: a stock js-libp2p node, or the SDK's, which
// searches once.
//
// Run `cargo xtask dist` first.

import assert from 'node:assert/strict'
import { mkdtempSync } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'
import { fetchJson } from '../tests/support/http.js'
import { sdkMember } from '../tests/support/members.js'
import { World } from '../tests/support/world.js'
import { startActor } from './support/actor.js'
import { noteSupply } from './support/notes.js'
import { formatSpread, printComparison, runRounds } from './support/rounds.js'
import { residentBytes } from './support/usage.js'

const STOCK_CLIENTS = 1200
const SDK_CLIENTS = 200
const MANY_CLIENTS = 5000
const ROUNDS = 3
const IDLE_MS = 1000
/** Every connection has been pinged again by then. */
const LONG_IDLE_MS = 20_000
const world = new World()
let started = 0

async function startOpenServer() {
  const server = await world.server({ name: `server${started++}`, args: ['--set', 'access=open'] })
  const { peers } = await fetchJson(`${server.url}/api/v1/bootstrap`)
  return { ...server, address: peers[0] }
}

/** The first quarter of the clients is left out, since it also pays for what is set up only once. */
async function kibPerConnection(server, clients, connect, collectGarbage) {
  const residentWith = async (count) => {
    await connect(count)
    await sleep(IDLE_MS)
    await collectGarbage?.()
    return residentBytes(server)
  }
  const before = await residentWith(clients / 4)
  return ((await residentWith(clients)) - before) / (0.75 * clients) / 1024
}

async function measureLibp2p(stock) {
  const server = await startActor(world, 'libp2p')
  const [address] = await server.call('serve', 1)
  const collectGarbage = () => server.call('collectGarbage').then(() => sleep(500))
  const kib = await kibPerConnection(
    server,
    STOCK_CLIENTS,
    (count) => stock.call('connectGuests', address, count),
    collectGarbage,
  )
  assert.equal(await server.call('countConnections'), STOCK_CLIENTS)
  await server.stop()
  return { 'js-libp2p, stock clients': kib }
}

async function measureWithStockClients(stock) {
  const server = await startOpenServer()
  const kib = await kibPerConnection(server.child, STOCK_CLIENTS, (count) =>
    stock.call('connectGuests', server.address, count),
  )
  assert.equal(await stock.call('countGuests'), STOCK_CLIENTS)
  await server.stop('SIGKILL')
  return { 'nocturned, stock clients': kib }
}

async function measureWithSdkClients() {
  const server = await startOpenServer()
  const sdk = await startActor(world, 'sdk')
  const folder = mkdtempSync(world.path('guests'))
  const author = await sdkMember(world, server, `author${started}`)
  for (const note of noteSupply(world, 1024)(20)) await author.contribute(note)
  await author.close()
  const kib = await kibPerConnection(server.child, SDK_CLIENTS, (count) =>
    sdk.call('connectGuests', server.url, count, folder),
  )
  assert.equal(await server.metric('clients'), SDK_CLIENTS)
  await Promise.all([server.stop('SIGKILL'), sdk.stop()])
  return { 'nocturned, SDK clients': kib }
}

try {
  const stock = await startActor(world, 'libp2p')
  const series = await runRounds(ROUNDS, [
    () => measureLibp2p(stock),
    () => measureWithStockClients(stock),
    measureWithSdkClients,
  ])
  printComparison('KiB a connection', series)

  const server = await startOpenServer()
  const empty = residentBytes(server.child)
  await stock.call('connectGuests', server.address, MANY_CLIENTS)
  await sleep(LONG_IDLE_MS)
  assert.equal(await stock.call('countGuests'), MANY_CLIENTS)
  console.log(`nocturned with ${MANY_CLIENTS} stock clients: ${(residentBytes(server.child) / 1e6).toFixed(0)} MB`)
  const projected = series['nocturned, SDK clients'].map((kib) => (empty + MANY_CLIENTS * kib * 1024) / 1e6)
  console.log(`with ${MANY_CLIENTS} of the SDK's, extrapolated from ${SDK_CLIENTS}: ${formatSpread(projected)} MB`)
} finally {
  await world.end()
}
