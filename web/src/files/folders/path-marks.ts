// What the name of a file or a folder says about the notes in it.

import { existsSync, readdirSync } from 'node:fs'
import { basename, dirname, join } from 'node:path'
import { idInName } from '../export/names.js'

export interface PathMark {
  /** The reason, worded to follow "Skipped as". */
  reason: string
  /** Such notes are their owner's, so they are imported for the owner alone, and not left out. */
  isPrivate?: boolean
}

/** Vaults number and prefix their folders to sort them, as in `_archive` and `04 - Archive`. */
const SORTING_PREFIX = /^[^\p{L}]*(?:z+[ _-]+)?/iu

const FOLDERS: [name: RegExp, mark: PathMark][] = [
  [
    /^(node_modules|bower_components|jspm_packages|(site|dist)-packages|pypackages__|venv)$/,
    { reason: 'installed packages' },
  ],
  [/^(vendor|vendored|third[_-]?party)$/, { reason: "other people's code" }],
  [/^(trash|trashed|trash-\d+|recycle[. ]?bin|recycle|deleted( items| notes)?|recently deleted)$/, { reason: 'trash' }],
  [/^(archives?|archived|attic|deprecated|superseded|obsolete|outdated|rejected|discarded)$/, { reason: 'archived' }],
  [/^(private|personal|confidential|drafts)$/, { reason: 'named as private', isPrivate: true }],
]

const FILES: [name: RegExp, mark: PathMark][] = [
  [/\.local\.\w+$|^agents\.override\.md$/, { reason: "one person's local notes" }],
  [/\.(bak|old|orig|backup)\.\w+$|\.sync-conflict-\d|conflicted copy/, { reason: 'old copies' }],
  [/(^|\.)(private|personal|confidential)\.\w+$/, { reason: 'named as private', isPrivate: true }],
]

export function markOfFolder(path: string): PathMark | undefined {
  const name = basename(path).toLowerCase()
  // A Python or conda environment can have any name.
  if (existsSync(join(path, 'pyvenv.cfg')) || existsSync(join(path, 'conda-meta')))
    return { reason: 'installed packages' }
  if (name === 'pods' && existsSync(join(dirname(path), 'Podfile'))) return { reason: 'installed packages' }
  if (basename(dirname(path)) === 'logseq' && /^(bak|version-files)$/.test(name)) return { reason: 'old copies' }
  const [, mark] = FOLDERS.find(([pattern]) => pattern.test(name.replace(SORTING_PREFIX, ''))) ?? []
  return mark && !isExported(path) ? mark : undefined
}

export function markOfNote(name: string): PathMark | undefined {
  return FILES.find(([pattern]) => pattern.test(name.toLowerCase()))?.[1]
}

/** Whether a folder holds only exported notes. It is then named after a domain, which may well be `archive`. */
function isExported(path: string): boolean {
  try {
    const items = readdirSync(path, { withFileTypes: true }).filter(({ name }) => !name.startsWith('.'))
    return (
      items.length > 0 &&
      items.every((item) => (item.isDirectory() ? isExported(join(path, item.name)) : idInName(item.name)))
    )
  } catch {
    return false
  }
}
