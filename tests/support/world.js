// One test's temporary folder and real processes. All of them are ended and removed when the test is over.

import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { dirname, join } from 'node:path'
import { text } from 'node:stream/consumers'
import { cliUser } from './cli.js'
import { NO_MODEL } from './no-model.js'
import { Mesh } from './product.js'
import { startServer } from './server.js'

/** Homes are named folders in it, so `user('Ada')` and `open('Ada')` are the CLI and the SDK of one member. */
export class World {
  /** The temporary folder. It is also `$HOME` for the processes. */
  folder = mkdtempSync(join(tmpdir(), 'nocturne-test-'))
  /** Words to put before each later command, as to enter a network namespace. */
  prefix = []
  #cleanups = []

  path(name) {
    return join(this.folder, name)
  }

  /** Writes a file, and returns its path. */
  file(name, contents) {
    writeFileSync(this.path(name), contents)
    return this.path(name)
  }

  /** Makes a folder with files, which are given as `{ relativePath: contents }`, and returns its path. */
  makeFolder(name, files = {}) {
    const root = this.path(name)
    mkdirSync(root, { recursive: true })
    for (const [path, contents] of Object.entries(files)) {
      mkdirSync(dirname(join(root, path)), { recursive: true })
      writeFileSync(join(root, path), contents)
    }
    return root
  }

  /** Registers a step for `end`, which runs the latest first. */
  defer(cleanup) {
    this.#cleanups.push(cleanup)
  }

  async end() {
    for (const cleanup of this.#cleanups.reverse()) await cleanup()
    rmSync(this.folder, { recursive: true, force: true })
  }

  /**
   * Starts a process. `fileKiB` limits the size of the files that it writes, which it sees as a full disk.
   *
   * The child also has `log`, its stderr so far; `ended`, a promise of its exit code or signal; and `stop(signal)`,
   * which sends the signal and returns `ended`.
   */
  spawn(command, args, { env, fileKiB, ...options } = {}) {
    const fileLimit = fileKiB ? ['bash', '-c', `ulimit -f ${fileKiB}; exec "$@"`, '-'] : []
    const [program, ...programArgs] = [...this.prefix, ...fileLimit, command, ...args]
    const child = spawn(program, programArgs, {
      ...options,
      env: { ...process.env, HOME: this.folder, NOCTURNE_HOME: '', ...NO_MODEL, ...env },
    })
    child.log = ''
    child.stderr.setEncoding('utf8').on('data', (chunk) => {
      child.log += chunk
    })
    // A process may exit without reading its input.
    child.stdin.on('error', () => {})
    child.ended = once(child, 'close').then(([code, signal]) => code ?? signal)
    child.stop = (signal) => {
      child.kill(signal)
      // `close` waits until stdout has been read to its end.
      child.stdout.resume()
      return child.ended
    }
    this.defer(() => child.stop('SIGKILL'))
    return child
  }

  /** Runs a process to its end, with `input` on its stdin. */
  async run(command, args, { input = '', ...options } = {}) {
    const child = this.spawn(command, args, options)
    child.stdin.end(input)
    const [stdout, code] = await Promise.all([text(child.stdout), child.ended])
    return { code, stdout, stderr: child.log }
  }

  /** Returns the CLI on the home of that name. */
  user(name) {
    return cliUser(this, this.path(name))
  }

  /** Opens the SDK, in this process, on the home of that name. It has no model unless it is given one. */
  async open(name, options) {
    const mesh = await Mesh.open({ home: this.path(name), semantic: false, ...options })
    this.defer(() => mesh.close())
    return mesh
  }

  /** Starts `nocturned`. Unless it is given `--join`, it founds a mesh. */
  server(options) {
    return startServer(this, options)
  }
}

/** Runs `work` in a new world, for scripts that are no tests. */
export async function inWorld(work) {
  const world = new World()
  try {
    return await work(world)
  } finally {
    await world.end()
  }
}
