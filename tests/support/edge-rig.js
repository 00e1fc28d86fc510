// Runs inside workerd, in front of the relay. It adds a second relay at /second, a clock that stands still between I/O as
// on Cloudflare's network, and routes under /rig that look inside the isolate.

import { DurableObject } from 'cloudflare:workers'
import worker, { loadCore, ObjectStore, Relay } from './relay.js'

export { Relay }

const real = { now: Date.now, setTimeout, clearTimeout }
const seen = { pending: new Set(), fired: 0, memories: [], messages: 0 }

let now = 0
const tick = (handler) =>
  function (...args) {
    now = real.now()
    return handler.apply(this, args)
  }
Date.now = () => now
performance.now = () => now

globalThis.setTimeout = (handler, delay) => {
  const fire = () => {
    seen.pending.delete(id)
    seen.fired++
    handler()
  }
  const id = real.setTimeout.call(globalThis, tick(fire), delay)
  seen.pending.add(id)
  return id
}
globalThis.clearTimeout = (id) => {
  seen.pending.delete(id)
  real.clearTimeout.call(globalThis, id)
}
const { accept } = WebSocket.prototype
WebSocket.prototype.accept = function () {
  this.addEventListener(
    'message',
    tick(() => seen.messages++),
  )
  accept.call(this)
}
WebAssembly.Instance = class extends WebAssembly.Instance {
  constructor(...args) {
    super(...args)
    seen.memories.push(new WeakRef(this.exports.memory))
  }
}

export class Second extends Relay {
  constructor(object, env) {
    super(object, { ...env, NOCTURNE_TICKET: env.SECOND_TICKET, NOCTURNE_PUBLIC_URL: env.SECOND_URL })
  }
}

export class Bench extends DurableObject {
  async conformance() {
    return (await loadCore()).checkStore(new ObjectStore(this.ctx.storage))
  }

  /** A private node writes entries with no timer or message in between, so at one and the same time. */
  async write(count) {
    const host = { store: new ObjectStore(this.ctx.storage), defaultLabel: 'rig', logLevel: 'warn', log: console.log }
    const node = await (await loadCore()).Node.open(host)
    let answer
    const session = node.session((text) => answer?.(Object.values(JSON.parse(text).response)[0]))
    const call = (request) =>
      new Promise((resolve) => {
        answer = resolve
        session.receive(JSON.stringify({ id: 1, token: crypto.randomUUID(), request }))
      })
    for (let n = 0; n < count; n++) await call({ contribute: { domain: 'rig', content: `Entry ${n}` } })
    const { results } = await call({ query: { limit: count } })
    await node.close()
    return results
  }
}

const ROUTES = {
  '/rig/conformance': (env) => env.BENCH.getByName('conformance').conformance(),
  '/rig/write': (env) => env.BENCH.getByName('write').write(100),
  '/rig/state': () => ({
    starts: seen.memories.length,
    timers: seen.pending.size,
    fired: seen.fired,
    messages: seen.messages,
    wasmBytes: seen.memories.at(-1)?.deref()?.buffer.byteLength,
  }),
}

export default {
  fetch: tick(async (request, env) => {
    const url = new URL(request.url)
    if (url.pathname in ROUTES) return Response.json(await ROUTES[url.pathname](env))
    if (!url.pathname.startsWith('/second')) return worker.fetch(request, env)
    url.pathname = url.pathname.slice('/second'.length)
    return env.SECOND.getByName('second').fetch(new Request(url, request))
  }),
}
