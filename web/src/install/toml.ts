// Edits TOML a statement at a time. The parser gives no positions, so a statement is the fewest lines that parse alone.

import { isDeepStrictEqual } from 'node:util'
import { parse, stringify, TomlError } from 'smol-toml'
import { type Format, isTable, lineEndOf, type Place, type Table } from './format.js'

interface Statement {
  /** With its line end. */
  source: string
  kind: 'header' | 'pair' | 'comment' | 'blank'
  /** The whole path of what it defines. A comment or a blank line has none. */
  path: string[]
}

export const toml: Format = {
  parse(text) {
    try {
      return parse(text, { integersAsBigInt: 'asNeeded' })
    } catch (thrown) {
      if (!(thrown instanceof TomlError)) throw thrown
      // The rest of its message quotes the file, which may have other servers' keys in it.
      const [cause] = thrown.message.replace('Invalid TOML document: ', '').split('\n')
      throw new Error(`line ${thrown.line} is not valid TOML: ${cause}`)
    }
  },

  set: (text, place, fields) => withLastLineEnded(text, (ended) => set(ended, place, fields)),
  remove: (text, place) => withLastLineEnded(text, (ended) => remove(ended, place)),
  show: ([section, name], entry) => stringify({ [section]: { [name]: entry } }).trim(),
}

function set(text: string, place: Place, fields: Table): string {
  const eol = lineEndOf(text)
  const statements = statementsOf(text)
  const entry = place.reduce<Table>((table, key) => (isTable(table[key]) ? table[key] : {}), toml.parse(text))
  const header = statements.find(({ kind, path }) => kind === 'header' && isDeepStrictEqual(path, place))
  if (!header) {
    // An entry that is written inline or with dotted keys becomes a table.
    const rest = remove(text, place)
    return `${rest}${rest && eol}${toml.show(place, { ...entry, ...fields }).replaceAll('\n', eol)}${eol}`
  }
  for (const [key, value] of Object.entries(fields)) {
    if (isDeepStrictEqual(entry[key], value)) continue
    const pair = stringify({ [key]: value }).trim()
    const old = statements.find(({ path }) => isDeepStrictEqual(path, [...place, key]))
    if (old) old.source = (/^[ \t]*/.exec(old.source)?.[0] ?? '') + pair + afterValue(old.source)
    else header.source += pair + eol
  }
  return statements.map(({ source }) => source).join('')
}

/** Comments stay, and the blank line above a header goes with it. */
function remove(text: string, place: Place): string {
  const [section] = place
  const statements = statementsOf(text)
  if (statements.some(({ kind, path }) => kind === 'pair' && isDeepStrictEqual(path, [section]))) {
    throw new Error(`${section} is an inline table, where each server needs a [${section}.NAME] of its own`)
  }

  const ours = (statement?: Statement) => place.every((key, depth) => statement?.path[depth] === key)
  const spacer = ({ kind }: Statement, next?: Statement) => kind === 'blank' && next?.kind === 'header' && ours(next)
  return statements
    .filter((statement, index) => !ours(statement) && !spacer(statement, statements[index + 1]))
    .map(({ source }) => source)
    .join('')
}

function statementsOf(text: string): Statement[] {
  const statements: Statement[] = []
  let table: string[] = []
  let source = ''
  for (const line of text.split(/(?<=\n)/)) {
    source += line
    if (!parses(source)) continue
    const start = source.trimStart()
    if (start === '' || start.startsWith('#')) {
      statements.push({ source, kind: start === '' ? 'blank' : 'comment', path: [] })
    } else if (start.startsWith('[')) {
      table = pathOf(toml.parse(source))
      statements.push({ source, kind: 'header', path: table })
    } else {
      statements.push({ source, kind: 'pair', path: [...table, ...keysOf(source)] })
    }
    source = ''
  }
  return statements
}

/** Of a pair. A key in quotes may have an equals sign of its own. */
function keysOf(pair: string): string[] {
  const candidates = [...pair.matchAll(/=/g)].map(({ index }) => `${pair.slice(0, index)}= 0`)
  return pathOf(toml.parse(candidates.find(parses) ?? ''))
}

/** The keys of a document that defines one thing. */
function pathOf(value: unknown): string[] {
  const [only] = isTable(value) ? Object.entries(value) : []
  return only ? [only[0], ...pathOf(only[1])] : []
}

/** A pair's comment and line end. */
function afterValue(pair: string): string {
  const end = [...pair.matchAll(/[ \t]*(#|\r?\n)/g)].find(({ index }) => parses(pair.slice(0, index)))
  return pair.slice(end?.index ?? pair.length)
}

function parses(text: string): boolean {
  try {
    toml.parse(text)
    return true
  } catch {
    return false
  }
}

/** A file that had no final line end has none afterwards. */
function withLastLineEnded(text: string, edit: (text: string) => string): string {
  return /[^\n]$/.test(text) ? edit(text + lineEndOf(text)).replace(/\r?\n$/, '') : edit(text)
}
