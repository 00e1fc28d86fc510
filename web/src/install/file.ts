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

  /** One that is missing is empty. */
  constructor(path: string) {
    this.#path = path
    this.#bytes = onDisk(`read ${path}`, () => contentsOf(path))
  }

  /** Without a byte-order mark. */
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
    const replaced = onDisk(`write ${this.#path}`, () => swap(targetOf(this.#path), this.#bytes, mark + text))
    if (!replaced) {
      throw new MeshError('STORAGE_FAILED', `another program changed ${this.#path} just now; run this again`)
    }
  }
}

/** Says whether it did, which it does not if the file no longer has the expected contents. */
function swap(path: string, expected: Buffer, contents: string): boolean {
  const old = fs.statSync(path, { throwIfNoEntry: false })
  // A rename would get past the file's own permissions.
  if (old) fs.accessSync(path, fs.constants.W_OK)
  fs.mkdirSync(dirname(path), { recursive: true })
  const draft = `${path}.${randomUUID()}.tmp`
  try {
    fs.writeFileSync(draft, contents, { flag: 'wx', mode: 0o600, flush: true })
    if (old) {
      fs.chownSync(draft, old.uid, old.gid)
      fs.chmodSync(draft, old.mode)
    }
    // Claude Code rewrites its file all the time that it runs.
    if (!contentsOf(path).equals(expected)) return false
    fs.renameSync(draft, path)
    return true
  } finally {
    fs.rmSync(draft, { force: true })
  }
}

function contentsOf(path: string): Buffer {
  return fs.statSync(path, { throwIfNoEntry: false }) ? fs.readFileSync(path) : Buffer.alloc(0)
}

/** Unlike `realpath`, it follows a link to a file that is not there yet. */
function targetOf(path: string): string {
  const linked = fs.lstatSync(path, { throwIfNoEntry: false })?.isSymbolicLink()
  return linked ? targetOf(resolve(fs.realpathSync(dirname(path)), fs.readlinkSync(path))) : path
}
