// MCP on stdio, such that every request that is read gets an answer.
//
// The library's own transport closes for good at a message over its limit, passes over a broken one in silence, and
// drops what is still running when stdin ends.

import type { Readable, Writable } from 'node:stream'
import {
  deserializeMessage,
  type JSONRPCMessage,
  ProtocolErrorCode,
  type RequestId,
  serializeMessage,
  type Transport,
} from '@modelcontextprotocol/server'
import { CLIENT_MESSAGE_BYTES } from '../api.generated.js'
import { MeshError } from '../shared/errors.js'
import { isEmpty, readLiteral } from '../shared/literals.js'
import { type Line, readLines } from './lines.js'
import { toolError } from './toolbox.js'

/** Reading pauses at this many running requests, so that a long file of them needs no more memory than a short one. */
const MAX_RUNNING_REQUESTS = 256

export class StdioTransport implements Transport {
  onmessage?: (message: JSONRPCMessage) => void
  onerror?: (error: Error) => void
  onclose?: () => void
  /** Resolves once the input has ended, and all that came from it has been answered. */
  readonly finished: Promise<void>

  readonly #input: Readable
  readonly #output: Writable
  /** The ids of the requests that wait for an answer. A careless script may use one twice. */
  readonly #running: unknown[] = []
  #onAnswered: (() => void) | undefined
  #onFinished: (() => void) | undefined

  constructor(input: Readable, output: Writable) {
    this.#input = input
    this.#output = output
    this.finished = new Promise((resolve) => {
      this.#onFinished = resolve
    })
  }

  async start(): Promise<void> {
    void this.#read().finally(this.#onFinished)
  }

  async send(message: JSONRPCMessage): Promise<void> {
    await new Promise((written) => this.#output.write(serializeMessage(message), written))
    if (!('method' in message)) this.#markAnswered(message.id)
  }

  /** Takes no more requests. Those that are running can still be answered. */
  stopReading(): void {
    this.#input.destroy()
  }

  async close(): Promise<void> {
    this.stopReading()
    this.onclose?.()
  }

  async #read(): Promise<void> {
    try {
      for await (const line of readLines(this.#input, CLIENT_MESSAGE_BYTES)) {
        await this.#receive(line)
        await this.#untilRunningAtMost(MAX_RUNNING_REQUESTS - 1)
      }
    } catch (thrown) {
      // An input that fails or is closed early has ended like any other.
      if (thrown instanceof Error) this.onerror?.(thrown)
    }
    await this.#untilRunningAtMost(0)
  }

  async #receive({ text, tooLong }: Line): Promise<void> {
    // This also takes off a byte-order mark.
    const line = text.trim()
    if (tooLong) return this.#refuseAsTooLarge(line)
    if (line === '') return
    let message: JSONRPCMessage
    try {
      message = deserializeMessage(line)
    } catch (thrown) {
      const code = thrown instanceof SyntaxError ? ProtocolErrorCode.ParseError : ProtocolErrorCode.InvalidRequest
      const error = { code, message: 'INVALID_REQUEST: this is no JSON-RPC 2.0 message; send one whole object a line' }
      return this.#refuse(idAndMethodOf(line).id, { error })
    }

    if ('method' in message) {
      const { method, params } = message
      // A subscription is answered only when the connection ends, and a cancelled request never.
      if ('id' in message && method !== 'subscriptions/listen') this.#running.push(message.id)
      if (method === 'notifications/cancelled') this.#markAnswered(params?.requestId)
      if (method === 'tools/call' && params) params.arguments = argumentsOf(params.arguments)
    }
    this.onmessage?.(message)
  }

  #refuseAsTooLarge(outline: string): Promise<void> {
    const { id, method } = idAndMethodOf(outline)
    const cause = `this message has over ${CLIENT_MESSAGE_BYTES} bytes, and nothing was done; shorten or split it`
    // A model is shown the error of a tool, while that of the protocol may get no further than its host.
    if (method === 'tools/call' && id !== null) {
      return this.#refuse(id, { result: { ...toolError(new MeshError('TOO_LARGE', cause)), resultType: 'complete' } })
    }
    return this.#refuse(id, { error: { code: ProtocolErrorCode.InvalidRequest, message: `TOO_LARGE: ${cause}` } })
  }

  /** Answers a message that the server never saw. */
  async #refuse(id: RequestId | null, outcome: { result: object } | { error: object }): Promise<void> {
    const line = `${JSON.stringify({ jsonrpc: '2.0', id, ...outcome })}\n`
    await new Promise((written) => this.#output.write(line, written))
  }

  #markAnswered(id: unknown): void {
    const index = this.#running.indexOf(id)
    if (index >= 0) this.#running.splice(index, 1)
    this.#onAnswered?.()
  }

  async #untilRunningAtMost(count: number): Promise<void> {
    while (this.#running.length > count) {
      await new Promise<void>((resolve) => {
        this.#onAnswered = resolve
      })
    }
  }
}

/** Takes arguments that come as text too. If they are cut short, what is lost may be `visibility`, so they are refused. */
function argumentsOf(given: unknown): unknown {
  if (isEmpty(given)) return {}
  const literal = typeof given === 'string' ? readLiteral(given) : undefined
  return literal && !literal.cutShort ? JSON.parse(literal.json) : given
}

/** Returns what can be told of a message that is refused. JSON-RPC has the id `null` for one that cannot be read. */
function idAndMethodOf(text: string): { id: RequestId | null; method?: unknown } {
  try {
    const { id, method } = JSON.parse(text)
    return { id: typeof id === 'string' || typeof id === 'number' ? id : null, method }
  } catch {
    return { id: null }
  }
}
