// The client's side of the client protocol. When the node's host dies, it connects again, perhaps becoming the host
// itself, and repeats what was not answered. The node tells a repeat by its token, so nothing happens twice.

import {
  CLIENT_MESSAGE_BYTES,
  type ClientMessage,
  type EmbedRequest,
  type Event,
  type Failure,
  type HostMessage,
  type LiveEvent,
  PROTOCOL,
  REQUESTS_IN_FLIGHT,
  type Request,
  type Response,
} from '../api.generated.js'
import { cancelledError, MeshError, messageOf, throwIfCancelled, toMeshError } from '../shared/errors.js'
import { wellFormed } from '../shared/literals.js'
import { randomId } from '../shared/random.js'
import type { Sharing } from './options.js'

/** A line to the node's host. */
export interface Port {
  send(message: string): void
  close(): Promise<void>
}

export interface PortListener {
  message(message: string): void
  /** The host has gone. */
  closed(): void
}

export type Connect = (listener: PortListener) => Promise<Port>

export interface ClientListener {
  event(event: Event | { error: MeshError }): void
  live(event: LiveEvent): void
  embed(request: EmbedRequest): void
  /** The next host knows nothing of this client. */
  hostChanged(): void
}

type KeysOf<Union> = Union extends unknown ? keyof Union : never
type Member<Union, Key> = Union extends unknown ? (Key extends keyof Union ? Union[Key] : never) : never
type Operation = KeysOf<Request>

/** How long closing waits for requests that are still running. */
const CLOSING_MS = 500

interface Call {
  head: Omit<ClientMessage, 'request'>
  request: string
  /** A call to a capability can take an hour, so it leaves its place in the queue to others. */
  takesAPlace: boolean
  signal: AbortSignal | undefined
  resolve(response: Response): void
  reject(error: MeshError): void
}

export class Client {
  readonly #connect: Connect
  readonly #listener: ClientListener
  readonly #allowSecrets: boolean
  readonly #waiting = new Map<number, Call>()
  readonly #running = new Map<number, Call>()
  readonly #onRefusal = new Map<number, (error: Failure) => void>()
  #port: Port | undefined
  #connecting: Promise<void> | undefined
  #closing: Promise<void> | undefined
  #closed = false
  #onIdle: (() => void) | undefined
  #subscribed = false
  #lastId = 0

  constructor(connect: Connect, listener: ClientListener, { allowSecrets }: Sharing = {}) {
    this.#allowSecrets = allowSecrets === true
    this.#connect = connect
    this.#listener = listener
  }

