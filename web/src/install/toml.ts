// Edits TOML a statement at a time. The parser gives no positions, so a statement is the fewest lines that parse alone.

import { isDeepStrictEqual } from 'node:util'
import { parse, stringify, TomlError } from 'smol-toml'
import { type EntryPath, type Format, isTable, lineEndOf, type Table } from './format.js'

interface Statement {
  /** The statement's text, with its line end. */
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

  set: (text, entryPath, fields) => withLastLineEnded(text, (ended) => set(ended, entryPath, fields)),
  remove: (text, entryPath) => withLastLineEnded(text, (ended) => remove(ended, entryPath)),
  show: ([section, name], entry) => stringify({ [section]: { [name]: entry } }).trim(),
}

function set(text: string, entryPath: EntryPath, fields: Table): string {
  const eol = lineEndOf(text)
  const statements = statementsOf(text)
  const entry = entryPath.reduce<Table>((table, key) => (isTable(table[key]) ? table[key] : {}), toml.parse(text))
  const header = statements.find(({ kind, path }) => kind === 'header' && isDeepStrictEqual(path, entryPath))
  if (!header) {
    // An entry that is written inline or with dotted keys becomes a table.
    const rest = remove(text, entryPath)
    return `${rest}${rest && eol}${toml.show(entryPath, { ...entry, ...fields }).replaceAll('\n', eol)}${eol}`
  }
  for (const [key, value] of Object.entries(fields)) {
    if (isDeepStrictEqual(entry[key], value)) continue
    const pair = stringify({ [key]: value }).trim()
    const old = statements.find(({ path }) => isDeepStrictEqual(path, [...entryPath, key]))
    if (old) old.source = (/^[ \t]*/.exec(old.source)?.[0] ?? '') + pair + afterValue(old.source)
    else header.source += pair + eol
  }
  return statements.map(({ source }) => source).join('')
}

/** Removes the entry's statements, and the blank line above its header. Comments stay. */
function remove(text: string, entryPath: EntryPath): string {
  const [section] = entryPath
  const statements = statementsOf(text)
  if (statements.some(({ kind, path }) => kind === 'pair' && isDeepStrictEqual(path, [section]))) {
    throw new Error(`${section} is an inline table, where each server needs a [${section}.NAME] of its own`)
  }

  const isOfEntry = (statement?: Statement) => entryPath.every((key, depth) => statement?.path[depth] === key)
  const isSpacer = ({ kind }: Statement, next?: Statement) =>
    kind === 'blank' && next?.kind === 'header' && isOfEntry(next)
  return statements
    .filter((statement, index) => !isOfEntry(statement) && !isSpacer(statement, statements[index + 1]))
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

/** Returns the dotted key of a pair. A key in quotes may contain an equals sign, so each one is tried as its end. */
function keysOf(pair: string): string[] {
  const candidates = [...pair.matchAll(/=/g)].map(({ index }) => `${pair.slice(0, index)}= 0`)
  return pathOf(toml.parse(candidates.find(parses) ?? ''))
}

/** Returns the path of keys in a document that defines only one thing. */
function pathOf(value: unknown): string[] {
  const [only] = isTable(value) ? Object.entries(value) : []
  return only ? [only[0], ...pathOf(only[1])] : []
}

/** Returns what follows a pair's value: its comment and its line end. */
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

/** Runs an edit that needs every line to be ended. A file that had no final line end has none afterwards. */
function withLastLineEnded(text: string, edit: (text: string) => string): string {
  return /[^\n]$/.test(text) ? edit(text + lineEndOf(text)).replace(/\r?\n$/, '') : edit(text)
}
