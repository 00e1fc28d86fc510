// Another program's configuration file. It is replaced whole or not at all, and keeps its mode, owner and symbolic link.

import { randomUUID } from 'node:crypto'
import * as fs from 'node:fs'
import { dirname, resolve } from 'node:path'
import { onDisk } from '../hosts/node/disk.js'
import { MeshError } from '../shared/errors.js'

const BOM = '\ufeff'

export class ConfigFile {
  readonly #path: string
  readonly #bytes: Buffer

  /** Reads the file. A missing one counts as empty. */
  constructor(path: string) {
    this.#path = path
    this.#bytes = onDisk(`read ${path}`, () => contentsOf(path))
  }

  /** Returns the text without its byte-order mark, and throws unless it is UTF-8. */
  text(): string {
    const text = this.#bytes.toString()
    if (text.includes('\0')) throw new Error('it is UTF-16 or binary, and has to be saved as UTF-8')
    if (!Buffer.from(text).equals(this.#bytes)) {
      throw new Error(`line ${text.slice(0, text.indexOf('\ufffd')).split('\n').length} is not UTF-8`)
    }
    return text.startsWith(BOM) ? text.slice(1) : text
  }

  replace(text: string): void {
    const mark = this.#bytes.toString().startsWith(BOM) ? BOM : ''
    const replaced = onDisk(`write ${this.#path}`, () =>
      replaceIfUnchanged(resolveLinks(this.#path), this.#bytes, mark + text),
    )
    if (!replaced) {
      throw new MeshError('STORAGE_FAILED', `another program changed ${this.#path} just now; run this again`)
    }
  }
}

/** Replaces the file atomically, or returns false if it no longer has the expected contents. */
function replaceIfUnchanged(path: string, expected: Buffer, contents: string): boolean {
  const old = fs.statSync(path, { throwIfNoEntry: false })
  // A rename would get past the file's own permissions.
  if (old) fs.accessSync(path, fs.constants.W_OK)
  fs.mkdirSync(dirname(path), { recursive: true })
  const temporary = `${path}.${randomUUID()}.tmp`
  try {
    fs.writeFileSync(temporary, contents, { flag: 'wx', mode: 0o600, flush: true })
    if (old) {
      fs.chownSync(temporary, old.uid, old.gid)
      fs.chmodSync(temporary, old.mode)
    }
    // Claude Code rewrites its file all the time that it runs.
    if (!contentsOf(path).equals(expected)) return false
    fs.renameSync(temporary, path)
    return true
  } finally {
    fs.rmSync(temporary, { force: true })
  }
}

function contentsOf(path: string): Buffer {
  return fs.statSync(path, { throwIfNoEntry: false }) ? fs.readFileSync(path) : Buffer.alloc(0)
}

/** Follows symbolic links. Unlike `realpath`, it also follows one to a file that does not exist yet. */
function resolveLinks(path: string): string {
  const linked = fs.lstatSync(path, { throwIfNoEntry: false })?.isSymbolicLink()
  return linked ? resolveLinks(resolve(fs.realpathSync(dirname(path)), fs.readlinkSync(path))) : path
}
