// A stock js-libp2p peer, set up as the Nexus specification says.

import { randomBytes } from 'node:crypto'
import type { Libp2p } from 'libp2p'
import type { Json } from './keys.js'

// js-libp2p needs two things that Node 20 lacks, and they must exist before it is imported.
Promise.withResolvers ??= () => {
  const resolvers = {}
  const promise = new Promise((resolve, reject) => Object.assign(resolvers, { resolve, reject }))
  return { promise, ...resolvers }
}
globalThis.WebSocket ??= (await import('ws')).WebSocket
const { createLibp2p } = await import('libp2p')
const { circuitRelayTransport } = await import('@libp2p/circuit-relay-v2')
const { gossipsub } = await import('@libp2p/gossipsub')
const { identify } = await import('@libp2p/identify')
const { kadDHT, passthroughMapper } = await import('@libp2p/kad-dht')
const { noise } = await import('@libp2p/noise')
const { ping } = await import('@libp2p/ping')
const { tcp } = await import('@libp2p/tcp')
const { webSockets } = await import('@libp2p/websockets')
const { yamux } = await import('@libp2p/yamux')
const { multiaddr } = await import('@multiformats/multiaddr')

const encode = (value: unknown) => new TextEncoder().encode(JSON.stringify(value))
const decode = (bytes: Uint8Array) => JSON.parse(new TextDecoder().decode(bytes))
const deadline = () => ({ signal: AbortSignal.timeout(15_000) })

function uuidV7(): string {
  const time = Date.now().toString(16).padStart(12, '0')
  const random = randomBytes(9).toString('hex')
  return `${time}7${random.slice(0, 3)}8${random.slice(3)}`.replace(/(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-')
}

export class NexusPeer {
  /** Each envelope that GossipSub has delivered, with who signed it there. */
  readonly heard: Json[] = []
  readonly node: Libp2p
  readonly peerId: string

  constructor(node: Libp2p) {
    this.node = node
    this.peerId = node.peerId.toString()
    node.services.pubsub.addEventListener('message', ({ detail }) => {
      this.heard.push({ ...decode(detail.data), signer: detail.from.toString() })
    })
  }

  static async start(protocol = '/nexus/kad/1.0.0'): Promise<NexusPeer> {
    const records = { validators: { nexus: async () => {} }, selectors: { nexus: () => 0 } }
    const msgIdFn = ({ data }: { data: Uint8Array }) => new TextEncoder().encode(decode(data).id)
    const node = await createLibp2p({
      transports: [tcp(), webSockets(), circuitRelayTransport()],
      connectionEncrypters: [noise()],
      streamMuxers: [yamux()],
      services: {
        identify: identify(),
        ping: ping(),
        dht: kadDHT({ protocol, clientMode: true, peerInfoMapper: passthroughMapper, ...records }),
        pubsub: gossipsub({ globalSignaturePolicy: 'StrictSign', floodPublish: true, emitSelf: false, msgIdFn }),
      },
    })
    return new NexusPeer(node)
  }

  /** Starts a node of some other network, which listens and speaks nothing of ours. */
  static startForeignNode(): Promise<Libp2p> {
    const addresses = { listen: ['/ip4/127.0.0.1/tcp/0/ws'] }
    return createLibp2p({
      addresses,
      transports: [webSockets()],
      connectionEncrypters: [noise()],
      streamMuxers: [yamux()],
    })
  }

  /** Dials a server by its bootstrap route, and returns the addresses that the route lists. */
  async bootstrap(url: string): Promise<string[]> {
    const { peers } = await (await fetch(`${url}/api/v1/bootstrap`)).json()
    await this.dial(peers[0])
    return peers
  }

  async dial(address: string): Promise<void> {
    await this.node.dial(multiaddr(address), deadline())
  }

  async get(key: string): Promise<Json | undefined> {
    for await (const event of this.node.services.dht.get(new TextEncoder().encode(key), deadline())) {
      if (event.name === 'VALUE') return decode(event.value)
    }
  }

  async put(key: string, value: Json): Promise<void> {
    for await (const _ of this.node.services.dht.put(new TextEncoder().encode(key), encode(value), deadline()));
  }

  subscribe(topic: string): void {
    this.node.services.pubsub.subscribe(topic)
  }

  hasListeners(topic: string): boolean {
    return this.node.services.pubsub.getSubscribers(topic).length > 0
  }

  envelope(type: string, topic: string, payload: Json, fields: Json = {}): Json {
    return {
      version: 1,
      type,
      id: uuidV7(),
      timestamp: Date.now(),
      sender: this.peerId,
      topic,
      payload,
      references: [],
      ...fields,
    }
  }

  async publish(type: string, topic: string, payload: Json, fields?: Json): Promise<Json> {
    const envelope = this.envelope(type, topic, payload, fields)
    await this.node.services.pubsub.publish(topic, encode(envelope))
    return envelope
  }

  async open(address: string, protocol: string) {
    const stream = await this.node.dialProtocol(multiaddr(address), protocol, {
      ...deadline(),
      runOnLimitedConnection: true,
    })
    async function* lines() {
      let pending = Buffer.alloc(0)
      for await (const chunk of stream) {
        pending = Buffer.concat([pending, chunk.subarray()])
        for (let end = pending.indexOf('\n'); end >= 0; end = pending.indexOf('\n')) {
          yield decode(pending.subarray(0, end))
          pending = pending.subarray(end + 1)
        }
      }
    }
    const incoming = lines()
    return {
      send: (message: Json) => stream.send(Buffer.from(`${JSON.stringify(message)}\n`)),
      next: async () => (await incoming.next()).value,
      close: () => stream.close(),
    }
  }

  async request(address: string, protocol: string, message: Json): Promise<Json> {
    const stream = await this.open(address, protocol)
    stream.send(message)
    return stream.next().finally(stream.close)
  }
}
