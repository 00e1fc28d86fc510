// The edge relay: a Worker that passes every request to one Durable Object, which runs a server of the mesh.
//
// The node runs only while it has peers or requests. Without any it is closed, which ends all timers, so that the object can be
// evicted. The next request or alarm opens it again.

import { DurableObject } from 'cloudflare:workers'
import { BODY_BYTES, type HttpResponse } from '../../web/src/api.generated.js'
import { toMeshError } from '../../web/src/shared/errors.js'
import { readBounded } from '../../web/src/shared/http-body.js'
import { loadCore, type RunningNode, startNode } from './host.js'
import { type Env, readSettings } from './settings.js'

export { loadCore } from './host.js'
export { ObjectStore } from './store.js'

/** How long the node stays open without a peer. It is enough to dial the other servers, and for a client to come back. */
const IDLE_MS = 5000
/** The storage key of the relay's public address, which an alarm has no request to learn from. */
const ORIGIN_KEY = 'origin'

export default {
  fetch: (request, env) => env.RELAY.getByName('relay').fetch(request),
} satisfies ExportedHandler<Env>

export class Relay extends DurableObject<Env> {
  /** The one instance for the object's life, since an instance's memory is freed only when it is collected. */
  #core: ReturnType<typeof loadCore> | undefined
  #running: Promise<RunningNode> | undefined
  #stopped: Promise<unknown> = Promise.resolve()
  #idleTimer: ReturnType<typeof setTimeout> | null = null

  #requestsInFlight = 0

  override async fetch(request: Request): Promise<Response> {
    try {
      const isWebSocket = request.headers.get('upgrade')?.toLowerCase() === 'websocket'
      const running = await this.#wake(this.#origin(request, isWebSocket))
      return isWebSocket ? acceptWebSocket(running) : await this.#respond(running, request)
    } catch (thrown) {
      const { code, message } = toMeshError(thrown)
      if (code !== 'RATE_LIMITED') console.error(message)
      return Response.json({ error: { code, message } }, { status: code === 'RATE_LIMITED' ? 503 : 500 })
    }
  }

  /** Opens the node for a moment. On starting, it deletes what has expired and reconciles with the other servers. */
  override async alarm(): Promise<void> {
    await this.#setAlarm()
    const origin = this.ctx.storage.kv.get<string>(ORIGIN_KEY)
    if (!origin) return
    await this.#wake(origin)
    // Nothing else is sure to keep the object alive until it has dialled.
    await scheduler.wait(IDLE_MS)
  }

  /** Returns the relay's public origin. Only a peer's request changes it, not a crawler's, and never to plain HTTP. */
  #origin(request: Request, isWebSocket: boolean): string {
    const known = this.ctx.storage.kv.get<string>(ORIGIN_KEY)
    const { origin } = new URL(request.url)
    if (known && (!isWebSocket || (known.startsWith('https:') && !origin.startsWith('https:')))) return known
    if (origin !== known) this.ctx.storage.kv.put(ORIGIN_KEY, origin)
    return origin
  }

  /** Returns the node, and opens it if it is closed. */
  async #wake(origin: string): Promise<RunningNode> {
    clearTimeout(this.#idleTimer)
    this.#running ??= this.#start(origin)
    const running = await this.#running.catch((thrown) => {
      this.#running = undefined
      throw thrown
    })
    this.#sleepIfIdle(running)
    return running
  }

  async #start(origin: string): Promise<RunningNode> {
    await this.#stopped

    await this.#setAlarm()
    this.#core ??= loadCore()
    const running = await startNode(this.ctx, await this.#core, readSettings(this.env), origin)
    running.sockets.onChange = () => this.#sleepIfIdle(running)
    return running
  }

  #sleepIfIdle({ node, sockets }: RunningNode): void {
    clearTimeout(this.#idleTimer)
    if (sockets.count > 0 || this.#requestsInFlight > 0) return
    this.#idleTimer = setTimeout(() => {
      sockets.onChange = undefined
      this.#running = undefined
      this.#stopped = node.close()
    }, IDLE_MS)
  }

  #setAlarm(): Promise<void> {
    return this.ctx.storage.setAlarm(Date.now() + readSettings(this.env).alarmMs)
  }

  async #askNode(running: RunningNode, request: Request): Promise<HttpResponse> {
    this.#requestsInFlight++
    this.#sleepIfIdle(running)
    try {
      const url = new URL(request.url)
      const coreRequest = {
        method: request.method,
        path: url.pathname,
        host: url.host,
        isProtected: url.protocol === 'https:',
        // Cloudflare replaces the header with what it accepts itself.
        acceptEncoding: String(request.cf?.clientAcceptEncoding ?? request.headers.get('accept-encoding') ?? ''),
        body: request.body ? await readBounded(request.body, BODY_BYTES, true) : new Uint8Array(),
        client: request.headers.get('cf-connecting-ip') ?? '',
      }
      return JSON.parse(await running.node.respond(coreRequest, SITE_FILES))
    } finally {
      this.#requestsInFlight--
      this.#sleepIfIdle(running)
    }
  }

  async #respond(running: RunningNode, request: Request): Promise<Response> {
    const { status, headers, body } = await this.#askNode(running, request)
    if ('text' in body) return new Response(body.text, { status, headers })
    const file = await this.env.SITE.fetch(new URL(`/${body.file}`, request.url))
    if (!file.ok) throw new Error(`site/${body.file} is missing; run \`nocturne-mesh edge\` on this project again`)
    return new Response(file.body, { status, headers, encodeBody: 'manual' })
  }
}

function acceptWebSocket({ node, sockets }: RunningNode): Response {
  const { client, server } = sockets.accept()
  node.accept(server)
  return new Response(null, { status: 101, webSocket: client })
}
