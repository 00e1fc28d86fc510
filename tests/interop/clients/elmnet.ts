// An Elmnet peer on a socket.

import { randomUUID } from 'node:crypto'
import { once } from 'node:events'
import type { Socket } from 'node:net'
import { createInterface } from 'node:readline'
import { base58, type Json, Key, sha256, verifies } from './keys.js'

export { Key }

export function nodeIdOf(publicKey: Buffer): string {
  const hash = sha256(publicKey)
  return base58(Buffer.concat([hash, sha256(sha256(hash)).subarray(0, 4)]))
}

export class ElmnetPeer {
  key: Key
  signs = true
  readonly closed: Promise<unknown>
  readonly #socket: Socket
  readonly #lines: AsyncIterator<string>

  constructor(socket: Socket, key = new Key()) {
    this.key = key
    this.#socket = socket.on('error', () => {})
    this.closed = once(socket, 'close').catch(() => {})
    this.#lines = createInterface(socket)
      .on('error', () => {})
      [Symbol.asyncIterator]()
  }

  get nodeId(): string {
    return nodeIdOf(this.key.raw)
  }

  /** Wraps a message in an envelope, in which `fields` replace the usual ones. */
  line(message: Json, fields: Json = {}): Json {
    const sender = { node_id: this.nodeId, public_key: this.key.base64 }
    const stamp = { message_id: randomUUID(), timestamp: new Date().toISOString() }
    const envelope = { protocol: 'elmnet/0.2', ...stamp, ...sender, ...fields }
    const signature = this.signs ? this.key.sign({ envelope, message }) : undefined
    return { envelope: { ...envelope, signature }, message }
  }

  write(line: Json | string): void {
    this.#socket.write(`${typeof line === 'string' ? line : JSON.stringify(line)}\n`)
  }

  send(message: Json, fields?: Json): void {
    this.write(this.line(message, fields))
  }

  /** Reads the next message, and checks its signature. */
  async next(): Promise<Json> {
    const { value, done } = await this.#lines.next()
    if (done) throw new Error('the connection has ended')
    const { envelope: whole, message } = JSON.parse(value)
    const { signature, ...envelope } = whole
    const key = Buffer.from(envelope.public_key, 'base64')
    if (nodeIdOf(key) !== envelope.node_id || !verifies({ envelope, message }, key, Buffer.from(signature, 'base64'))) {
      throw new Error(`a line is not signed: ${value}`)
    }
    return message
  }

  ask(message: Json, fields?: Json): Promise<Json> {
    this.send(message, fields)
    return this.next()
  }

  /** Returns the other side's `verack`, or its error. */
  async shakeHands(protocol = 'elmnet/0.2'): Promise<Json> {
    const sender = { node_id: this.nodeId, public_key: this.key.base64 }
    const first = await this.ask({ type: 'version', protocol, ...sender, capabilities: ['query'], services: [] })
    if (first.type !== 'version') return first
    this.send({ type: 'verack' })
    return this.next()
  }
}
