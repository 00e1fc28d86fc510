// Measures the CPU of all processes when a client publishes 1 KiB to 20 servers, beside a put in js-libp2p's DHT and in
// hyperdht. Our servers are 20 processes that verify, index and sync to the disk, while the others keep unsigned bytes
// in memory. js-libp2p runs both with a process for each server and with all in one, which spares it context switches
// and cold caches.
//
// Run `cargo xtask dist` first.

import assert from 'node:assert/strict'
import { setTimeout as sleep } from 'node:timers/promises'
import { eventually } from '../tests/support/wait.js'
import { World } from '../tests/support/world.js'
import { startActor } from './support/actor.js'
import { noteSupply } from './support/notes.js'
import { formatRatio, printComparison, runRounds } from './support/rounds.js'
import { cpuDuring } from './support/usage.js'

const SERVERS = 20
const WARM_UPS = 4
const ROUNDS = 5
/** CPU is counted for this long after the puts, which covers the last copies and the repair pass that follows. */
const SETTLE_MS = 4000
const world = new World()
const notes = noteSupply(world, 1024)
const sum = (values) => values.reduce((a, b) => a + b)

async function otherSystemTurn(name, role, processes, puts) {
  const [client, ...hosts] = await Promise.all(Array.from({ length: 1 + processes }, () => startActor(world, role)))
  const addresses = []
  for (const host of hosts) addresses.push(...(await host.call('serve', SERVERS / processes, addresses)))
  await client.call('connect', addresses)
  return async () => {
    const put = async () => assert.equal(await client.call('put', notes(puts)), puts * SERVERS)
    return { [name]: sum(await cpuDuring([client, ...hosts], put)) / puts }
  }
}

async function nocturneTurn(puts) {
  const servers = [await world.server({ args: ['--set', 'max_agents=100'] })]
  while (servers.length < SERVERS) servers.push(await servers[0].provisionServer(`server${servers.length}`))
  const client = await startActor(world, 'sdk')
  await client.call('start', world.path('client'), (await servers[0].invite()).ticket)
  const metrics = (name) => Promise.all(servers.map((server) => server.metric(name)))
  await eventually('the client has every server', async () => sum(await metrics('clients')) === SERVERS)
  return async () => {
    const before = sum(await metrics('records'))
    const put = () => client.call('put', notes(puts)).then(() => sleep(SETTLE_MS))
    const [ofClient, ...ofServers] = await cpuDuring([client, ...servers.map((server) => server.child)], put)
    assert.equal(sum(await metrics('records')) - before, puts * SERVERS)
    return { nocturne: (ofClient + sum(ofServers)) / puts, 'of which the client': ofClient / puts }
  }
}

try {
  // A slower system makes fewer puts, so that each round takes some seconds.
  const turns = [
    await otherSystemTurn('js-libp2p', 'libp2p', SERVERS, 20),
    await otherSystemTurn('js-libp2p in one process', 'libp2p', 1, 20),
    await otherSystemTurn('hyperdht in one process', 'hyperdht', 1, 300),
    await nocturneTurn(150),
  ]
  await runRounds(WARM_UPS, turns)
  const series = await runRounds(ROUNDS, turns)
  printComparison('ms of CPU a put', series)
  for (const name of ['js-libp2p', 'js-libp2p in one process', 'hyperdht in one process']) {
    console.log(`${name} takes ${formatRatio(series[name], series.nocturne)} times our CPU`)
  }
} finally {
  await world.end()
}
