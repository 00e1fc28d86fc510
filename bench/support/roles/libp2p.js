// Stock js-libp2p on our own transport: WebSocket, Noise and Yamux.

import { randomUUID } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'

// js-libp2p needs two things that Node 20 lacks, and they must exist before it is imported.
Promise.withResolvers ??= () => {
  const resolvers = {}
  const promise = new Promise((resolve, reject) => Object.assign(resolvers, { resolve, reject }))
  return { promise, ...resolvers }
}
globalThis.WebSocket ??= (await import('ws')).WebSocket
const { createLibp2p } = await import('libp2p')
const { gossipsub } = await import('@libp2p/gossipsub')
const { identify } = await import('@libp2p/identify')
const { kadDHT, passthroughMapper } = await import('@libp2p/kad-dht')
const { noise } = await import('@libp2p/noise')
const { ping } = await import('@libp2p/ping')
const { webSockets } = await import('@libp2p/websockets')
const { yamux } = await import('@libp2p/yamux')
const { multiaddr } = await import('@multiformats/multiaddr')

const TOPIC = 'bench'
const DIALS_AT_ONCE = 20
/** The defaults would turn away a crowd that comes from one address. */
const HIGH_LIMITS = {
  maxConnections: 10_000,
  inboundConnectionThreshold: 10_000,
  maxIncomingPendingConnections: 10_000,
}
const guests = []
let node
let heard = 0

function create({ services, ...options }) {
  return createLibp2p({
    transports: [webSockets()],
    connectionEncrypters: [noise()],
    streamMuxers: [yamux()],
    services: { identify: identify(), ping: ping(), ...services },
    ...options,
  })
}

async function start({ serves, dial }) {
  const records = { validators: { bench: async () => {} }, selectors: { bench: () => 0 } }
  node = await create({
    addresses: { listen: serves ? ['/ip4/127.0.0.1/tcp/0/ws'] : [] },
    connectionManager: HIGH_LIMITS,
    services: {
      dht: kadDHT({ clientMode: !serves, peerInfoMapper: passthroughMapper, ...records }),
      pubsub: gossipsub({ globalSignaturePolicy: 'StrictSign' }),
    },
  })
  for (const address of dial) await node.dial(multiaddr(address))
  return node.getMultiaddrs().map(String)
}

/** Starts `count` servers, each connected to all the earlier ones, and resolves to their addresses. */
export async function serve(count, earlier = []) {
  const addresses = []
  while (addresses.length < count) addresses.push(...(await start({ serves: true, dial: [...earlier, ...addresses] })))
  return addresses
}

export const connect = (addresses) => start({ serves: false, dial: addresses })

/** Resolves to the number of copies that were acknowledged. */
export async function put(notes) {
  let copies = 0
  for (const { content } of notes) {
    for await (const event of node.services.dht.put(Buffer.from(`/bench/${randomUUID()}`), Buffer.from(content))) {
      if (event.name === 'PEER_RESPONSE' && event.messageName === 'PUT_VALUE') copies++
    }
  }
  return copies
}

export function listen() {
  node.services.pubsub.addEventListener('message', () => heard++)
  node.services.pubsub.subscribe(TOPIC)
}

export async function say(notes) {
  while (node.services.pubsub.getSubscribers(TOPIC).length === 0) await sleep(25)
  await Promise.all(notes.map(({ content }) => node.services.pubsub.publish(TOPIC, Buffer.from(content))))
}

export const countHeard = () => heard
export const countConnections = () => node.getConnections().length
export const collectGarbage = () => gc()

/** Connects `count` nodes to the address, each with a key of its own. They only answer pings. */
export async function connectGuests(address, count) {
  while (guests.length < count) guests.push(await create({ connectionMonitor: { enabled: false } }))
  const waiting = guests.slice(0, count)
  while (waiting.length > 0) {
    await Promise.all(waiting.splice(0, DIALS_AT_ONCE).map((guest) => guest.dial(multiaddr(address))))
  }
}

export const countGuests = () => guests.filter((guest) => guest.getConnections().length > 0).length
