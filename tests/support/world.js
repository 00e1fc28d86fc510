// Real processes and folders for one test, all ended and removed when it is over.

import assert from 'node:assert/strict'
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { text } from 'node:stream/consumers'
import { describe, test } from 'node:test'
import { setTimeout as sleep } from 'node:timers/promises'
import { bin, Mesh, nocturned } from './product.js'

export function scenario(name, body, { timeout = 120_000 } = {}) {
  test(name, { timeout }, async (t) => {
    const world = new World()
    t.after(() => world.end())
    await body(world, t)
  })
}

/** For scenarios that mostly wait. */
export function sideBySide(name, scenarios) {
  describe(name, { concurrency: true }, scenarios)
}

/** Polls until the check gives something truthy, and returns that. */
export async function eventually(what, check, timeout = 30_000) {
  for (const deadline = Date.now() + timeout; Date.now() < deadline; await sleep(25)) {
    const outcome = await check()
    if (outcome) return outcome
  }
  assert.fail(`gave up waiting until ${what}`)
}

/** Whether any file of a home has the text. */
export function holds(home, needle) {
  const files = readdirSync(home, { withFileTypes: true }).filter((entry) => entry.isFile())
  return files.some((file) => readFileSync(join(home, file.name)).includes(needle))
}

export async function firstLine(child) {
  for await (const line of createInterface(child.stdout)) return line
  assert.fail(`it ended without a line: ${child.log}`)
}

export class World {
  folder = mkdtempSync(join(tmpdir(), 'nocturne-test-'))
  #undo = []
  /** Goes before each command, as to enter a network namespace. */
  prefix = []

  path(name) {
    return join(this.folder, name)
  }

  file(name, contents) {
    writeFileSync(this.path(name), contents)
    return this.path(name)
  }

  defer(step) {
    this.#undo.push(step)
  }

  async end() {
    for (const step of this.#undo.reverse()) await step()
    rmSync(this.folder, { recursive: true, force: true })
  }

  /** `fileKiB` limits the size of files that it writes, which to the process is a full disk. */
  spawn(command, args, { env, fileKiB, ...options } = {}) {
    const limited = fileKiB ? ['bash', '-c', `ulimit -f ${fileKiB}; exec "$@"`, '-'] : []
    const [program, ...rest] = [...this.prefix, ...limited, command, ...args]
    const child = spawn(program, rest, {
      ...options,
      env: { ...process.env, HOME: this.folder, NOCTURNE_HOME: '', ...env },
    })
    child.log = ''
    child.stderr.setEncoding('utf8').on('data', (chunk) => {
      child.log += chunk
    })
    child.stdin.on('error', () => {})
    child.ended = once(child, 'close').then(([code, signal]) => code ?? signal)
    child.stop = (signal) => {
      child.kill(signal)
      child.stdout.resume()
      return child.ended
    }
    this.defer(() => child.stop('SIGKILL'))
    return child
  }

  async run(command, args, { input = '', ...options } = {}) {
    const child = this.spawn(command, args, options)
    child.stdin.end(input)
    const [stdout, code] = await Promise.all([text(child.stdout), child.ended])
    return { code, stdout, stderr: child.log }
  }

  /** The CLI on a home of its own. */
  user(name) {
    const home = this.path(name)
    const run = (args, options) => this.run(bin, ['--home', home, ...args], options)
    return {
      home,
      run,
      spawn: (...args) => this.spawn(bin, ['--home', home, ...args]),
      json: async (...args) => succeeded(await run(['--json', ...args])),
      refusal: async (...args) => {
        const { code, stdout, stderr } = await run(args)
        assert.deepEqual({ code, stdout }, { code: 1, stdout: '' }, stderr)
        return stderr
      },
    }
  }

  async open(name, options) {
    const mesh = await Mesh.open({ home: this.path(name), ...options })
    this.defer(() => mesh.close())
    return mesh
  }

  async server({ name = 'server', port = 0, args = [], ...options } = {}) {
    const home = this.path(name)
    const child = this.spawn(nocturned, ['--home', home, '--port', `${port}`, '--json', ...args], options)
    const ready = JSON.parse(await firstLine(child))
    const server = {
      ...ready,
      home,
      port: Number(new URL(ready.url).port),
      child,
      stop: child.stop,
      restart: (args) => this.server({ name, port: server.port, args }),
      metric: (metric) => readMetric(ready.url, metric),
      json: async (...args) => succeeded(await this.run(nocturned, [...args, '--home', home, '--json'])),
      provision: () => server.json('provision'),
      invite: (...flags) => server.json('invite', ...flags),
      /** A CLI user who has joined. */
      member: async (label) => {
        const user = this.user(label)
        return { ...user, status: await user.json('join', '--label', label, (await server.invite()).ticket) }
      },
    }
    return server
  }
}

export async function readMetric(url, name) {
  const metrics = await (await fetch(`${url}/metrics`)).text()
  return Number(metrics.match(new RegExp(`^nocturne_${name} (\\d+)$`, 'm'))[1])
}

/** The signatures of the lessons that a running server holds. */
export async function holdings(home) {
  const mesh = await Mesh.open({ home })
  const signatures = []
  for await (const { record } of mesh.export({ as: 'entries' })) signatures.push(record.signature.sig)
  await mesh.close()
  return signatures
}

export function converged(servers, count) {
  const agree = async () => {
    const [first, ...others] = await Promise.all(servers.map(({ home }) => holdings(home)))
    return first.length === count && others.every((other) => other.join() === first.join())
  }
  return eventually(`they all hold the same ${count}`, agree, 90_000)
}

function succeeded({ code, stdout, stderr }) {
  assert.equal(code, 0, stderr)
  return JSON.parse(stdout)
}
