// One node runs for all the tabs of an origin. A page knocks on the node's channel until its host answers.

import type { Connect, Port, PortListener } from '../../sdk/client.js'
import type { OpenOptions } from '../../sdk/options.js'
import {
  type FromHost,
  HEARTBEAT_MS,
  type Hosting,
  MISSED_HEARTBEATS,
  type ToHost,
} from '../../shared/browser-channel.js'
import { MeshError } from '../../shared/errors.js'
import { randomId } from '../../shared/random.js'
import { findHosting } from './hosting.js'

const KNOCK_MS = 250
/** Enough to download the wasm over a slow line. */
const KNOCKS = 240

export function connector(options: OpenOptions): Connect {
  const name = options.home ?? 'nocturne-mesh'
  let hosting: Hosting | undefined
  return async (listener) => {
    if (options.port !== undefined || options.key !== undefined) {
      throw new MeshError('INVALID_REQUEST', 'a browser has no port to listen on and no key file; leave them out')
    }
    hosting ??= await findHosting(name, options)
    return attach(name, hosting, listener)
  }
}

export function suppliedKey(_: OpenOptions): number[] | undefined {
  return undefined
}

function attach(name: string, hosting: Hosting, listener: PortListener): Promise<Port> {
  const session = randomId()
  const channel = new BroadcastChannel(name)
  const post = (message: ToHost) => channel.postMessage(message)
  const ended = new AbortController()
  let attached = false
  let mayKnock = !navigator.locks
  let timer: ReturnType<typeof setInterval> | undefined
  let silence = 0

  const every = (milliseconds: number, limit: number, tick: () => void, giveUp: () => void) => {
    clearInterval(timer)
    silence = 0
    timer = setInterval(() => (++silence > limit ? giveUp() : tick()), milliseconds)
  }
  const leave = () => {
    if (ended.signal.aborted) return
    ended.abort()
    clearInterval(timer)
    post({ leave: session })
    channel.close()
  }
  const lost = () => {
    if (ended.signal.aborted) return
    leave()
    listener.closed()
  }
  const knock = () => {
    hosting.wake()
    if (mayKnock) post({ knock: session, lockless: hosting.hasOtherLocks })
  }

  return new Promise((resolve, reject) => {
    const close = () => {
      leave()
      return hosting.stop()
    }
    const fail = (error: MeshError) => close().then(() => reject(error))
    const onHello = () => {
      attached = true
      every(HEARTBEAT_MS, MISSED_HEARTBEATS, hosting.wake.bind(hosting), lost)
      // The host holds this lock, so getting it means that the host has gone.
      if (!hosting.hasOtherLocks)
        navigator.locks?.request(name, { mode: 'shared', signal: ended.signal }, lost).catch(() => {})
      resolve({ send: (text) => post({ from: session, text }), close })
    }
    // An open WebSocket does not keep a Service Worker running, and a message does. Answering the host's heartbeat works
    // in a hidden tab too, whose own timers are slowed.
    const onHeartbeat = (sessions: string[]) => {
      if (!attached) return knock()
      if (!sessions.includes(session)) return lost()
      silence = 0
      post({ here: session })
      hosting.wake()
    }

    channel.onmessage = ({ data }: MessageEvent<FromHost | ToHost>) => {
      if ('to' in data && data.to === session) {
        if (!attached) onHello()
        listener.message(data.text)
      } else if ('sessions' in data) {
        onHeartbeat(data.sessions)
      } else if ('failed' in data && !attached) {
        void fail(new MeshError(data.failed.code, data.failed.message))
      }
    }
    every(KNOCK_MS, KNOCKS, knock, () =>
      fail(new MeshError('TIMEOUT', "the node did not start; close this site's other tabs and reload")),
    )
    // The page holds a lock with the session's name, from which the host can tell at once that it was closed.
    const hold = () => {
      mayKnock = true
      knock()
      return new Promise((release) => ended.signal.addEventListener('abort', release))
    }
    navigator.locks?.request(session, { signal: ended.signal }, hold).catch(() => {})
    knock()
  })
}

export function builtInModel(_source: true | string): never {
  throw new MeshError('INVALID_REQUEST', 'a browser runs no model; it gets semantic search from `nocturned --semantic`')
}
