// An edge relay on real workerd: the project that `nocturne-mesh edge` writes, under `wrangler dev`.

import assert from 'node:assert/strict'
import { copyFileSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { checkout } from './product.js'
import { freePort } from './sites.js'
import { eventually, readMetric } from './world.js'

const WRANGLER = join(checkout, 'node_modules/wrangler/bin/wrangler.js')
/** With these it contacts no other host. */
const OFFLINE = {
  WRANGLER_SEND_METRICS: 'false',
  WRANGLER_SEND_ERROR_REPORTS: 'false',
  WRANGLER_HIDE_BANNER: 'true',
  CLOUDFLARE_CF_FETCH_ENABLED: 'false',
}

export function wrangler(world, project, ...args) {
  return world.run(process.execPath, [WRANGLER, ...args], { cwd: project, env: OFFLINE })
}

export async function edgeProject(user, ...flags) {
  return (await user.json('edge', '--out', `${user.home}-edge`, ...flags)).out
}

export function configure(project, change) {
  const path = join(project, 'wrangler.jsonc')
  const config = JSON.parse(readFileSync(path, 'utf8'))
  change(config)
  writeFileSync(path, JSON.stringify(config))
}

/** Puts `edge-rig.js` in front of the relay. */
export function rig(project) {
  copyFileSync(new URL('edge-rig.js', import.meta.url), join(project, 'relay/rig.js'))
  configure(project, (config) => {
    config.main = 'relay/rig.js'
    for (const name of ['Second', 'Bench']) {
      config.durable_objects.bindings.push({ name: name.toUpperCase(), class_name: name })
      config.migrations[0].new_sqlite_classes.push(name)
    }
  })
}

export async function runEdge(world, project, { port, vars = {} } = {}) {
  port ??= await freePort()
  const inspectorPort = await freePort()
  const settings = Object.entries(vars).flatMap(([name, value]) => ['--var', `${name}:${value}`])
  const args = ['dev', '--ip', '127.0.0.1', '--port', `${port}`, '--inspector-port', `${inspectorPort}`, ...settings]
  // In a group of its own, so that workerd is killed with it.
  const child = world.spawn(process.execPath, [WRANGLER, ...args], { cwd: project, env: OFFLINE, detached: true })
  child.stdout.setEncoding('utf8').on('data', (chunk) => {
    child.log += chunk
  })
  let killed
  const kill = () => {
    if (!killed && child.exitCode === null) process.kill(-child.pid, 'SIGKILL')
    killed = true
    return child.ended
  }
  world.defer(kill)
  await eventually('Wrangler is ready', () => child.log.includes('Ready on') || child.exitCode !== null, 60_000)
  assert.equal(child.exitCode, null, child.log)

  const url = `http://127.0.0.1:${port}`
  return {
    url,
    inspectorPort,
    child,
    kill,
    restart: (options) => runEdge(world, project, { port, vars, ...options }),
    json: async (path) => (await fetch(url + path)).json(),
    metric: (name) => readMetric(url, name),
  }
}

/** Ada founds a mesh on her laptop, and connects to its new relay. */
export async function meshOnTheEdge(world, { flags = [], vars, rigged } = {}) {
  const ada = world.user('Ada')
  await ada.json('init', '--label', 'Ada')
  const project = await edgeProject(ada, ...flags)
  if (rigged) rig(project)
  const edge = await runEdge(world, project, { vars })
  const { peers, problem } = await ada.json('--bootstrap', edge.url, 'status')
  assert.equal(peers, 1, problem?.message + edge.child.log)
  return { ada, edge, project }
}
