// Reads whatever `import` is given as a stream of rows. The format is recognised by the content, or else by the name.

import { randomUUID } from 'node:crypto'
import { realpathSync } from 'node:fs'
import { basename, join } from 'node:path'
import { resolveUserPath } from '../hosts/node/paths.js'
import { MeshError, messageOf } from '../shared/errors.js'
import { type Input, MIB, nameOf, readBytes, unreadable } from './bytes.js'
import { decode, decodeBlocks, describeGuess } from './encoding.js'
import { MARKDOWN_NAME, notesIn, whyFileIsPrivate } from './folders/walk.js'
import { readJson } from './json/read.js'
import { withUnixLineEnds } from './line-ends.js'
import type { Notices } from './notices.js'
import { withCorrectionsLast } from './rows/corrections.js'
import type { DateOrder } from './rows/dates.js'
import type { Row } from './rows/row.js'
import { RowBuilder } from './rows/row-builder.js'
import { TextWindow } from './text-window.js'

const OPENS_AS_JSON = /^\s*(\/\/.*[\r\n]\s*)*(\[\s*)?\{\s*"|^\s*\[\s*\]\s*$/
const OPENS_AS_MARKDOWN = /^\s*(---\s*[\r\n]|#{1,6} |.+\r?\n={3})/
/** Data that was copied from a chat or a README with its code fence. */
const FENCED = /^(\s*)```\w*[ \t]*([\r\n].*[\r\n])```\s*$/s
/** An entry has 64 KiB. The rest is room for front matter and hidden text. */
const NOTE_BYTES = 2 * MIB
/** How much of a file decides whether its rows are meant to name their domains. */
const SAMPLE = { rows: 1000, characters: 4_000_000 }

export interface ReadOptions {
  /** The domain of rows that name none. */
  domain?: string
  encoding?: string
  dateOrder?: DateOrder
  /** With `false`, ignore files and the names of folders hold nothing back. */
  ignore?: boolean
  /** Also reads the rows that are marked as deleted, archived or the like. */
  includeDiscarded?: boolean
  /** Whether the input is to be read again afterwards. */
  isPreview?: boolean
  /** Called with the share of the input that has been read, from 0 to 1. A pipe has no such share. */
  onProgress?(share: number): void
}

export function readRows(input: Input, options: ReadOptions, notices: Notices): AsyncGenerator<Row> {
  return withCorrectionsLast((input.isFolder ? readFolder : readFile)(input, options, notices))
}

async function* readFile(input: Input, options: ReadOptions, notices: Notices): AsyncGenerator<Row> {
  const realPath = input.size === undefined ? undefined : realpathSync(resolveUserPath(input.path))
  const builder = new RowBuilder(nameOf(input.path), notices, {
    realPath,
    scope: realPath ?? randomUUID(),
    keptPrivate: realPath && options.ignore !== false ? whyFileIsPrivate(realPath) : undefined,
    dateOrder: options.dateOrder,
    includeDiscarded: options.includeDiscarded,
  })
  const rows = readAnyFormat(input, options, builder)
  try {
    const sample = await takeSample(rows)
    // Where other rows name a domain, a row without one is more likely a mistake.
    const namesDomains = sample.some((row) => 'draft' in row && row.draft.domain !== undefined)
    const domain = options.domain ?? (namesDomains ? undefined : 'general')
    for (const part of [sample, rows]) {
      for await (const row of part) {
        if (domain && !options.domain && lacksDomain(row)) {
          notices.add('No domain is named, so it is "general"; --domain gives another.')
        }
        if (input.size) options.onProgress?.(input.position / input.size)
        yield withDomain(row, domain)
      }
    }
  } finally {
    await rows.return(undefined)
  }
}

async function takeSample(rows: AsyncIterator<Row>): Promise<Row[]> {
  const sample: Row[] = []
  for (let characters = 0; sample.length < SAMPLE.rows && characters < SAMPLE.characters; ) {
    const next = await rows.next()
    if (next.done) break
    sample.push(next.value)
    characters += JSON.stringify(next.value).length
  }
  return sample
}

/** Reads a file in whichever format it has. The parsers of CSV, YAML and Markdown are loaded only when needed. */
async function* readAnyFormat(input: Input, options: ReadOptions, builder: RowBuilder): AsyncGenerator<Row> {
  const onGuess = (guess: string) => builder.notices.add(describeGuess(builder.file, guess))
  const textOf = (isPreview?: boolean) =>
    decodeBlocks(input.blocks(isPreview), { name: builder.file, encoding: options.encoding, onGuess })
  const open = (isPreview?: boolean) => new TextWindow(withUnixLineEnds(textOf(isPreview)))
  const whole = open(options.isPreview)
  try {
    await whole.fill()
    if (whole.hasAll && whole.text.trim() === '') return
    const isFenced = whole.hasAll && !MARKDOWN_NAME.test(input.path) && FENCED.test(whole.text)
    const window = isFenced ? new TextWindow(whole.text.replace(FENCED, '$1$2')) : whole

    const format = await formatOf(window.text, input.path)
    if (format === 'json') yield* readJson(window, () => open(true), builder)
    else if (format === 'csv') yield* (await import('./csv.js')).readCsv(window, builder)
    else {
      if (!whole.hasAll) throw tooLongForNote(builder.file)
      // A note is read again with its own line ends, which a code block keeps.
      const note = new TextWindow(textOf())
      await note.fill()
      const { readMarkdown } = await import('./markdown/note.js')
      yield readMarkdown(note.text, builder, input.size === undefined ? undefined : basename(input.path))
    }
  } finally {
    await whole.close()
  }
}

async function formatOf(start: string, path: string): Promise<'json' | 'csv' | 'markdown'> {
  if (OPENS_AS_JSON.test(start)) return 'json'
  if (MARKDOWN_NAME.test(path)) return 'markdown'
  if (/\.(csv|tsv|tab|psv)$/i.test(path)) return 'csv'

  const header = (await import('./csv.js')).findHeader(start)
  const isNamedJson = /\.(json|jsonl|ndjson)$/i.test(path)
  if (!isNamedJson && OPENS_AS_MARKDOWN.test(start) && header?.line !== 2) return 'markdown'
  if (header && (header.knownColumns > 1 || header.line === 1)) return 'csv'
  if (isNamedJson || /^[ \t]*\{\s*"/m.test(start)) return 'json'
  const advice = 'to import it as one note, name it .md or start it with a # heading'
  throw new MeshError(
    'INVALID_REQUEST',
    `${nameOf(path)} is not JSON, Markdown, or a table with a content column; ${advice}`,
  )
}

async function* readFolder({ path }: Input, options: ReadOptions, notices: Notices): AsyncGenerator<Row> {
  const { readMarkdown } = await import('./markdown/note.js')
  const { dateOrder, includeDiscarded } = options
  const { root, items } = listNotes(path, options.ignore !== false)
  for (const [index, { folders, name, skipped, keptPrivate }] of items.entries()) {
    options.onProgress?.(index / items.length)
    const file = join(path, ...folders, name)
    const realPath = join(root, ...folders, name)
    if (skipped) {
      yield { file, skipped, origin: MARKDOWN_NAME.test(name) ? realPath : undefined }
      continue
    }
    const builder = new RowBuilder(file, notices, { realPath, scope: root, keptPrivate, dateOrder, includeDiscarded })
    const row = await readNoteText(realPath, file, options.encoding, notices).then(
      (text) => readMarkdown(text, builder, name),
      (thrown) => builder.fault(1, messageOf(thrown)),
    )
    yield withDomain(row, (folders.join('/') || (options.domain ?? basename(resolveUserPath(path)))).normalize())
  }
}

async function readNoteText(
  realPath: string,
  file: string,
  encoding: string | undefined,
  notices: Notices,
): Promise<string> {
  const bytes = await readBytes(realPath, NOTE_BYTES)
  if (!bytes) throw tooLongForNote(file)
  return decode(bytes, {
    name: file,
    encoding,
    onGuess: (guess) => notices.add(`Not UTF-8, and read as ${guess}`, file),
  })
}

function listNotes(path: string, applyIgnoreRules: boolean) {
  try {
    const root = realpathSync(resolveUserPath(path))
    const items = notesIn(root, applyIgnoreRules)
    if (items.every(({ skipped }) => skipped === 'not Markdown' || skipped === 'hidden')) {
      throw new Error('it has no Markdown notes; other files are imported one at a time')
    }
    return { root, items }
  } catch (thrown) {
    throw thrown instanceof MeshError ? thrown : unreadable(path, thrown)
  }
}

function tooLongForNote(name: string): MeshError {
  return new MeshError('TOO_LARGE', `${name} is far longer than the 64 KiB of an entry; split it into several notes`)
}

function withDomain(row: Row, domain: string | undefined): Row {
  if (!('draft' in row && lacksDomain(row))) return row
  if (domain !== undefined) return { ...row, draft: { ...row.draft, domain } }
  // A correction takes the domain of what it corrects.
  if (row.draft.supersedes !== undefined) return row
  return { file: row.file, line: row.line, fault: 'missing field `domain`; add it, or give --domain' }
}

function lacksDomain(row: Row): boolean {
  return 'draft' in row && row.draft.domain === undefined
}
