// Reads whatever `import` is given into rows. A format is told by the content first, and then by the name.

import { statSync } from 'node:fs'
import { basename, extname, join } from 'node:path'
import { MeshError, messageOf } from '../errors.js'
import { expand } from '../node/disk.js'
import { nameOf, readBytes, unreadable } from './bytes.js'
import { decode } from './encoding.js'
import { readJson } from './json.js'
import { MARKDOWN_NAME, notesIn } from './notes-in.js'
import { isRecord } from './record.js'
import { Notices, type Row, Sheet } from './sheet.js'

const OPENS_AS_JSON = /^\s*(\/\/.*[\r\n]\s*)*(\[\s*)?\{\s*"|^\s*\[\s*\]\s*$/
const OPENS_AS_MARKDOWN = /^\s*(---\s*[\r\n]|#{1,6} |.+\r?\n={3})/
/** Data that was copied from a chat or a README with its code fence. */
const FENCED = /^(\s*)```\w*[ \t]*([\r\n].*[\r\n])```\s*$/s

export interface ReadOptions {
  /** For rows that name none. */
  domain?: string
  encoding?: string
}

/** `-` is stdin. */
export async function readRows(path: string, options: ReadOptions): Promise<{ rows: Row[]; notices: string[] }> {
  const notices = new Notices()
  const rows = await (isFolder(path) ? readFolder : readFile)(path, options, notices)
  return { rows, notices: notices.lines() }
}

async function readFile(path: string, { domain, encoding }: ReadOptions, notices: Notices): Promise<Row[]> {
  const sheet = new Sheet(nameOf(path), notices)
  const { text, notice } = decode(await readBytes(path), sheet.file, encoding)
  if (notice) notices.add(notice)
  if (text.trim() !== '') await readAnyFormat(text, path, sheet)

  // Where other rows name a domain, a row without one is more likely a mistake.
  const namesDomains = sheet.rows.some((row) => 'entry' in row && row.entry.domain !== undefined)
  if (!domain && !namesDomains && sheet.rows.some(lacksDomain)) {
    notices.add('No domain is named, so it is "general"; --domain gives another.')
  }
  return withDomain(sheet.rows, domain ?? (namesDomains ? undefined : 'general'))
}

/** The parsers of CSV and YAML are loaded only for a file that needs them. */
async function readAnyFormat(text: string, path: string, sheet: Sheet): Promise<void> {
  const asMarkdown = async () =>
    (await import('./markdown.js')).readMarkdown(text, sheet, path === '-' ? undefined : titleOf(path))
  const data = MARKDOWN_NAME.test(path) ? text : text.replace(FENCED, '$1$2')
  if (OPENS_AS_JSON.test(data)) return readJson(data, sheet)
  if (MARKDOWN_NAME.test(path)) return asMarkdown()

  const { findHeader, readCsv } = await import('./csv.js')
  const header = findHeader(data)
  if (/\.(csv|tsv|tab|psv)$/i.test(path)) return readCsv(data, sheet)
  const isNamedJson = /\.(json|jsonl|ndjson)$/i.test(path)
  if (!isNamedJson && OPENS_AS_MARKDOWN.test(text) && header?.line !== 2) return asMarkdown()
  if (header && (header.fields > 1 || header.line === 1)) return readCsv(data, sheet)
  if (isNamedJson || /^\s*\{\s*"/m.test(data)) return readJson(data, sheet)
  const advice = 'to import it as one note, name it .md or start it with a # heading'
  throw new MeshError(
    'INVALID_REQUEST',
    `${sheet.file} is not JSON, Markdown, or a table with a content column; ${advice}`,
  )
}

async function readFolder(path: string, { domain, encoding }: ReadOptions, notices: Notices): Promise<Row[]> {
  const { readMarkdown } = await import('./markdown.js')
  const rows: Row[] = []
  for (const { folders, name } of listNotes(path, notices)) {
    const sheet = new Sheet(join(path, ...folders, name), notices)
    try {
      const { text, notice } = decode(await readBytes(sheet.file), sheet.file, encoding)
      if (notice) notices.add('Not UTF-8, and read as Windows-1252', sheet.file)
      readMarkdown(text, sheet, titleOf(name))
    } catch (thrown) {
      sheet.reject(1, messageOf(thrown))
    }
    const place = folders.join('/') || (domain ?? basename(expand(path)))
    rows.push(...withDomain(sheet.rows, place.normalize()))
  }
  return rows
}

function listNotes(path: string, notices: Notices) {
  try {
    const notes = [...notesIn(expand(path), notices)]
    if (notes.length === 0) throw new Error('it has no Markdown notes; other files are imported one at a time')
    return notes
  } catch (thrown) {
    throw unreadable(path, thrown)
  }
}

function withDomain(rows: Row[], domain: string | undefined): Row[] {
  return rows.map((row) => {
    if (!('entry' in row && lacksDomain(row))) return row
    if (domain !== undefined) return { ...row, entry: { ...row.entry, domain } }
    return { file: row.file, line: row.line, fault: 'missing field `domain`; add it, or give --domain' }
  })
}

function lacksDomain(row: Row): boolean {
  return 'entry' in row && !isRecord(row.entry) && row.entry.domain === undefined
}

/** macOS keeps the accents of a name as separate characters. */
function titleOf(path: string): string {
  return basename(path, extname(path)).normalize()
}

function isFolder(path: string): boolean {
  try {
    return path !== '-' && statSync(expand(path)).isDirectory()
  } catch (thrown) {
    throw unreadable(path, thrown)
  }
}
