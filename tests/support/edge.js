// An edge relay on real workerd: the project that `nocturne-mesh edge` writes, under `wrangler dev`.

import assert from 'node:assert/strict'
import { copyFileSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fetchJson, freePort, readMetric } from './http.js'
import { checkout } from './product.js'
import { eventually } from './wait.js'

const WRANGLER = join(checkout, 'node_modules/wrangler/bin/wrangler.js')
/** With these variables Wrangler contacts no other host. */
const OFFLINE_ENV = {
  WRANGLER_SEND_METRICS: 'false',
  WRANGLER_SEND_ERROR_REPORTS: 'false',
  WRANGLER_HIDE_BANNER: 'true',
  CLOUDFLARE_CF_FETCH_ENABLED: 'false',
}

export function runWrangler(world, project, ...args) {
  return world.run(process.execPath, [WRANGLER, ...args], { cwd: project, env: OFFLINE_ENV })
}

/** Has a member write the project of a new relay, and returns its folder. */
export async function edgeProject(user, ...flags) {
  const { out } = await user.json('edge', '--out', `${user.home}-edge`, ...flags)
  return out
}

/** Lets `change` edit the project's `wrangler.jsonc` in place. */
export function editWranglerConfig(project, change) {
  const path = join(project, 'wrangler.jsonc')
  const config = JSON.parse(readFileSync(path, 'utf8'))
  change(config)
  writeFileSync(path, JSON.stringify(config))
}

/** Puts `edge-harness.js` in front of the relay. */
function addHarness(project) {
  copyFileSync(new URL('edge-harness.js', import.meta.url), join(project, 'relay/harness.js'))
  editWranglerConfig(project, (config) => {
    config.main = 'relay/harness.js'
    for (const name of ['Second', 'Scratch']) {
      config.durable_objects.bindings.push({ name: name.toUpperCase(), class_name: name })
      config.migrations[0].new_sqlite_classes.push(name)
    }
  })
}

/** Starts a project under `wrangler dev`, and waits until it is ready. `vars` override its settings. */
export async function startEdge(world, project, { port, vars = {} } = {}) {
  port ??= await freePort()
  const inspectorPort = await freePort()
  const settings = Object.entries(vars).flatMap(([name, value]) => ['--var', `${name}:${value}`])
  const args = ['dev', '--ip', '127.0.0.1', '--port', `${port}`, '--inspector-port', `${inspectorPort}`, ...settings]
  // Wrangler gets a process group of its own, so that workerd is killed with it.
  const child = world.spawn(process.execPath, [WRANGLER, ...args], { cwd: project, env: OFFLINE_ENV, detached: true })
  child.stdout.setEncoding('utf8').on('data', (chunk) => {
    child.log += chunk
  })
  let killed = false
  const kill = () => {
    if (!killed && child.exitCode === null) process.kill(-child.pid, 'SIGKILL')
    killed = true
    return child.ended
  }
  world.defer(kill)
  try {
    await eventually('Wrangler is ready', () => child.log.includes('Ready on') || child.exitCode !== null, 60_000)
  } catch (error) {
    throw new Error(`${error.message}:\n${child.log}`)
  }
  assert.equal(child.exitCode, null, child.log)

  const url = `http://127.0.0.1:${port}`
  return {
    url,
    inspectorPort,
    child,
    kill,
    restart: (options) => startEdge(world, project, { port, vars, ...options }),
    json: (path) => fetchJson(url + path),
    metric: (name) => readMetric(url, name),
  }
}

/** Ada founds a mesh on her laptop, and connects to its new relay. */
export async function meshOnTheEdge(world, { flags = [], vars, withHarness } = {}) {
  const ada = world.user('Ada')
  await ada.json('init', '--label', 'Ada')
  const project = await edgeProject(ada, ...flags)
  if (withHarness) addHarness(project)
  const edge = await startEdge(world, project, { vars })
  const { peers, problem } = await ada.json('--bootstrap', edge.url, 'status')
  assert.equal(peers, 1, problem?.message + edge.child.log)
  return { ada, edge, project }
}
