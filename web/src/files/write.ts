// Writes an export to disk, for its owner alone, since it may hold private entries. It never writes through a link
// inside the folder, and replaces nothing but an earlier JSON Lines export.

import {
  closeSync,
  createWriteStream,
  existsSync,
  lstatSync,
  mkdirSync,
  openSync,
  readFileSync,
  renameSync,
  rmSync,
  type Stats,
  writeFileSync,
} from 'node:fs'
import { open } from 'node:fs/promises'
import { dirname, join } from 'node:path'
import { pipeline } from 'node:stream/promises'
import { MeshError } from '../errors.js'
import { diskError, onDisk } from '../node/disk.js'
import { toMarkdown } from './markdown.js'
import { foldersOf, stemOf } from './names.js'
import type { SignedRecord } from './record.js'

const EXPORT_START = '{"lesson":{'

/** Whole or not at all. */
export async function writeLines(path: string, lines: AsyncIterable<string>): Promise<void> {
  const draft = `${path}.${process.pid}.partial`
  try {
    if (!(await mayReplace(path))) {
      throw new MeshError('INVALID_REQUEST', `${path} exists and is no earlier export; name a new file`)
    }
    mkdirSync(dirname(path), { recursive: true })
    await pipeline(lines, createWriteStream(draft, { flags: 'wx', mode: 0o600, flush: true }))
    renameSync(draft, path)
  } catch (thrown) {
    if (existsSync(draft)) rmSync(draft)
    throw thrown instanceof MeshError ? thrown : diskError(`write ${path}`, thrown)
  }
}

/** A note that is there already is left as it is. If another file has its name, it takes the next. */
export async function writeNotes(root: string, records: AsyncIterable<SignedRecord>, agentId: string): Promise<void> {
  onDisk(`create the folder ${root}`, () => mkdirSync(root, { recursive: true, mode: 0o700 }))
  for await (const record of records) {
    const note = Buffer.from(toMarkdown(record, agentId))
    onDisk(`write a note in ${root}`, () => place(note, join(foldersOf(record).reduce(enter, root), stemOf(record))))
  }
}

async function mayReplace(path: string): Promise<boolean> {
  const stats = lstatSync(path, { throwIfNoEntry: false })
  if (!stats?.isFile()) return !stats
  const file = await open(path)
  const { buffer, bytesRead } = await file.read(Buffer.alloc(EXPORT_START.length)).finally(() => file.close())
  return bytesRead === 0 || buffer.toString() === EXPORT_START
}

function enter(parent: string, name: string): string {
  const { path, isFree } = firstUsable(join(parent, name), '', (_, stats) => stats.isDirectory())
  if (isFree) mkdirSync(path, { mode: 0o700 })
  return path
}

function place(note: Buffer, stem: string): void {
  const isSame = (path: string, stats: Stats) =>
    stats.isFile() && stats.size === note.length && readFileSync(path).equals(note)
  const { path, isFree } = firstUsable(stem, '.md', isSame)
  if (!isFree) return
  const file = openSync(path, 'wx', 0o600)
  try {
    writeFileSync(file, note)
  } catch (thrown) {
    // Half a note would be imported as a new entry.
    rmSync(path)
    throw thrown
  } finally {
    closeSync(file)
  }
}

/** Of `stem`, `stem-2`, `stem-3`…, the first that is free or will do as it is. */
function firstUsable(stem: string, extension: string, willDo: (path: string, stats: Stats) => boolean) {
  for (let number = 1; ; number++) {
    const path = `${stem}${number === 1 ? '' : `-${number}`}${extension}`
    const stats = lstatSync(path, { throwIfNoEntry: false })
    if (!stats || willDo(path, stats)) return { path, isFree: !stats }
  }
}
