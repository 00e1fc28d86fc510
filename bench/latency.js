// Connecting, searching and a DHT lookup, with every link delayed, as ratios to a round trip on one. A client links to 20
// servers, so in the larger mesh a lookup has to dial. Run `cargo xtask dist` first.

import assert from 'node:assert/strict'
import { member } from '../tests/support/live.js'
import { freePort } from '../tests/support/sites.js'
import { eventually, World } from '../tests/support/world.js'
import { median } from './support/median.js'
import { quantile } from './support/rounds.js'
import { slowLink } from './support/slow-link.js'
import { noteSupply } from './support/texts.js'

const [DELAY_MS, RUNS] = [50, 7]

async function slowServer(world, name, args) {
  const port = await freePort()
  const url = `http://127.0.0.1:${await slowLink(world, port, DELAY_MS)}`
  return world.server({ name, port, args: ['--public-url', url, ...args] })
}

/** Each is by a node that has just started, so that none uses the connections of the one before. */
async function lookups(world) {
  const times = []
  while (times.length < RUNS) {
    const mesh = await world.open('Bob')
    const { message } = (await mesh.doctor()).findings.find(({ subject }) => subject === 'DHT')
    times.push(Number(message.match(/(\d+) ms/)[1]))
    await mesh.close()
  }
  return quantile(times, 0.5)
}

async function measure(world, count) {
  const first = await slowServer(world, 'server0', ['--set', 'max_agents=100'])
  for (let n = 1; n < count; n++) await slowServer(world, `server${n}`, ['--join', (await first.provision()).ticket])
  await eventually('the servers have met', async () => (await first.metric('servers')) === count - 1)
  const [ada, notes] = [await member(world, first, 'Ada'), noteSupply(world)(500)]
  await ada.import(notes)
  await ada.flush({ timeoutMs: 60_000 })
  await ada.close()

  const tickets = await Promise.all(Array.from({ length: RUNS }, () => first.invite()))
  const joining = await median(RUNS, async (n) => {
    const mesh = await world.open(n === 0 ? 'Bob' : `joiner${n}`)
    assert.ok((await mesh.join(tickets[n].ticket)).peers > 0)
    await mesh.close()
  })
  const connecting = await median(RUNS, async () => {
    const mesh = await world.open('Bob')
    assert.ok((await mesh.status()).peers > 0)
    await mesh.close()
  })
  const lookup = await lookups(world)
  const bob = await world.open('Bob')
  const search = async (query) => assert.ok((await bob.query(query)).results.length > 0)
  return {
    'Joining with a ticket': joining,
    'Opening a home, until it is connected': connecting,
    'A query in a domain': await median(21, (n) =>
      search({ query: notes[n * 20].title, domain: notes[n * 20].domain }),
    ),
    'A query of the whole mesh': await median(21, (n) => search({ query: notes[n * 20 + 10].title })),
    'A DHT lookup': lookup,
  }
}

for (const count of [3, 20, 40]) {
  const world = new World()
  try {
    for (const [what, time] of Object.entries(await measure(world, count))) {
      console.log(`${count} servers. ${what}: ${time.toFixed(0)} ms (${(time / (2 * DELAY_MS)).toFixed(1)})`)
    }
  } finally {
    await world.end()
  }
}
