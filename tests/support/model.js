// The real embedding model, which is downloaded once into the user's cache.

import assert from 'node:assert/strict'
import { readFileSync } from 'node:fs'
import { homedir } from 'node:os'
import { join } from 'node:path'
import { startHttpServer } from './http.js'
import { nocturned } from './product.js'
import { eventually } from './wait.js'

export const USER_CACHE = process.env.XDG_CACHE_HOME || join(homedir(), '.cache')
/** Variables for a process that may use the user's copy of the model, and download it. */
export const WITH_MODEL = { XDG_CACHE_HOME: USER_CACHE, HF_ENDPOINT: process.env.HF_ENDPOINT ?? '' }

/** Returns `{ ready, pending, failed }`, or `null` while the server has no model. */
export async function modelState(server) {
  const health = await server.health()
  return health.semantic
}

export function waitForEmbeddings(server) {
  const isDone = async () => {
    const state = await modelState(server)
    assert.ok(!state?.failed, server.child.log)
    return state?.ready && state.pending === 0
  }
  return eventually('the server has embedded every entry', isDone, 120_000)
}

/** Returns the model's folder. Where it cannot be downloaded, this skips the test and returns nothing. */
export async function downloadModel(world, t) {
  const { code, stdout, stderr } = await world.run(nocturned, ['model', 'get', '--json'], { env: WITH_MODEL })
  if (code === 0) return JSON.parse(stdout).folder
  assert.match(stderr, /could not download/)
  t.skip(`the model could not be downloaded: ${stderr}`)
  return undefined
}

/**
 * Starts a stand-in for Hugging Face, which gives `answer(name)` for each file. It returns the variables for a process
 * that downloads from it into an empty cache, and the names that have been asked for.
 */
export async function startHub(world, answer, cache = 'cache') {
  const requests = []
  const hub = await startHttpServer(world, (request, response) => {
    const [, name] = request.url.split(/\/resolve\/[0-9a-f]{40}\//)
    requests.push(name)
    const body = answer(name)
    if (body) response.end(body)
  })
  return { requests, env: { HF_ENDPOINT: hub.url, XDG_CACHE_HOME: world.path(cache), NO_PROXY: '*' } }
}

/** Starts a hub that serves the model from that folder. */
export function mirrorModel(world, folder, cache) {
  return startHub(world, (name) => readFileSync(join(folder, name)), cache)
}
