// The folder that holds an identity: `mesh.db`, `agent.key`, perhaps `bootstrap.json` and `recovery.key`, a
// `.gitignore`, and `run/` with the lock and the local socket.

import { chmodSync, existsSync, mkdirSync, readFileSync, renameSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import type { OpenOptions } from '../../sdk/options.js'
import { MeshError, messageOf } from '../../shared/errors.js'
import { onDisk, resolveUserPath } from './disk.js'
import { hideFromGit } from './git-ignore.js'
import { log } from './log.js'
import { expandedPath, literalPath } from './paths.js'

export class Home {
  readonly path: string
  readonly lock: string
  readonly socket: string
  /** The path to which `setup` writes the recovery key, for the user to take away. */
  readonly recoveryKey: string
  readonly #key: string
  readonly #keyWasNamed: boolean

  constructor({ home, key }: OpenOptions) {
    this.path = resolveHomePath(home || process.env.NOCTURNE_HOME || '~/.nocturne')
    this.lock = join(this.path, 'run', 'lock')
    this.socket = join(this.path, 'run', 'socket')
    this.recoveryKey = join(this.path, 'recovery.key')
    this.#key = key ? resolveUserPath(key) : join(this.path, 'agent.key')
    this.#keyWasNamed = Boolean(key)
  }

  /** Creates the folders. Only the owner can enter `run`, which keeps other users from the socket. */
  prepare(): void {
    onDisk(`use ${this.path} as the home`, () => {
      mkdirSync(join(this.path, 'run'), { recursive: true, mode: 0o700 })
      chmodSync(join(this.path, 'run'), 0o700)
    })
  }

  /** Says whether a node has ever run here. */
  exists(): boolean {
    return hasDatabase(this.path)
  }

  /** Updates the home's `.gitignore`, under the home's lock. A failure, as on a full disk, is only logged. */
  hideFromGit(): void {
    try {
      hideFromGit(this.path)
    } catch (thrown) {
      log(`could not tell git to ignore ${this.path} (${messageOf(thrown)}); take care not to commit its keys`)
    }
  }

  /** Returns the database's path. A missing file is created here, for its owner alone, because it will hold keys. */
  database(): string {
    const path = join(this.path, 'mesh.db')
    const size = (file: string) => statSync(file, { throwIfNoEntry: false })?.size
    // SQLite would take it for a new one, and delete the log, which may be all that is left.
    if (!size(path) && (size(`${path}-wal`) || (existsSync(path) && existsSync(join(this.path, 'agent.key'))))) {
      const advice = 'Nothing was changed; restore it from a backup, or use a new home'
      throw new MeshError('STORAGE_DAMAGED', `${path} is empty or missing, in a home that has been used. ${advice}`)
    }
    if (!existsSync(path)) onDisk(`create ${path}`, () => writeFileSync(path, '', { flag: 'wx', mode: 0o600 }))
    return path
  }

  readKey(): Uint8Array | undefined {
    if (!this.#keyWasNamed && !existsSync(this.#key)) return undefined
    return onDisk(`read the key file ${this.#key}`, () => readFileSync(this.#key))
  }

  readBootstrap(): Uint8Array | undefined {
    const path = join(this.path, 'bootstrap.json')
    return existsSync(path) ? onDisk(`read ${path}`, () => readFileSync(path)) : undefined
  }

  /** Moves the home's own key files out of the way of a restored identity. */
  setKeysAside(): void {
    const files = [...(this.#keyWasNamed ? [] : [this.#key]), this.recoveryKey].filter((file) => existsSync(file))
    for (const file of files) onDisk(`move ${file}`, () => renameSync(file, `${file}.unused`))
  }

  /** Writes the key file, whole or not at all, unless there is one. */
  writeKeyIfMissing(contents: string): void {
    if (existsSync(this.#key)) return
    onDisk(`write ${this.#key}`, () => {
      const temporary = join(this.path, 'run', 'agent.key')
      writeFileSync(temporary, contents, { mode: 0o600, flush: true })
      renameSync(temporary, this.#key)
    })
  }
}

/** Expands a home's path. Earlier releases took `$HOME` literally, and such a home still opens, with a warning. */
function resolveHomePath(typed: string): string {
  const literal = literalPath(typed)
  if (!hasDatabase(literal)) {
    if (!/^\s*[a-z][a-z\d+.-]+:\/\//i.test(typed)) return expandedPath(typed)
    throw new MeshError(
      'INVALID_REQUEST',
      `the home ${typed} is a URL; give a folder, and name a server with bootstrap`,
    )
  }
  if (!expandsTo(typed, literal)) {
    log(`the home is at ${literal}, because ${typed} was once taken as a folder's name; move it to where it was meant`)
  }
  return literal
}

function expandsTo(typed: string, path: string): boolean {
  try {
    return expandedPath(typed) === path
  } catch {
    return false
  }
}

function hasDatabase(folder: string): boolean {
  return existsSync(join(folder, 'mesh.db'))
}
