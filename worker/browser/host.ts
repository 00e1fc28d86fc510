// Runs a node in a Service Worker or a page: the wasm core on IndexedDB, for the clients that knock on its channel.

import { type core, instantiate } from '../../build/browser-wasm/core.js'
import {
  type FromHost,
  HEARTBEAT_MS,
  type Hosting,
  MISSED_HEARTBEATS,
  type ToHost,
} from '../../web/src/shared/browser-channel.js'
import { MeshError, messageOf, toMeshError } from '../../web/src/shared/errors.js'
import { withLock } from './lock.js'
import { unpack } from './packing.js'

export const WASM = new URL('../../build/browser-wasm/core.wasm', import.meta.url)

export class Host implements Hosting {
  readonly #name: string
  #running: { done: Promise<void>; stop: AbortController } | undefined

  constructor(name: string) {
    this.#name = name
  }

  wake(): void {
    if (this.#running) return
    const stop = new AbortController()
    const channel = new BroadcastChannel(this.#name)
    const done = withLock(this.#name, stop.signal, () => host(this.#name, channel, stop.signal))
      .catch((thrown) => {
        const { code, message } = toMeshError(thrown)
        if (!stop.signal.aborted) channel.postMessage({ failed: { code, message } } satisfies FromHost)
      })
      .finally(() => {
        channel.close()
        this.#running = undefined
      })
    this.#running = { done, stop }
  }

  async stop(): Promise<void> {
    this.#running?.stop.abort()
    await this.#running?.done
  }
}

export async function loadCore(): Promise<typeof core> {
  try {
    // A Service Worker's own requests do not pass through its fetch handler.
    const response = (await globalThis.caches?.match(WASM, { ignoreVary: true })) ?? (await fetch(WASM))
    if (!response.ok) throw new Error(`status ${response.status}`)
    return await instantiate(await WebAssembly.compile(unpack(await response.arrayBuffer())))
  } catch (thrown) {
    throw new MeshError('UNREACHABLE', `could not load ${WASM} (${messageOf(thrown)}); check the connection and reload`)
  }
}

async function host(name: string, channel: BroadcastChannel, signal: AbortSignal): Promise<void> {
  const { Node } = await loadCore()
  const node = await Node.open({
    store: name,
    defaultLabel: 'browser',
    logLevel: 'error',
    log: (line) => console.error(`nocturne-mesh: ${line}`),
    dial: (url) => new WebSocket(url),
  })
  const clients = new Clients(node, channel)
  const stopped = new Promise((resolve) =>
    signal.aborted ? resolve(undefined) : signal.addEventListener('abort', resolve),
  )
  const watch = watchForClearing(name)
  await Promise.race([stopped, clients.allGone, node.replaced(), watch.cleared])
  watch.end()
  clients.dismiss()
  await node.close()
}

/** Clearing the site's data closes every connection to the database, the node's and so this one too. */
function watchForClearing(name: string): { cleared: Promise<unknown>; end(): void } {
  const request = indexedDB.open(name)
  const opened = new Promise<IDBDatabase>((resolve) =>
    request.addEventListener('success', () => resolve(request.result)),
  )
  return {
    cleared: opened.then((database) => new Promise((resolve) => database.addEventListener('close', resolve))),
    end: () => void opened.then((database) => database.close()),
  }
}

class Clients {
  /** Resolves a while after the last client has left, so that reloading a page does not restart the node. */
  readonly allGone: Promise<void>
  readonly #node: core.Node
  readonly #channel: BroadcastChannel
  readonly #sessions = new Map<string, { session: core.Session; missed: number }>()
  #timer: number | undefined

  constructor(node: core.Node, channel: BroadcastChannel) {
    this.#node = node
    this.#channel = channel
    this.allGone = new Promise((resolve) => {
      let beatsAlone = 0
      this.#timer = setInterval(() => {
        for (const [id, client] of this.#sessions) if (++client.missed > MISSED_HEARTBEATS) this.#end(id)
        beatsAlone = this.#sessions.size > 0 ? 0 : beatsAlone + 1
        if (beatsAlone > 1) resolve()
        this.#beat()
      }, HEARTBEAT_MS)
    })
    channel.onmessage = ({ data }: MessageEvent<ToHost | FromHost>) => this.#receive(data)
    this.#beat()
  }

  dismiss(): void {
    clearInterval(this.#timer)
    this.#channel.onmessage = null
    for (const id of this.#sessions.keys()) this.#end(id)
    this.#beat()
  }

  #receive(message: ToHost | FromHost): void {
    if ('knock' in message && !this.#sessions.has(message.knock)) {
      const session = this.#node.session((text) => this.#post({ to: message.knock, text }))
      this.#sessions.set(message.knock, { session, missed: 0 })
      if (!message.lockless) void navigator.locks?.request(message.knock, () => this.#end(message.knock))
    } else if ('from' in message) {
      const client = this.#sessions.get(message.from)
      if (client) client.session.receive(message.text)
      else this.#beat()
    } else if ('here' in message) {
      Object.assign(this.#sessions.get(message.here) ?? {}, { missed: 0 })
    } else if ('leave' in message) {
      this.#end(message.leave)
    }
  }

  #end(id: string): void {
    this.#sessions.get(id)?.session.free()
    this.#sessions.delete(id)
  }

  #beat(): void {
    this.#post({ sessions: [...this.#sessions.keys()] })
  }

  #post(message: FromHost): void {
    this.#channel.postMessage(message)
  }
}
