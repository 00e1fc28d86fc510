// Reads a table as a spreadsheet or a person saves it. The header is the first line that names several fields, or else
// one, and the delimiter is the one under which that line names the most.

import { CsvError, type Options, parse } from 'csv-parse/sync'
import { MeshError } from '../errors.js'
import { withUnixLineEnds } from './encoding.js'
import { chooseNames, type Field, fieldOf, isBlank } from './fields.js'
import type { Sheet } from './sheet.js'

const DELIMITERS = [',', ';', '\t', '|']
const LINES_ABOVE_HEADER = 30
/** Excel's way to name the delimiter. */
const SEP_LINE = /^"?sep=(.)/i
/** A row that ends before one of these has lost its lesson, or perhaps the word that keeps it private. */
const NEVER_LEFT_OUT: (Field | undefined)[] = ['content', 'visibility', 'private', 'draft', 'public']

interface Header {
  line: number
  names: string[]
  /** How many fields of an entry it names. */
  fields: number
  dialect: Options
}

interface Cells {
  line: number
  /** Nothing if the quotes do not pair up. */
  cells: string[] | undefined
}

export function findHeader(text: string): Header | undefined {
  const lines = withUnixLineEnds(text).split('\n', LINES_ABOVE_HEADER)
  const [, stated] = text.trimStart().match(SEP_LINE) ?? []
  const candidates = lines.flatMap((source, index) =>
    (stated ? [stated] : DELIMITERS).flatMap((delimiter) => {
      const names = cellsOfLine(source, delimiter)?.map((name) => name.trim()) ?? []
      const chosen = chooseNames(names)
      const dialect = { delimiter, ltrim: source.includes(`${delimiter} `) }
      const named = names.slice(0, names.findLastIndex(Boolean) + 1)
      return chosen.has('content') ? { line: index + 1, names: named, fields: chosen.size, dialect } : []
    }),
  )
  const [first] = candidates.sort((a, b) => a.line - b.line || b.fields - a.fields)
  if (!first) return undefined
  // A cell may hold a table of its own.
  const isInCell = ({ line }: Header) => endsInQuotes(lines.slice(first.line, line - 1).join('\n'))
  return candidates.find((it) => it.fields > 1 && !isInCell(it)) ?? first
}

function endsInQuotes(rows: string): boolean {
  const quoted = [...rows.matchAll(/(?:^|[,;\t|]) *"[^"]*(?:""[^"]*)*("?)/gm)]
  return quoted.at(-1)?.[1] === ''
}

export function readCsv(text: string, sheet: Sheet): void {
  const header = findHeader(text)
  if (!header) {
    const advice = 'its first row must name the columns, as in domain,title,content'
    throw new MeshError('INVALID_REQUEST', `${sheet.file} has no column named content, text or body; ${advice}`)
  }
  const lines = withUnixLineEnds(text).split('\n')
  for (const [index, source] of lines.slice(0, header.line - 1).entries()) {
    if (/[\p{L}\p{N}]/u.test(source) && !SEP_LINE.test(source)) {
      sheet.notices.add('Skipped above the header', `line ${index + 1}`)
    }
  }
  readRows(records(lines.slice(header.line).join('\n'), header), header, sheet)
}

function readRows(rows: Cells[], { names }: Header, sheet: Sheet): void {
  const columns = columnNames(names, sheet.file)
  const lastNeeded = names.findLastIndex((name) => NEVER_LEFT_OUT.includes(fieldOf(name)))
  // A short row may have left out its last cells. After broken quotes, it is more likely a piece of someone's text.
  let shortest = lastNeeded + 1
  for (const { line, cells } of rows) {
    if (!cells) {
      sheet.reject(line, 'a quote opens here and is not closed; inside quotes, write a quote twice')
      shortest = names.length
    } else if (cells.every(isBlank) || names.every((name, index) => name === cells[index]?.trim())) {
      // An empty row, or the header again in files that were joined.
    } else if (cells.length < shortest || !cells.slice(names.length).every(isBlank)) {
      const advice = cells.length < shortest ? 'add the missing ones' : 'put text that has the delimiter in quotes'
      sheet.reject(line, `the header has ${names.length} cells, and this row ${cells.length}; ${advice}`)
    } else {
      if (cells.length < names.length) sheet.notices.add('Took the missing last cells as empty', `line ${line}`)
      sheet.addTyped(line, Object.fromEntries(columns.map((name, index) => [name, cells[index]])))
    }
  }
}

/** One for each column, and no two the same. */
function columnNames(names: string[], file: string): string[] {
  return names.map((name, index) => {
    const isRepeat = names.slice(0, index).some((earlier) => earlier.toLowerCase() === name.toLowerCase())
    if (isRepeat && fieldOf(name)) {
      throw new MeshError('INVALID_REQUEST', `${file} has two columns named ${name}; rename or remove one`)
    }
    return isRepeat || name === '' ? `column ${index + 1}` : name
  })
}

/** Parses strictly up to a fault, gives that one line a second chance, and goes on from the next. */
function records(body: string, header: Header): Cells[] {
  const found: Cells[] = []
  let rest = Buffer.from(`${body}\n`)
  let line = header.line + 1
  while (rest.length > 0) {
    let parsed = 0
    const keep = (cells: string[], { bytes }: { bytes: number }) => {
      found.push({ line, cells })
      line += cells.join('').split('\n').length
      parsed = bytes
      return null
    }
    if (attempt(rest, { ...header.dialect, on_record: keep })) break
    const end = rest.indexOf('\n', parsed)
    found.push({ line: line++, cells: cellsOfLine(rest.toString('utf8', parsed, end), header.dialect.delimiter) })
    rest = rest.subarray(end + 1)
  }
  return found
}

/** Allows spaces around quotes, or else quotes that are part of the text, as in `a 5" disk`. */
function cellsOfLine(source: string, delimiter: Options['delimiter']): string[] | undefined {
  return (attempt(source, { delimiter, trim: true }) ?? attempt(source, { delimiter, relax_quotes: true }))?.[0]
}

function attempt(source: Buffer | string, options: Options): string[][] | undefined {
  try {
    return parse(source, { ...options, record_delimiter: '\n', relax_column_count: true })
  } catch (thrown) {
    if (thrown instanceof CsvError) return undefined
    throw thrown
  }
}
