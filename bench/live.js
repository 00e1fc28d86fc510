// Measures rooms, messages and calls over slow links, as ratios to one round trip.
//
// Run `cargo xtask dist` first.

import { randomBytes } from 'node:crypto'
import { sdkMember, sdkMembers } from '../tests/support/members.js'
import { World } from '../tests/support/world.js'
import { startSlowServer } from './support/slow-link.js'
import { medianTime } from './support/timing.js'

const DELAY_MS = 50
const world = new World()

/** Times each message from its sending until the listener has it. */
async function medianDeliveryTime(listener, event, send) {
  let arrived
  listener.on(event, () => arrived())
  const sent = []
  const time = await medianTime(21, (n) => {
    return new Promise((resolve) => {
      arrived = resolve
      sent.push(send(`Message ${n}`))
    })
  })
  await Promise.all(sent)
  return time
}

try {
  const server = await startSlowServer(world, DELAY_MS)
  const [ada, bob, ...callers] = await sdkMembers(world, server, 'Ada', 'Bob', '1', '2', '3', '4', '5')
  const near = await ada.joinRoom('near')
  const founder = await world.open('server')
  const atTheServer = await founder.joinRoom('near')
  const hers = await ada.joinRoom('talk')
  const his = await bob.joinRoom('talk')
  await bob.registerCapability({ name: 'echo', handler: (input) => input })
  await Promise.all(Array.from({ length: 100 }, (_, n) => ada.room('full').send(`Message ${n}`)))

  const times = {
    'An empty search, which is one round trip': await medianTime(21, () => ada.query({ query: 'nothing' })),
    'A room message over one link': await medianDeliveryTime(atTheServer, 'message', (text) => near.send(text)),
    'A room message through the server': await medianDeliveryTime(his, 'message', (text) => hers.send(text)),
    'A direct message through the server': await medianDeliveryTime(bob, 'direct', (text) =>
      ada.sendDirect(bob.peerId, text),
    ),
    'A first call, which opens the circuit': await medianTime(5, (n) =>
      callers[n].invokeCapability(bob.peerId, 'echo'),
    ),
    'A further call': await medianTime(21, () => callers[0].invokeCapability(bob.peerId, 'echo')),
    'Joining a room and reading its 100 messages': await medianTime(5, async (n) => {
      const fullRoom = await callers[n].joinRoom('full')
      const history = await fullRoom.getHistory()
      if (history.length !== 100) throw new Error(`only ${history.length} messages came`)
    }),
  }
  const [roundTrip] = Object.values(times)
  for (const [what, time] of Object.entries(times)) {
    console.log(`${what}: ${time.toFixed(0)} ms (${(time / roundTrip).toFixed(1)})`)
  }

  const quick = await world.server({ name: 'quick' })
  const author = await sdkMember(world, quick, 'Author')
  const reader = await sdkMember(world, quick, 'Reader')
  const cids = []
  const storing = await medianTime(3, async () => cids.push(await author.store(randomBytes(20e6))))
  const retrieving = await medianTime(3, (n) => reader.retrieve(cids[n]))
  console.log(`20 MB with no delay: stored in ${storing.toFixed(0)} ms, and retrieved in ${retrieving.toFixed(0)} ms`)
} finally {
  await world.end()
}
