// Writes a Markdown export, for its owner alone, since it may hold private entries. It never writes through a link
// inside the folder, and loses no text that is there.

import {
  closeSync,
  lstatSync,
  mkdirSync,
  openSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  type Stats,
  writeFileSync,
} from 'node:fs'
import { join } from 'node:path'
import type { ExportedEntry } from '../../api.generated.js'
import { onDisk } from '../../hosts/node/disk.js'
import { splitFrontMatter } from '../markdown/front-matter.js'
import { toMarkdown } from '../markdown/note.js'
import { foldersOf, ID_DIGITS, idInName, stemOf } from './names.js'

/**
 * Writes a note for each entry, and returns their number. An identical note stays, and a name that is taken gets a
 * number.
 */
export async function writeNotes(
  root: string,
  entries: AsyncIterable<ExportedEntry>,
  agentId: string,
): Promise<number> {
  onDisk(`create the folder ${root}`, () => mkdirSync(root, { recursive: true, mode: 0o700 }))
  let written = 0
  for await (const entry of entries) {
    const note = Buffer.from(toMarkdown(entry, agentId))
    onDisk(`write a note in ${root}`, () => {
      const folder = foldersOf(entry.domain).reduce(ensureFolder, root)
      writeNote(note, join(folder, stemOf(entry)))
    })
    written++
  }
  return written
}

/**
 * Adds `retracted: true` to the notes that an earlier export wrote for these entries, so that an import does not bring
 * them back. They are not deleted, since their owner may have added to them. It gives the number of notes changed.
 */
export async function markRetracted(root: string, ids: AsyncIterable<string>): Promise<number> {
  const idsByPrefix = new Map<string, string>()
  for await (const id of ids) idsByPrefix.set(id.slice(0, ID_DIGITS), id)
  if (idsByPrefix.size === 0) return 0
  return onDisk(`mark the retracted notes in ${root}`, () => markIn(root, idsByPrefix))
}

function markIn(folder: string, idsByPrefix: Map<string, string>): number {
  let marked = 0
  for (const item of readdirSync(folder, { withFileTypes: true })) {
    const path = join(folder, item.name)
    const id = idsByPrefix.get(idInName(item.name) ?? '')
    if (item.isDirectory() && !item.name.startsWith('.')) marked += markIn(path, idsByPrefix)
    else if (item.isFile() && id && markNote(path, id)) marked++
  }
  return marked
}

function markNote(path: string, id: string): boolean {
  const text = readFileSync(path, 'utf8')
  const note = splitFrontMatter(text)
  if ('fault' in note || !('domain' in note.matter) || 'retracted' in note.matter) return false
  // The first exports wrote only the start of the id, in the note's name.
  if ((note.matter.id ?? id) !== id) return false
  const temporary = `${path}.${process.pid}.partial`
  writeFileSync(temporary, text.replace(/---[ \t]*(\r?\n)/, '$&retracted: true$1'), { flag: 'wx', mode: 0o600 })
  renameSync(temporary, path)
  return true
}

function ensureFolder(parent: string, name: string): string {
  const { path, isFree } = firstUsable(join(parent, name), '', (_, stats) => stats.isDirectory())
  if (isFree) mkdirSync(path, { mode: 0o700 })
  return path
}

function writeNote(note: Buffer, stem: string): void {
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

/** Returns the first of `stem`, `stem-2`, `stem-3` and so on that is free or can be reused. */
function firstUsable(stem: string, extension: string, isReusable: (path: string, stats: Stats) => boolean) {
  for (let number = 1; ; number++) {
    const path = `${stem}${number === 1 ? '' : `-${number}`}${extension}`
    const stats = lstatSync(path, { throwIfNoEntry: false })
    if (!stats || isReusable(path, stats)) return { path, isFree: !stats }
  }
}
