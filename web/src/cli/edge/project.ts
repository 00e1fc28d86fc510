// The Wrangler project of an edge relay. Its code comes from this package; its settings and its secret are the user's.

import {
  appendFileSync,
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { onDisk } from '../../hosts/node/disk.js'
import { resolveUserPath } from '../../hosts/node/paths.js'
import { MeshError } from '../../shared/errors.js'

const CONFIG_FILE = 'wrangler.jsonc'
export const SECRETS_FILE = '.dev.vars'
/** Cloudflare takes a secret of up to 5 KB, and a ticket grows with its chain of grants. */
const SECRET_PART = /.{1,5000}/g
/** Wrangler's local state has the relay's key too. */
const GIT_IGNORED = [SECRETS_FILE, '.wrangler/']
/** Maps each path in the project to its source in the package's `build` folder. */
const COPIED_FILES = { 'relay/relay.js': 'edge/relay.js', 'relay/core.wasm': 'wasm/core.wasm', site: 'www' }

const MAIN_FILE = 'relay/index.js'
const GENERATED_MARKER = '// Written by `nocturne-mesh edge`'
const MAIN_SOURCE = `${GENERATED_MARKER}, which replaces this folder when it is run again.
export { default, Relay } from './relay.js'
`

export interface EdgeOptions {
  name: string
  relayOnly?: boolean
}

export class EdgeProject {
  readonly path: string

  constructor(path: string) {
    this.path = resolveUserPath(path)
  }

  /** Whether the command has been run on this folder before. */
  get exists(): boolean {
    return (
      this.#read(MAIN_FILE).startsWith(GENERATED_MARKER) ||
      (this.#read(CONFIG_FILE).includes(`"${MAIN_FILE}"`) && this.#read(CONFIG_FILE).includes('NOCTURNE_'))
    )
  }

  get hasSecret(): boolean {
    return /^\s*NOCTURNE_TICKET\s*=/m.test(this.#read(SECRETS_FILE))
  }

  /** Refuses a folder that has something else in it, or the relay of another mesh. */
  check(meshId: string): void {
    const names = this.#has('') ? onDisk(`read ${this.path}`, () => readdirSync(this.path)) : []
    if (!this.exists && names.some((name) => !name.startsWith('.'))) {
      throw new MeshError('INVALID_REQUEST', `${this.path} has other files in it; give --out an empty or a new folder`)
    }
    const projectMeshId = this.#read(SECRETS_FILE).match(/^# Mesh (\w+)/m)?.[1] ?? meshId
    if (projectMeshId !== meshId) {
      throw new MeshError('INVALID_REQUEST', `${this.path} has the relay of another mesh; give --out a new folder`)
    }
  }

  /** Adds the secrets to `.gitignore`. Call it before writing them, so that they are never there for git to add. */
  ignoreSecrets(): void {
    const lines = this.#read('.gitignore').split(/\r?\n/)
    const lacking = GIT_IGNORED.filter((name) => !lines.includes(name))
    if (lacking.length > 0) this.#append('.gitignore', lacking)
  }

  writeSecret(meshId: string, ticket: string): void {
    const warning = "# The relay's key. Keep it secret, and use it for one relay."
    const parts = ticket.match(SECRET_PART) ?? []
    const secrets = parts.map((part, index) => `NOCTURNE_TICKET${index === 0 ? '' : `_${index + 1}`}=${part}`)
    this.#append(SECRETS_FILE, [warning, `# Mesh ${meshId}`, ...secrets], 0o600)
  }

  writeCode(options: EdgeOptions): void {
    onDisk(`write to ${this.path}`, () => {
      if (!this.#has(CONFIG_FILE)) writeFileSync(join(this.path, CONFIG_FILE), config(options))
      for (const [name, source] of Object.entries(COPIED_FILES)) {
        rmSync(join(this.path, name), { recursive: true, force: true })
        cpSync(fileURLToPath(new URL(`../../../${source}`, import.meta.url)), join(this.path, name), {
          recursive: true,
        })
      }
      writeFileSync(join(this.path, MAIN_FILE), MAIN_SOURCE)
    })
  }

  #has(name: string): boolean {
    return existsSync(join(this.path, name))
  }

  #read(name: string): string {
    const path = join(this.path, name)
    return this.#has(name) ? onDisk(`read ${path}`, () => readFileSync(path, 'utf8')) : ''
  }

  #append(name: string, lines: string[], mode?: number): void {
    const unfinishedLine = /[^\n]$/.test(this.#read(name))
    onDisk(`write to ${this.path}`, () => {
      mkdirSync(this.path, { recursive: true })
      appendFileSync(join(this.path, name), `${unfinishedLine ? '\n' : ''}${lines.join('\n')}\n`, { mode, flush: true })
    })
  }
}

function config({ name, relayOnly }: EdgeOptions): string {
  const settings = {
    name,
    main: MAIN_FILE,
    compatibility_date: '2026-05-01',
    // The core decides what is served, and with which headers.
    assets: { directory: 'site', binding: 'SITE', run_worker_first: true, html_handling: 'none' },
    durable_objects: { bindings: [{ name: 'RELAY', class_name: 'Relay' }] },
    migrations: [{ tag: 'v1', new_sqlite_classes: ['Relay'] }],
    // An empty variable has its default.
    vars: { NOCTURNE_PUBLIC_URL: '', NOCTURNE_MAX_STORAGE: relayOnly ? '0' : '', NOCTURNE_MAX_CONNECTIONS: '' },
  }
  return `${JSON.stringify(settings, null, 2)}\n`
}
