// The client's side of the client protocol: it numbers requests, sends them to the node's host and matches the answers.
// When the host dies it connects again, perhaps becoming the host itself, and repeats what was not answered. The node
// recognises a repeat by its token, so nothing happens twice.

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
import type { Connect, Port } from './port.js'

export interface ClientListener {
  event(event: Event | { error: MeshError }): void
  live(event: LiveEvent): void
  embed(request: EmbedRequest): void
  /** Called when the host has gone. The next one knows nothing of this client, so its state must be sent again. */
  hostChanged(): void
}

type KeysOf<Union> = Union extends unknown ? keyof Union : never
type ValueAt<Union, Key> = Union extends unknown ? (Key extends keyof Union ? Union[Key] : never) : never
type Operation = KeysOf<Request>

/** How long closing waits for requests that are still running. */
const CLOSE_TIMEOUT_MS = 500

interface PendingCall {
  header: Omit<ClientMessage, 'request'>
  request: string
  /** Whether it counts toward `REQUESTS_IN_FLIGHT`. A call to a capability can take an hour, so it does not. */
  countsTowardLimit: boolean
  signal: AbortSignal | undefined
  resolve(response: Response): void
  reject(error: MeshError): void
}

export class Client {
  readonly #connect: Connect
  readonly #listener: ClientListener
  readonly #allowSecrets: boolean
  /** The calls that have not been sent to the present host, by id. */
  readonly #waiting = new Map<number, PendingCall>()
  /** The calls that were sent and wait for their answers, by id. */
  readonly #running = new Map<number, PendingCall>()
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

  /** Sends a request and resolves to its response. An abort keeps it from being sent, but undoes nothing. */
  async call<Op extends Operation>(
    operation: Op,
    input: ValueAt<Request, Op> | (ValueAt<Request, Op> & Sharing),
    signal?: AbortSignal,
  ): Promise<ValueAt<Response, Op>> {
    if (this.#closing) throw closedError()
    throwIfCancelled(signal)
    const request = encodeMessage({ [operation]: withoutSharing(input) })
    const allowSecrets = ((input as Sharing | undefined)?.allowSecrets ?? this.#allowSecrets) === true
    const header = { id: ++this.#lastId, token: randomId(), repeat: false, allowSecrets }
    const ended = signal && new AbortController()
    const response = await new Promise<Response>((resolve, reject) => {
      const abort = () => {
        this.#waiting.delete(header.id)
        reject(cancelledError(signal))
      }
      signal?.addEventListener('abort', abort, { signal: ended?.signal })
      this.#waiting.set(header.id, {
        header,
        request,
        countsTowardLimit: operation !== 'invoke',
        signal,
        resolve,
        reject,
      })
      this.#sendWaiting()
    }).finally(() => ended?.abort())
    return Object.values(response)[0] as ValueAt<Response, Op>
  }

  /**
   * Sends a request at once, past the queue, and never repeats it. This is for requests that running ones wait for, and
   * that would mean nothing to another host.
   */
  notify<Op extends 'cancel' | 'settle' | 'embedded'>(
    operation: Op,
    input: ValueAt<Request, Op>,
    onRefusal?: (error: Failure) => void,
  ): void {
    const id = ++this.#lastId
    const request = encodeMessage({ [operation]: input })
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
        const timer = setTimeout(resolve, CLOSE_TIMEOUT_MS)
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
    let freeSlots = REQUESTS_IN_FLIGHT
    for (const call of this.#running.values()) if (call.countsTowardLimit) freeSlots--
    for (const [id, call] of this.#waiting) {
      if (call.countsTowardLimit && freeSlots-- <= 0) break
      this.#waiting.delete(id)
      this.#running.set(id, call)
      this.#send(call.header, call.request)
      call.header.repeat = true
    }
  }

  #send(header: PendingCall['header'], request: string): void {
    this.#port?.send(`${JSON.stringify(header).slice(0, -1)},"request":${request}}`)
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
    // This connects even if nothing waits, because some process has to run the node for its outbox to be sent.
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
      this.#settle(message.id, message)
    }
  }

  #settle(id: number, answer: { error: Failure } | { response: Response }): void {
    const call = this.#running.get(id)
    if ('error' in answer) {
      this.#onRefusal.get(id)?.(answer.error)
      call?.reject(new MeshError(answer.error.code, answer.error.message, answer.error))
    } else {
      call?.resolve(answer.response)
    }
    this.#onRefusal.delete(id)
    this.#running.delete(id)
    if (this.#isIdle()) this.#onIdle?.()
    else this.#sendWaiting()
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

/** Returns the JSON of a value, and throws if it is too large for one message. */
export function encodeMessage(value: unknown): string {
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

/** Removes `allowSecrets`, which travels in the header. The node would refuse it as a parameter of the request. */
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
