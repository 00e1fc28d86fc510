// Tests wait for conditions, and not for a fixed time, so that a busy machine only makes them slower.

import assert from 'node:assert/strict'
import { setTimeout as sleep } from 'node:timers/promises'

const POLL_INTERVAL_MS = 25

/** Polls `check` until it returns something truthy, and returns that. `condition` completes "waiting until …". */
export async function eventually(condition, check, timeoutMs = 30_000) {
  const deadline = Date.now() + timeoutMs
  while (Date.now() < deadline) {
    const outcome = await check()
    if (outcome) return outcome
    await sleep(POLL_INTERVAL_MS)
  }
  assert.fail(`gave up waiting until ${condition}`)
}

/** Waits until a mesh is connected to exactly `count` peers. */
export function waitForPeers(mesh, count) {
  return eventually(`the node has ${count} peers`, async () => (await mesh.status()).peers === count)
}

/** Waits until a metric of a server or an edge relay has the value. */
export function waitForMetric(server, name, value, timeoutMs) {
  return eventually(`nocturne_${name} is ${value}`, async () => (await server.metric(name)) === value, timeoutMs)
}

/** Returns an array to which each later event of that name is added. */
export function collect(emitter, event) {
  const events = []
  emitter.on(event, (detail) => events.push(detail))
  return events
}
