// The folder that holds an identity: `mesh.db`, `agent.key`, perhaps `bootstrap.json` and `recovery.key`, a
// `.gitignore`, and `run/` with the lock and the local socket.

import {
  appendFileSync,
  chmodSync,
  existsSync,
  mkdirSync,
  readFileSync,
  renameSync,
  statSync,
  writeFileSync,
} from 'node:fs'
import { join } from 'node:path'
import type { core } from '#wasm/core.js'
import { HOME_FILES } from '../../api.generated.js'
import type { OpenOptions } from '../../sdk/options.js'
import { unicodeEncodingOf } from '../../shared/bytes.js'
import { MeshError, messageOf } from '../../shared/errors.js'
import { onDisk } from './disk.js'
import { log } from './log.js'
import { expandedPath, literalPath, resolveUserPath } from './paths.js'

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
    this.lock = join(this.path, HOME_FILES.run, HOME_FILES.lock)
    this.socket = join(this.path, HOME_FILES.run, HOME_FILES.socket)
    this.recoveryKey = join(this.path, HOME_FILES.recoveryKey)
    this.#key = key ? resolveUserPath(key) : join(this.path, HOME_FILES.agentKey)
    this.#keyWasNamed = Boolean(key)
  }

  /** Creates the folders. Only the owner can enter `run`, which keeps other users from the socket. */
  prepare(): void {
    onDisk(`use ${this.path} as the home`, () => {
      mkdirSync(join(this.path, HOME_FILES.run), { recursive: true, mode: 0o700 })
      chmodSync(join(this.path, HOME_FILES.run), 0o700)
    })
  }

  /** Says whether a node has ever run here. */
  exists(): boolean {
    return hasDatabase(this.path)
  }

  /** Updates the home's `.gitignore`, under the home's lock. A failure, as on a full disk, is only logged. */
  hideFromGit({ gitIgnoreAdditions }: Pick<typeof core, 'gitIgnoreAdditions'>): void {
    const path = join(this.path, '.gitignore')
    try {
      const additions = gitIgnoreAdditions(existsSync(path) ? readFileSync(path, 'utf8') : '')
      if (additions) appendFileSync(path, additions)
    } catch (thrown) {
      log(`could not tell git to ignore ${this.path} (${messageOf(thrown)}); take care not to commit its keys`)
    }
  }

  /** Returns the database's path. A missing file is created here, for its owner alone, because it will hold keys. */
  database(): string {
    const path = join(this.path, HOME_FILES.database)
    const size = (file: string) => statSync(file, { throwIfNoEntry: false })?.size
    // SQLite would take it for a new one, and delete the log, which may be all that is left.
    if (
      !size(path) &&
      (size(`${path}-wal`) || (existsSync(path) && existsSync(join(this.path, HOME_FILES.agentKey))))
    ) {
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

  /** Returns `bootstrap.json` as UTF-8, which is all that the core reads. Windows tools may have saved it as UTF-16. */
  readBootstrap(): Uint8Array | undefined {
    const path = join(this.path, HOME_FILES.bootstrap)
    if (!existsSync(path)) return undefined
    const bytes = onDisk(`read ${path}`, () => readFileSync(path))
    return Buffer.from(new TextDecoder(unicodeEncodingOf(bytes)).decode(bytes))
  }

  /** Moves the home's own key files out of the way of a restored identity. */
  setKeysAside(): void {
    const files = [...(this.#keyWasNamed ? [] : [this.#key]), this.recoveryKey].filter((file) => existsSync(file))
    for (const file of files) onDisk(`move ${file}`, () => renameSync(file, file + HOME_FILES.unusedSuffix))
  }

  /** Writes the key file, whole or not at all, unless there is one. */
  writeKeyIfMissing(contents: string): void {
    if (existsSync(this.#key)) return
    onDisk(`write ${this.#key}`, () => {
      const temporary = join(this.path, HOME_FILES.run, HOME_FILES.agentKey)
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

export function hasDatabase(folder: string): boolean {
  return existsSync(join(folder, HOME_FILES.database))
}
