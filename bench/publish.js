// The CPU of all processes when a client publishes 1 KiB to 20 servers, beside a put in js-libp2p's DHT and in hyperdht.
// Our servers are 20 processes that verify, index and sync to the disk, and the peers' keep unsigned bytes in memory. js-libp2p's
// run both ways: a process each, and all in one, which spares them context switches and cold caches.
// Run `cargo xtask dist` first.

import assert from 'node:assert/strict'
import { setTimeout as sleep } from 'node:timers/promises'
import { eventually, World } from '../tests/support/world.js'
import { actor } from './support/actor.js'
import { compare, ratio, rounds } from './support/rounds.js'
import { noteSupply } from './support/texts.js'
import { cpuDuring } from './support/usage.js'

const [SERVERS, WARM_UPS, ROUNDS] = [20, 4, 5]
/** Long enough for the last copies, and for the pass of repair that follows writes. */
const AFTERMATH_MS = 4000
const world = new World()
const notes = noteSupply(world, 1024)
const sum = (values) => values.reduce((a, b) => a + b)

async function peer(name, role, processes, puts) {
  const [client, ...hosts] = await Promise.all(Array.from({ length: 1 + processes }, () => actor(world, role)))
  const addresses = []
  for (const host of hosts) addresses.push(...(await host.call('serve', SERVERS / processes, addresses)))
  await client.call('connect', addresses)
  return async () => {
    const put = async () => assert.equal(await client.call('put', notes(puts)), puts * SERVERS)
    return { [name]: sum(await cpuDuring([client, ...hosts], put)) / puts }
  }
}

async function ours(puts) {
  const servers = [await world.server({ args: ['--set', 'max_agents=100'] })]
  while (servers.length < SERVERS) {
    const { ticket } = await servers[0].provision()
    servers.push(await world.server({ name: `server${servers.length}`, args: ['--join', ticket] }))
  }
  const client = await actor(world, 'sdk')
  await client.call('start', world.path('client'), (await servers[0].invite()).ticket)
  const metrics = (name) => Promise.all(servers.map((server) => server.metric(name)))
  await eventually('the client has every server', async () => sum(await metrics('clients')) === SERVERS)
  return async () => {
    const before = sum(await metrics('records'))
    const put = () => client.call('put', notes(puts)).then(() => sleep(AFTERMATH_MS))
    const [ofClient, ...ofServers] = await cpuDuring([client, ...servers.map((server) => server.child)], put)
    assert.equal(sum(await metrics('records')) - before, puts * SERVERS)
    return { nocturne: (ofClient + sum(ofServers)) / puts, 'of which the client': ofClient / puts }
  }
}

try {
  // A slower system makes fewer puts, so that each round takes some seconds.
  const turns = [
    await peer('js-libp2p', 'libp2p', SERVERS, 20),
    await peer('js-libp2p in one process', 'libp2p', 1, 20),
    await peer('hyperdht in one process', 'hyperdht', 1, 300),
    await ours(150),
  ]
  await rounds(WARM_UPS, turns)
  const series = await rounds(ROUNDS, turns)
  compare('ms of CPU a put', series)
  for (const name of ['js-libp2p', 'js-libp2p in one process', 'hyperdht in one process']) {
    console.log(`${name} takes ${ratio(series[name], series.nocturne)} times our CPU`)
  }
} finally {
  await world.end()
}
