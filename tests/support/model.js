// The real model, which `nocturned --semantic` downloads once into the user's cache.

import assert from 'node:assert/strict'
import { execFile } from 'node:child_process'
import { cpSync, existsSync, mkdirSync, rmSync, writeFileSync } from 'node:fs'
import { homedir } from 'node:os'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { installed, project } from './product.js'
import { eventually } from './world.js'

export const CACHE = process.env.XDG_CACHE_HOME || join(homedir(), '.cache')
const FOLDER = join(CACHE, 'nocturne-mesh/models/Xenova/all-MiniLM-L6-v2')
const TRANSFORMERS = '@huggingface/transformers@4.3.2'

export async function stateOf(server) {
  return (await (await fetch(`${server.url}/api/v1/health`)).json()).semantic
}

export function hasReadAll(server, timeout = 120_000) {
  const isDone = ({ ready, pending, failed }) => (failed ? assert.fail(server.child.log) : ready && pending === 0)
  return eventually('it has read every entry', async () => isDone(await stateOf(server)), timeout)
}

/** Where it cannot be downloaded, this is undefined and the test is skipped. */
export async function modelFolder(world, t) {
  const server = await world.server({ name: 'downloader', args: ['--semantic'], env: { XDG_CACHE_HOME: CACHE } })
  const settled = (state) => (state.ready || state.failed) && state
  const { ready } = await eventually('the download has ended', async () => settled(await stateOf(server)), 500_000)
  await server.stop('SIGTERM')
  if (ready) return FOLDER
  assert.match(server.child.log, /could not download/)
  t.skip(`the model could not be downloaded: ${server.child.log}`)
}

/** The command of a copy of the package that has Transformers.js beside it. That is large, so it is kept between runs. */
export async function withTransformers() {
  const folder = join(CACHE, 'nocturne-mesh', TRANSFORMERS.replace('/', '-'))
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
