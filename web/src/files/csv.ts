// Reads a table as a spreadsheet or a person saves it, with any of four delimiters and perhaps a title above its header.
//
// The header is the first line that has a column for the content and at least one other column that we know, such as
// `domain`. Failing that, it is the first line with a column for the content. The delimiter is the one that splits that
// line into the most known columns.

import { CsvError, type Options, parse } from 'csv-parse/sync'
import { MeshError } from '../shared/errors.js'
import { countLineEnds } from './line-ends.js'
import { isDiscardName } from './rows/discarded.js'
import { chooseNames, fieldOf, isPrivacyColumn } from './rows/fields.js'
import type { Row } from './rows/row.js'
import type { RowBuilder } from './rows/row-builder.js'
import { isBlank } from './rows/values.js'
import { MAX_ROW_CHARACTERS, type TextWindow } from './text-window.js'

const DELIMITERS = [',', ';', '\t', '|']
const MAX_HEADER_LINE = 30
/** Matches the line with which Excel names the delimiter. */
const SEP_LINE = /^"?sep=(.)/i
/** Matches a quote at the start of a cell, the cell's text with its doubled quotes, and the closing quote if there is one. */
const QUOTED_CELL = /(?:^|[,;\t|]) *"[^"]*(?:""[^"]*)*(?<closingQuote>"?)/gm

interface Header {
  line: number
  names: string[]
  /** How many of its columns are fields of an entry, or say whether a row is private. */
  knownColumns: number
  dialect: Options
}

interface Cells {
  line: number
  /** The cells, or nothing if the quotes do not pair up. */
  cells: string[] | undefined
}

/** Finds the header in the start of a file, which must have Unix line ends. */
export function findHeader(text: string): Header | undefined {
  const lines = text.split('\n', MAX_HEADER_LINE)
  const [, stated] = text.trimStart().match(SEP_LINE) ?? []
  const candidates = lines.flatMap((source, index) =>
    (stated ? [stated] : DELIMITERS).flatMap((delimiter) => {
      const names = cellsOfLine(source, delimiter)?.map((name) => name.trim()) ?? []
      const chosen = chooseNames(names)
      const dialect = { delimiter, ltrim: source.includes(`${delimiter} `) }
      const named = names.slice(0, names.findLastIndex(Boolean) + 1)
      const knownColumns = chosen.size + names.filter(isPrivacyColumn).length
      return chosen.has('content') ? { line: index + 1, names: named, knownColumns, dialect } : []
    }),
  )
  const [first] = candidates.sort((a, b) => a.line - b.line || b.knownColumns - a.knownColumns)
  if (!first) return undefined
  // A cell may hold a table of its own.
  const isInCell = ({ line }: Header) => endsInQuotes(lines.slice(first.line, line - 1).join('\n'))
  return candidates.find((header) => header.knownColumns > 1 && !isInCell(header)) ?? first
}

/** Whether the text stops inside a quoted cell. */
function endsInQuotes(rows: string): boolean {
  return [...rows.matchAll(QUOTED_CELL)].at(-1)?.groups?.closingQuote === ''
}

export async function* readCsv(window: TextWindow, builder: RowBuilder): AsyncGenerator<Row> {
  const header = findHeader(window.text.slice(window.at))
  if (!header) {
    const advice = 'its first row must name the columns, as in domain,title,content'
    throw new MeshError('INVALID_REQUEST', `${builder.file} has no column named content, text or body; ${advice}`)
  }
  for (const [index, source] of window.text.slice(window.at).split('\n', header.line).entries()) {
    if (index + 1 < header.line && /[\p{L}\p{N}]/u.test(source) && !SEP_LINE.test(source)) {
      builder.notices.add('Skipped above the header', `line ${index + 1}`)
    }
    window.advance(Math.min(window.at + source.length + 1, window.text.length))
  }
  yield* readRows(streamRecords(window, header), header, builder)
}

async function* readRows(rows: AsyncIterable<Cells>, { names }: Header, builder: RowBuilder): AsyncGenerator<Row> {
  const columns = columnNames(names, builder.file)
  // A short row may have left out its last cells. After broken quotes, it is more likely a piece of someone's text.
  let minCells = names.findLastIndex(isRequiredColumn) + 1
  for await (const { line, cells } of rows) {
    if (!cells) {
      yield builder.fault(line, 'a quote opens here and is not closed; inside quotes, write a quote twice')
      minCells = names.length
    } else if (cells.every(isBlank) || names.every((name, index) => name === cells[index]?.trim())) {
      // An empty row, or the header again in files that were joined.
    } else if (cells.length < minCells || !cells.slice(names.length).every(isBlank)) {
      const advice = cells.length < minCells ? 'add the missing ones' : 'put text that has the delimiter in quotes'
      yield builder.fault(line, `the header has ${names.length} cells, and this row ${cells.length}; ${advice}`)
    } else {
      if (cells.length < names.length) builder.notices.add('Took the missing last cells as empty', `line ${line}`)
      yield builder.draft(line, Object.fromEntries(columns.map((name, index) => [name, cells[index]])))
    }
  }
}

/** Whether a row may not end before this column, because it would lack its lesson or a cell that keeps it private. */
function isRequiredColumn(name: string): boolean {
  return fieldOf(name) === 'content' || fieldOf(name) === 'visibility' || isPrivacyColumn(name) || isDiscardName(name)
}

/** Returns a distinct name for each column. */
function columnNames(names: string[], file: string): string[] {
  return names.map((name, index) => {
    const isRepeat = names.slice(0, index).some((earlier) => earlier.toLowerCase() === name.toLowerCase())
    if (isRepeat && fieldOf(name)) {
      throw new MeshError('INVALID_REQUEST', `${file} has two columns named ${name}; rename or remove one`)
    }
    return isRepeat || name === '' ? `column ${index + 1}` : name
  })
}

/** Parses a window of whole lines at a time. */
async function* streamRecords(window: TextWindow, { dialect }: Header): AsyncGenerator<Cells> {
  for (await window.fill(); !window.isAtEnd; await window.fill()) {
    const end = window.hasAll ? window.text.length : window.text.lastIndexOf('\n')
    const { found, nextLine } = parseRecords(window.text.slice(window.at, end), window.line, dialect, window.hasAll)
    if (found.length === 0 || end < window.at) {
      const cause = `the row that starts on line ${window.line} has over ${MAX_ROW_CHARACTERS} characters`
      throw new MeshError('TOO_LARGE', `${cause}; shorten or split it, or close its quotes`)
    }
    window.advanceToLine(nextLine)
    yield* found
  }
}

/**
 * Parses strictly up to a fault, gives that one line a second chance, and goes on from the next. Unless the lines are the
 * last of the file, it stops before a row whose quotes are still open, since they may close in the lines that follow.
 */
function parseRecords(lines: string, firstLine: number, dialect: Options, isLast: boolean) {
  const found: Cells[] = []
  let rest = Buffer.from(`${lines}\n`)
  let line = firstLine
  while (rest.length > 0) {
    let parsed = 0
    const keep = (cells: string[], { bytes }: { bytes: number }) => {
      found.push({ line, cells })
      line += countLineEnds(cells.join('')) + 1
      parsed = bytes
      return null
    }
    const outcome = tryParse(rest, { ...dialect, on_record: keep })
    if (!(outcome instanceof CsvError) || (outcome.code === 'CSV_QUOTE_NOT_CLOSED' && !isLast)) break
    const end = rest.indexOf('\n', parsed)
    found.push({ line: line++, cells: cellsOfLine(rest.toString('utf8', parsed, end), dialect.delimiter) })
    rest = rest.subarray(end + 1)
  }
  return { found, nextLine: line }
}

/** Parses one line leniently: with spaces around quotes, or else with quotes in the text, as in `a 5" disk`. */
function cellsOfLine(source: string, delimiter: Options['delimiter']): string[] | undefined {
  const trimmed = tryParse(source, { delimiter, trim: true })
  const rows = trimmed instanceof CsvError ? tryParse(source, { delimiter, relax_quotes: true }) : trimmed
  return rows instanceof CsvError ? undefined : rows[0]
}

function tryParse(source: Buffer | string, options: Options): string[][] | CsvError {
  try {
    return parse(source, { ...options, record_delimiter: '\n', relax_column_count: true })
  } catch (thrown) {
    if (thrown instanceof CsvError) return thrown
    throw thrown
  }
}
