// Rooms, messages and calls over slow links, as ratios to a round trip on one. Run `cargo xtask dist` first.

import { randomBytes } from 'node:crypto'
import { member } from '../tests/support/live.js'
import { freePort } from '../tests/support/sites.js'
import { World } from '../tests/support/world.js'
import { median } from './support/median.js'
import { slowLink } from './support/slow-link.js'

const DELAY_MS = 50
const world = new World()

/** Until the listener has heard what was sent. */
async function delivery(listener, event, send) {
  let arrived
  listener.on(event, () => arrived())
  const sent = []
  const time = await median(21, (n) => {
    return new Promise((resolve) => {
      arrived = resolve
      sent.push(send(`Message ${n}`))
    })
  })
  await Promise.all(sent)
  return time
}

try {
  const port = await freePort()
  const url = `http://127.0.0.1:${await slowLink(world, port, DELAY_MS)}`
  const server = await world.server({ port, args: ['--public-url', url] })
  const [ada, bob, ...callers] = await Promise.all(
    ['Ada', 'Bob', 1, 2, 3, 4, 5].map((name) => member(world, server, `${name}`)),
  )
  const [near, atTheServer] = [await ada.joinRoom('near'), await (await world.open('server')).joinRoom('near')]
  const [hers, his] = [await ada.joinRoom('talk'), await bob.joinRoom('talk')]
  await bob.registerCapability({ name: 'echo', handler: (input) => input })
  await Promise.all(Array.from({ length: 100 }, (_, n) => ada.room('full').send(`Message ${n}`)))

  const times = {
    'An empty search, which is one round trip': await median(21, () => ada.query({ query: 'nothing' })),
    'A room message over one link': await delivery(atTheServer, 'message', (text) => near.send(text)),
    'A room message through the server': await delivery(his, 'message', (text) => hers.send(text)),
    'A direct message through the server': await delivery(bob, 'direct', (text) => ada.sendDirect(bob.peerId, text)),
    'A first call, which opens the circuit': await median(5, (n) => callers[n].invokeCapability(bob.peerId, 'echo')),
    'A further call': await median(21, () => callers[0].invokeCapability(bob.peerId, 'echo')),
    'Joining a room and reading its 100 messages': await median(5, async (n) => {
      const history = await (await callers[n].joinRoom('full')).getHistory()
      if (history.length !== 100) throw new Error(`only ${history.length} messages came`)
    }),
  }
  const [roundTrip] = Object.values(times)
  for (const [what, time] of Object.entries(times)) {
    console.log(`${what}: ${time.toFixed(0)} ms (${(time / roundTrip).toFixed(1)})`)
  }

  const quick = await world.server({ name: 'quick' })
  const [author, reader] = [await member(world, quick, 'Author'), await member(world, quick, 'Reader')]
  const cids = []
  const storing = await median(3, async () => cids.push(await author.store(randomBytes(20e6))))
  const retrieving = await median(3, (n) => reader.retrieve(cids[n]))
  console.log(`20 MB with no delay: stored in ${storing.toFixed(0)} ms, and retrieved in ${retrieving.toFixed(0)} ms`)
} finally {
  await world.end()
}
