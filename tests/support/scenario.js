// Declares end-to-end tests.

import { describe, test } from 'node:test'
import { World } from './world.js'

/** Declares a test that gets a `World` of its own, which is cleaned up when the test ends. The options are optional. */
export function scenario(name, ...optionsAndBody) {
  const body = optionsAndBody.pop()
  const [options] = optionsAndBody
  test(name, { timeout: 120_000, ...options }, async (t) => {
    const world = new World()
    t.after(() => world.end())
    await body(world, t)
  })
}

/** Runs the scenarios that `declare` declares at the same time. It suits those that mostly wait. */
export function concurrently(name, declare) {
  describe(name, { concurrency: true }, declare)
}
