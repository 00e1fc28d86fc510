// Connects a page to the one node that runs for all the tabs of its origin. The page asks on the node's channel until a
// host answers, and then watches the host's lock and heartbeats to learn when it has gone.

import type { Model } from '../../sdk/embedding.js'
import type { OpenOptions } from '../../sdk/options.js'
import type { Connect, Port, PortListener } from '../../sdk/port.js'
import {
  type FromHost,
  HEARTBEAT_MS,
  type HostHandle,
  MISSED_HEARTBEATS,
  type ToHost,
} from '../../shared/browser-channel.js'
import { MeshError } from '../../shared/errors.js'
import { randomId } from '../../shared/random.js'
import { findHost } from './hosting.js'

const CONNECT_RETRY_MS = 250
/** This allows a minute, which is enough to download the wasm over a slow line. */
const MAX_CONNECT_ATTEMPTS = 240

export function connector(options: OpenOptions): Connect {
  const name = options.home ?? 'nocturne-mesh'
  let host: HostHandle | undefined
  return async (listener) => {
    if (options.port !== undefined || options.key !== undefined) {
      throw new MeshError('INVALID_REQUEST', 'a browser has no port to listen on and no key file; leave them out')
    }
    host ??= await findHost(name, options)
    return new HostConnection(name, host, listener).open()
  }
}

/** A browser has no key file. */
export function suppliedKey(_: OpenOptions): number[] | undefined {
  return undefined
}

class HostConnection {
  readonly #name: string
  readonly #host: HostHandle
  readonly #listener: PortListener
  readonly #channel: BroadcastChannel
  readonly #session = randomId()
  readonly #ended = new AbortController()
  #isAttached = false
  /** A request to connect must wait until the page holds its session's lock, or the host would take it to be gone. */
  #mayRequest = !navigator.locks
  #timer: ReturnType<typeof setInterval> | undefined
  #silentTicks = 0

  constructor(name: string, host: HostHandle, listener: PortListener) {
    this.#name = name
    this.#host = host
    this.#listener = listener
    this.#channel = new BroadcastChannel(name)
  }

  /** Resolves once the host has sent its first message. */
  open(): Promise<Port> {
    return new Promise((resolve, reject) => {
      const fail = (error: MeshError) => this.#close().then(() => reject(error))
      this.#channel.onmessage = ({ data }: MessageEvent<FromHost | ToHost>) => {
        if ('to' in data && data.to === this.#session) {
          if (!this.#isAttached) resolve(this.#attach())
          this.#listener.message(data.text)
        } else if ('sessions' in data) {
          this.#onHeartbeat(data.sessions)
        } else if ('failed' in data && !this.#isAttached) {
          void fail(new MeshError(data.failed.code, data.failed.message))
        }
      }
      const timeOut = () =>
        fail(new MeshError('TIMEOUT', "the node did not start; close this site's other tabs and reload"))
      this.#startTimer(CONNECT_RETRY_MS, MAX_CONNECT_ATTEMPTS, () => this.#requestSession(), timeOut)
      this.#holdSessionLock()
      this.#requestSession()
    })
  }

  /** Holds a lock with the session's name, from which the host can tell at once when the page is closed. */
  #holdSessionLock(): void {
    const { signal } = this.#ended
    const hold = () => {
      this.#mayRequest = true
      this.#requestSession()
      return new Promise((release) => signal.addEventListener('abort', release))
    }
    navigator.locks?.request(this.#session, { signal }, hold).catch(() => {})
  }

  #requestSession(): void {
    this.#host.wake()
    if (this.#mayRequest) this.#post({ knock: this.#session, lockless: this.#host.hasOtherLocks })
  }

  #attach(): Port {
    this.#isAttached = true
    const onHostGone = () => this.#onHostGone()
    this.#startTimer(HEARTBEAT_MS, MISSED_HEARTBEATS, () => this.#host.wake(), onHostGone)
    if (!this.#host.hasOtherLocks) {
      // The host holds this lock, so getting it means that the host has gone.
      navigator.locks?.request(this.#name, { mode: 'shared', signal: this.#ended.signal }, onHostGone).catch(() => {})
    }
    return { send: (text) => this.#post({ from: this.#session, text }), close: () => this.#close() }
  }

  #onHeartbeat(sessions: string[]): void {
    if (!this.#isAttached) {
      this.#requestSession()
    } else if (sessions.includes(this.#session)) {
      this.#silentTicks = 0
      this.#post({ here: this.#session })
      // A message keeps a Service Worker running, and an open WebSocket does not. It is sent from here, because
      // the timers of a hidden tab are slowed.
      this.#host.wake()
    } else {
      this.#onHostGone()
    }
  }

  /** Calls `onTick` at each interval, and `onSilence` instead once `maxTicks` have passed with no word from the host. */
  #startTimer(intervalMs: number, maxTicks: number, onTick: () => void, onSilence: () => void): void {
    clearInterval(this.#timer)
    this.#silentTicks = 0
    this.#timer = setInterval(() => (++this.#silentTicks > maxTicks ? onSilence() : onTick()), intervalMs)
  }

  #onHostGone(): void {
    if (this.#ended.signal.aborted) return
    this.#leave()
    this.#listener.closed()
  }

  #close(): Promise<void> {
    if (!this.#ended.signal.aborted) this.#leave()
    return this.#host.stop()
  }

  #leave(): void {
    this.#ended.abort()
    clearInterval(this.#timer)
    this.#post({ leave: this.#session })
    this.#channel.close()
  }

  #post(message: ToHost): void {
    this.#channel.postMessage(message)
  }
}

export function chooseModel({ embed, semantic }: OpenOptions): Model | undefined {
  if (!embed && !semantic) return undefined
  throw new MeshError('INVALID_REQUEST', 'a browser runs no model; it gets semantic search from `nocturned`')
}
