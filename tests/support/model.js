// The real embedding model, which `nocturned --semantic` downloads once into the user's cache.

import assert from 'node:assert/strict'
import { execFile } from 'node:child_process'
import { cpSync, existsSync, mkdirSync, rmSync, writeFileSync } from 'node:fs'
import { homedir } from 'node:os'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { installed, project } from './product.js'
import { eventually } from './wait.js'

export const USER_CACHE = process.env.XDG_CACHE_HOME || join(homedir(), '.cache')
const MODEL_FOLDER = join(USER_CACHE, 'nocturne-mesh/models/Xenova/all-MiniLM-L6-v2')
const TRANSFORMERS = '@huggingface/transformers@4.3.2'

/** Returns `{ ready, pending, failed }`. */
export async function modelState(server) {
  const health = await server.health()
  return health.semantic
}

export function waitForEmbeddings(server) {
  const isDone = async () => {
    const { ready, pending, failed } = await modelState(server)
    assert.ok(!failed, server.child.log)
    return ready && pending === 0
  }
  return eventually('the server has embedded every entry', isDone, 120_000)
}

/** Returns the model's folder. Where it cannot be downloaded, this skips the test and returns nothing. */
export async function downloadModel(world, t) {
  const server = await world.server({ name: 'downloader', args: ['--semantic'], env: { XDG_CACHE_HOME: USER_CACHE } })
  const finalState = async () => {
    const state = await modelState(server)
    return state.ready || state.failed ? state : undefined
  }
  const { ready } = await eventually('the download has ended', finalState, 500_000)
  await server.stop('SIGTERM')
  if (ready) return MODEL_FOLDER
  assert.match(server.child.log, /could not download/)
  t.skip(`the model could not be downloaded: ${server.child.log}`)
  return undefined
}

/**
 * Returns the CLI of a copy of the package that can import Transformers.js. That is large, so it stays in the cache.
 */
export async function cliWithTransformers() {
  const folder = join(USER_CACHE, 'nocturne-mesh', TRANSFORMERS.replace('/', '-'))
  if (!existsSync(join(folder, 'installed'))) {
    mkdirSync(folder, { recursive: true })
    writeFileSync(join(folder, 'package.json'), '{ "private": true }')
    const flags = ['--ignore-scripts', '--no-audit', '--no-fund']
    await promisify(execFile)('npm', ['install', ...flags, TRANSFORMERS], { cwd: folder })
    writeFileSync(join(folder, 'installed'), '')
  }
  const copy = join(folder, 'consumer')
  rmSync(copy, { recursive: true, force: true })
  cpSync(project, copy, { recursive: true, verbatimSymlinks: true })
  return join(installed.replace(project, copy), 'build/web/cli/main.js')
}
