// A MESH node: a client of the routes, and enough of a server to be announced to, searched and synced from.

import { randomUUID } from 'node:crypto'
import { once } from 'node:events'
import { createServer, type Server } from 'node:http'
import type { AddressInfo } from 'node:net'
import { json } from 'node:stream/consumers'
import { base58, type Json, Key, verifies } from './keys.js'

const bytes = (base64: unknown) => Buffer.from(base64 as string, 'base64')

/** Checks the signature of an envelope or an identity document. */
export function isSignedBy({ signature, ...rest }: Json, publicKey: string): boolean {
  return verifies(rest, bytes(publicKey), bytes(signature))
}

/** Checks a lesson, a revocation or a directory's results against the key that it names itself. */
export function isAuthentic({ signature, ...rest }: Json): boolean {
  const { publicKey, nodeId = rest.nodeId, timestamp, sig } = signature as Json
  const signed = rest.lesson ? { lesson: rest.lesson, publication: rest.publication, timestamp } : rest
  return nodeId === base58(bytes(publicKey)) && verifies(signed, bytes(publicKey), bytes(sig))
}

export class MeshNode {
  readonly key = new Key()
  readonly nodeId = base58(this.key.raw)
  /** The requests that it has had. */
  readonly received: { path: string; body: Json }[] = []
  readonly lessons: Json[] = []
  readonly revocations: Json[] = []
  url = 'https://node.example'
  /** Decides which requests it answers with status 500. */
  failsOn: (body: Json) => boolean = () => false
  #server: Server | undefined

  identity(): Json {
    const endpoints = { mesh: `${this.url}/mesh` }
    const capabilities = ['search', 'sync']
    return this.#signed({
      version: 'mesh/1.0',
      nodeId: this.nodeId,
      publicKey: this.key.base64,
      endpoints,
      capabilities,
    })
  }

  lesson(
    content: string,
    { visibility = 'public', topics = ['rust'], timestamp = Date.now(), ...fields }: Json = {},
  ): Json {
    const lesson = { id: `lesson_${randomUUID()}`, type: 'lesson', content, created_at: timestamp, ...fields }
    const publication = { visibility, publishedAt: timestamp, topics }
    const publicKey = this.key.spki.toString('base64')
    const sig = this.key.sign({ lesson, publication, timestamp })
    return { lesson, publication, signature: { algorithm: 'ed25519', nodeId: this.nodeId, publicKey, timestamp, sig } }
  }

  revocation({ lesson, signature }: Json): Json {
    const lessonId = (lesson as Json).id
    const { nodeId } = signature as Json
    const body = { type: 'revocation', lessonId, nodeId, revokedAt: Date.now(), reason: 'outdated' }
    return { ...body, signature: { algorithm: 'ed25519', publicKey: this.key.base64, sig: this.key.sign(body) } }
  }

  envelope(type: string, payload: unknown, fields: Json = {}): Json {
    return this.#signed({ version: 'mesh/1.0', type, timestamp: Date.now(), sender: this.nodeId, payload, ...fields })
  }

  announce(url: string, record: Json) {
    const [type, payload] = record.lesson ? ['publication', { signedLesson: record }] : ['revocation', record]
    return post(`${url}/mesh/v1/announce`, this.envelope(type, payload))
  }

  search(url: string, query: string, fields: Json = {}) {
    const request = { type: 'search', query, requestId: randomUUID(), origin: this.nodeId, ttl: 0, ...fields }
    return post(`${url}/mesh/v1/search`, this.envelope('search', request))
  }

  sync(url: string, fields: Json = {}) {
    return post(`${url}/mesh/v1/sync`, this.envelope('syncRequest', { type: 'syncRequest', ...fields }))
  }

  /** Starts its HTTP server. With `syncs: false`, its lessons can only be found by search. */
  async listen({ syncs = true } = {}): Promise<this> {
    this.#server = createServer(async (request, response) => {
      const path = request.url ?? ''
      if (request.method === 'GET') return response.end(JSON.stringify(this.identity()))
      const body = (await json(request)) as Json
      this.received.push({ path, body })
      if (this.failsOn(body)) return response.writeHead(500).end()
      const results = this.lessons.map((signedLesson) => ({ signedLesson, score: 0.9, trustScore: 1 }))
      const [lessons, revocations] = syncs ? [this.lessons, this.revocations] : [[], []]
      const replies: Record<string, Json> = {
        '/mesh/v1/search': this.envelope('searchResponse', { results, truncated: false }),
        '/mesh/v1/sync': this.envelope('syncResponse', { lessons, revocations, checkpoint: 'end', hasMore: false }),
        '/directory/search': { results: this.lessons, sources: [this.nodeId] },
      }
      response.end(JSON.stringify(replies[path] ?? this.envelope('ack', {})))
    })
    await once(this.#server.listen(0, '127.0.0.1'), 'listening')
    this.url = `http://127.0.0.1:${(this.#server.address() as AddressInfo).port}`
    return this
  }

  close(): void {
    this.#server?.close().closeAllConnections()
  }

  #signed(object: Json): Json {
    return { ...object, signature: this.key.sign(object) }
  }
}

/** Posts JSON and returns the reply's. Its `status` is not enumerable, so the reply's signature still verifies. */
export async function post(url: string, body: unknown): Promise<Json> {
  const method = 'POST'
  const headers = { 'content-type': 'application/json' }
  const response = await fetch(url, { method, headers, body: typeof body === 'string' ? body : JSON.stringify(body) })
  return Object.defineProperty(await response.json(), 'status', { value: response.status })
}
