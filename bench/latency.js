// Measures connecting, searching and a DHT lookup with every link delayed, as ratios to one round trip. A client links
// to 20 servers, so in the largest mesh a lookup has to dial.
//
// Run `cargo xtask dist` first.

import assert from 'node:assert/strict'
import { sdkMember } from '../tests/support/members.js'
import { eventually } from '../tests/support/wait.js'
import { inWorld } from '../tests/support/world.js'
import { noteSupply } from './support/notes.js'
import { startSlowServer } from './support/slow-link.js'
import { median, medianTime } from './support/timing.js'

const DELAY_MS = 50
const RUNS = 7

/** Each lookup is made by a node that has just started, so that none reuses the connections of the one before. */
async function medianLookupTime(world) {
  const times = []
  while (times.length < RUNS) {
    const mesh = await world.open('Bob')
    const { message } = (await mesh.doctor()).findings.find(({ subject }) => subject === 'DHT')
    times.push(Number(message.match(/(\d+) ms/)[1]))
    await mesh.close()
  }
  return median(times)
}

async function measure(world, count) {
  const first = await startSlowServer(world, DELAY_MS, { name: 'server0', args: ['--set', 'max_agents=100'] })
  for (let n = 1; n < count; n++) {
    const { ticket } = await first.provision()
    await startSlowServer(world, DELAY_MS, { name: `server${n}`, args: ['--join', ticket] })
  }
  await eventually('the servers have met', async () => (await first.metric('servers')) === count - 1)
  const ada = await sdkMember(world, first, 'Ada')
  const notes = noteSupply(world)(500)
  await ada.import(notes)
  await ada.flush({ timeoutMs: 60_000 })
  await ada.close()

  const tickets = await Promise.all(Array.from({ length: RUNS }, () => first.invite()))
  const joining = await medianTime(RUNS, async (n) => {
    const mesh = await world.open(n === 0 ? 'Bob' : `joiner${n}`)
    assert.ok((await mesh.join(tickets[n].ticket)).peers > 0)
    await mesh.close()
  })
  const connecting = await medianTime(RUNS, async () => {
    const mesh = await world.open('Bob')
    assert.ok((await mesh.status()).peers > 0)
    await mesh.close()
  })
  const lookup = await medianLookupTime(world)
  const bob = await world.open('Bob')
  const search = async (query) => assert.ok((await bob.query(query)).results.length > 0)
  return {
    'Joining with a ticket': joining,
    'Opening a home, until it is connected': connecting,
    'A query in a domain': await medianTime(21, (n) =>
      search({ query: notes[n * 20].title, domain: notes[n * 20].domain }),
    ),
    'A query of the whole mesh': await medianTime(21, (n) => search({ query: notes[n * 20 + 10].title })),
    'A DHT lookup': lookup,
  }
}

for (const count of [3, 20, 40]) {
  const times = await inWorld((world) => measure(world, count))
  for (const [what, time] of Object.entries(times)) {
    console.log(`${count} servers. ${what}: ${time.toFixed(0)} ms (${(time / (2 * DELAY_MS)).toFixed(1)})`)
  }
}
