// The host's side of the BroadcastChannel: it keeps a session of the node for each page, and sends the heartbeat.

import type { core } from '../../build/browser-wasm/core.js'
import type { FromHost, ToHost } from '../../web/src/shared/browser-channel.js'
import { HEARTBEAT_MS, MISSED_HEARTBEATS } from '../../web/src/shared/browser-channel.js'

export class Sessions {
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
      let idleHeartbeats = 0
      this.#timer = setInterval(() => {
        for (const [id, client] of this.#sessions) if (++client.missed > MISSED_HEARTBEATS) this.#end(id)
        idleHeartbeats = this.#sessions.size > 0 ? 0 : idleHeartbeats + 1
        if (idleHeartbeats > 1) resolve()
        this.#sendHeartbeat()
      }, HEARTBEAT_MS)
    })
    channel.onmessage = ({ data }: MessageEvent<ToHost | FromHost>) => this.#receive(data)
    this.#sendHeartbeat()
  }

  closeAll(): void {
    clearInterval(this.#timer)
    this.#channel.onmessage = null
    for (const id of this.#sessions.keys()) this.#end(id)
    this.#sendHeartbeat()
  }

  #receive(message: ToHost | FromHost): void {
    if ('knock' in message && !this.#sessions.has(message.knock)) {
      const session = this.#node.session((text) => this.#post({ to: message.knock, text }))
      this.#sessions.set(message.knock, { session, missed: 0 })
      // The page holds this lock, so getting it means that the page has gone.
      if (!message.lockless) void navigator.locks?.request(message.knock, () => this.#end(message.knock))
    } else if ('from' in message) {
      const client = this.#sessions.get(message.from)
      if (client) client.session.receive(message.text)
      else this.#sendHeartbeat()
    } else if ('here' in message) {
      const client = this.#sessions.get(message.here)
      if (client) client.missed = 0
    } else if ('leave' in message) {
      this.#end(message.leave)
    }
  }

  #end(id: string): void {
    this.#sessions.get(id)?.session.free()
    this.#sessions.delete(id)
  }

  #sendHeartbeat(): void {
    this.#post({ sessions: [...this.#sessions.keys()] })
  }

  #post(message: FromHost): void {
    this.#channel.postMessage(message)
  }
}
