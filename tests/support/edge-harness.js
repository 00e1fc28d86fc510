// Runs inside workerd, in front of the relay, so that tests can see what happens in the isolate.
//
// It adds a clock that stands still between I/O, as on Cloudflare's network; a second relay under /second; and routes
// under /harness.

import { DurableObject } from 'cloudflare:workers'
import worker, { loadCore, ObjectStore, Relay } from './relay.js'

export { Relay }

const real = { now: Date.now, setTimeout, clearTimeout }
const observed = { pendingTimers: new Set(), firedTimers: 0, wasmMemories: [], socketMessages: 0 }

let frozenTime = 0
Date.now = () => frozenTime
performance.now = () => frozenTime

/** Wraps the handler of a request, timer or message, so that the clock moves when it is called. */
function advancingClock(handler) {
  return function (...args) {
    frozenTime = real.now()
    return handler.apply(this, args)
  }
}

globalThis.setTimeout = (handler, delay) => {
  const fire = () => {
    observed.pendingTimers.delete(id)
    observed.firedTimers++
    handler()
  }
  const id = real.setTimeout.call(globalThis, advancingClock(fire), delay)
  observed.pendingTimers.add(id)
  return id
}

globalThis.clearTimeout = (id) => {
  observed.pendingTimers.delete(id)
  real.clearTimeout.call(globalThis, id)
}

const { accept } = WebSocket.prototype
WebSocket.prototype.accept = function () {
  const countMessage = () => observed.socketMessages++
  this.addEventListener('message', advancingClock(countMessage))
  accept.call(this)
}

WebAssembly.Instance = class extends WebAssembly.Instance {
  constructor(...args) {
    super(...args)
    observed.wasmMemories.push(new WeakRef(this.exports.memory))
  }
}

/** A second relay in the same isolate, with a ticket and a URL of its own. */
export class Second extends Relay {
  constructor(object, env) {
    super(object, { ...env, NOCTURNE_TICKET: env.SECOND_TICKET, NOCTURNE_PUBLIC_URL: env.SECOND_URL })
  }
}

/** An object with empty storage, in which the store and the core run without a relay around them. */
export class Scratch extends DurableObject {
  async checkStore() {
    const core = await loadCore()
    return core.checkStore(new ObjectStore(this.ctx.storage))
  }

  /** Writes entries with no timer or message in between, so all at the same time by the clock, and returns them. */
  async write(count) {
    const core = await loadCore()
    const store = new ObjectStore(this.ctx.storage)
    const node = await core.Node.open({ store, defaultLabel: 'harness', logLevel: 'warn', log: console.log })
    let onResponse
    const session = node.session((text) => onResponse?.(Object.values(JSON.parse(text).response)[0]))
    const call = (request) =>
      new Promise((resolve) => {
        onResponse = resolve
        session.receive(JSON.stringify({ id: 1, token: crypto.randomUUID(), request }))
      })
    for (let n = 0; n < count; n++) await call({ contribute: { domain: 'harness', content: `Entry ${n}` } })
    const { results } = await call({ query: { limit: count } })
    await node.close()
    return results
  }
}

const ROUTES = {
  '/harness/conformance': (env) => env.SCRATCH.getByName('conformance').checkStore(),
  '/harness/write': (env) => env.SCRATCH.getByName('write').write(100),
  '/harness/state': () => ({
    starts: observed.wasmMemories.length,
    timers: observed.pendingTimers.size,
    fired: observed.firedTimers,
    messages: observed.socketMessages,
    wasmBytes: observed.wasmMemories.at(-1)?.deref()?.buffer.byteLength,
  }),
}

export default {
  fetch: advancingClock(async (request, env) => {
    const url = new URL(request.url)
    if (url.pathname in ROUTES) return Response.json(await ROUTES[url.pathname](env))
    if (!url.pathname.startsWith('/second')) return worker.fetch(request, env)
    url.pathname = url.pathname.slice('/second'.length)
    return env.SECOND.getByName('second').fetch(new Request(url, request))
  }),
}