  /** After an abort it is not sent, nor sent again. What the node has begun goes on. */
  async call<Op extends Operation>(
    operation: Op,
    input: Member<Request, Op> | (Member<Request, Op> & Sharing),
    signal?: AbortSignal,
  ): Promise<Member<Response, Op>> {
    if (this.#closing) throw closedError()
    throwIfCancelled(signal)
    const request = encode({ [operation]: withoutSharing(input) })
    const allowSecrets = ((input as Sharing | undefined)?.allowSecrets ?? this.#allowSecrets) === true
    const head = { id: ++this.#lastId, token: randomId(), repeat: false, allowSecrets }
    const ended = signal && new AbortController()
    const response = await new Promise<Response>((resolve, reject) => {
      const abort = () => {
        this.#waiting.delete(head.id)
        reject(cancelledError(signal))
      }
      signal?.addEventListener('abort', abort, { signal: ended?.signal })
      this.#waiting.set(head.id, { head, request, takesAPlace: operation !== 'invoke', signal, resolve, reject })
      this.#sendWaiting()
    }).finally(() => ended?.abort())
    return Object.values(response)[0] as Member<Response, Op>
  }

  /** For what other requests wait for, and what would mean nothing to another host. It jumps the queue. */
  notify<Op extends 'cancel' | 'settle' | 'embedded'>(
    operation: Op,
    input: Member<Request, Op>,
    onRefusal?: (error: Failure) => void,
  ): void {
    const [id, request] = [++this.#lastId, encode({ [operation]: input })]
    if (this.#closed || !this.#port) return
    if (onRefusal) this.#onRefusal.set(id, onRefusal)
    this.#send({ id, token: '', repeat: false, allowSecrets: false }, request)
  }

  /** Asks for events, from this host and from any that follows it. */
  subscribe(): void {
    if (this.#subscribed) return
    this.#subscribed = true
    this.call('subscribe', {}).catch(() => {
      this.#subscribed = false
    })
  }

  close(): Promise<void> {
    this.#closing ??= this.#close()
    return this.#closing
  }

  async #close(): Promise<void> {
    if (!this.#isIdle()) {
      await new Promise<void>((resolve) => {
        const timer = setTimeout(resolve, CLOSING_MS)
        this.#onIdle = () => resolve(clearTimeout(timer))
      })
    }
    this.#closed = true
    this.#rejectAll(closedError())
    await this.#connecting
    await this.#port?.close()
  }

  #isIdle(): boolean {
    return this.#waiting.size + this.#running.size === 0
  }

  #sendWaiting(): void {
    if (this.#closed) return
    if (!this.#port) {
      this.#connecting ??= this.#findHost()
      return
    }
    let places = REQUESTS_IN_FLIGHT
    for (const call of this.#running.values()) if (call.takesAPlace) places--
    for (const [id, call] of this.#waiting) {
      if (call.takesAPlace && places-- <= 0) break
      this.#waiting.delete(id)
      this.#running.set(id, call)
      this.#send(call.head, call.request)
      call.head.repeat = true
    }
  }

  #send(head: Call['head'], request: string): void {
    this.#port?.send(`${JSON.stringify(head).slice(0, -1)},"request":${request}}`)
  }

  async #findHost(): Promise<void> {
    try {
      this.#port = await this.#connect({ message: (text) => this.#receive(text), closed: () => this.#onHostGone() })
      this.#connecting = undefined
      this.#sendWaiting()
    } catch (thrown) {
      this.#connecting = undefined
      this.#fail(toMeshError(thrown))
    }
  }

  #onHostGone(): void {
    this.#port = undefined
    this.#onRefusal.clear()
    const unanswered = [...this.#running, ...this.#waiting]
    this.#running.clear()
    this.#waiting.clear()
    for (const [id, call] of unanswered) if (!call.signal?.aborted) this.#waiting.set(id, call)
    if (this.#subscribed) {
      this.#subscribed = false
      this.subscribe()
    }
    this.#listener.hostChanged()
    // Even with nothing to ask: someone has to run the node, or its outbox would stand still.
    this.#sendWaiting()
  }

  #receive(text: string): void {
    const message: HostMessage = JSON.parse(text)
    if ('event' in message) {
      this.#listener.event(message.event)
    } else if ('live' in message) {
      this.#listener.live(message.live)
    } else if ('embed' in message) {
      this.#listener.embed(message.embed)
    } else if ('hello' in message) {
      if (message.hello !== PROTOCOL) this.#fail(otherVersionError())
    } else if (message.id !== null) {
      if ('error' in message) this.#onRefusal.get(message.id)?.(message.error)
      this.#onRefusal.delete(message.id)
      const call = this.#running.get(message.id)
      this.#running.delete(message.id)
      if ('error' in message) call?.reject(new MeshError(message.error.code, message.error.message, message.error))
      else call?.resolve(message.response)
      if (this.#isIdle()) this.#onIdle?.()
      else this.#sendWaiting()
    }
  }

  #fail(error: MeshError): void {
    this.#rejectAll(error)
    this.#listener.event({ error })
  }

  #rejectAll(error: MeshError): void {
    for (const calls of [this.#running, this.#waiting]) {
      for (const call of calls.values()) call.reject(error)
      calls.clear()
    }
    this.#onIdle?.()
  }
}

/** The JSON of a value, if one message can carry it. */
export function encode(value: unknown): string {
  let text: string
  try {
    text = JSON.stringify(value, prepareValue) ?? 'null'
  } catch (thrown) {
    throw new MeshError('INVALID_REQUEST', messageOf(thrown))
  }
  // A character takes three bytes at most, and the rest of the message needs some room.
  const limit = CLIENT_MESSAGE_BYTES / 4
  if (text.length > limit) throw new MeshError('TOO_LARGE', `this has over ${limit} characters; shorten or split it`)
  return text
}

/** `allowSecrets` travels beside the request. Inside it, the node would take it for an unknown parameter. */
function withoutSharing(input: unknown): unknown {
  if (typeof input !== 'object' || input === null || !('allowSecrets' in input)) return input
  return { ...input, allowSecrets: undefined }
}

function prepareValue(field: string, value: unknown): unknown {
  // JSON would turn it into null, which means "use the default".
  if (typeof value === 'number' && !Number.isFinite(value)) throw new Error(`${field} must be a number, not ${value}`)
  // The node takes only whole characters.
  return typeof value === 'string' ? wellFormed(value) : value
}

function closedError(): MeshError {
  return new MeshError('CLOSED', 'this mesh was closed; open it again')
}

function otherVersionError(): MeshError {
  return new MeshError('FORMAT_TOO_NEW', 'another version of nocturne-mesh is running this node; restart them all')
}
