// The YAML at the top of a Markdown note. Front matter that cannot be read is a fault and never content, since it may
// say that the note is private.

import { parse, Scalar, stringify, YAMLError } from 'yaml'
import { messageOf } from '../../shared/errors.js'
import { type Fields, isFields } from '../rows/values.js'

const TOML = /^\s*\+\+\+[ \t]*\r?\n/
const OPENING = /^\s*---[ \t]*\r?\n/
const CLOSING = /(?<=^|\n)(?:---|\.\.\.)[ \t]*(?:\r?\n|$)/
/** Tells YAML from the prose of a note that merely opens with a horizontal rule. */
const HAS_FIELDS = /^[ \t]*["']?[\p{L}\w-]+["']? ?:/mu
const MAX_BLOCKS = 16

export interface Note {
  /** Values are text or null, so that `title: 1.10` keeps its zero. */
  matter: Fields
  body: string
}

interface Fault {
  line: number
  fault: string
}

export function splitFrontMatter(text: string): Note | Fault {
  const withoutMatter = { matter: {}, body: text }
  if (TOML.test(text)) return { line: 1, fault: 'the front matter is TOML; write it as YAML, between lines of ---' }
  const [opening] = text.match(OPENING) ?? []
  if (!opening) return withoutMatter

  const rest = text.slice(opening.length)
  const closing = CLOSING.exec(rest)
  if (!closing) {
    const [first = ''] = rest.trimStart().split('\n', 1)
    return HAS_FIELDS.test(first)
      ? { line: 1, fault: 'the front matter is never closed; end it with ---' }
      : withoutMatter
  }
  const source = rest.slice(0, closing.index)
  const body = rest.slice(closing.index + closing[0].length)
  if (source.trim() === '') return { matter: {}, body }
  if (!HAS_FIELDS.test(source)) return withoutMatter
  const parsed = parseYaml(source, opening.split('\n').length)
  return 'fault' in parsed ? parsed : { ...parsed, body }
}

/** Takes off the blocks that follow the first, as when a tool has put its own front matter above the author's. */
export function splitFurtherBlocks(body: string): { blocks: Fields[]; body: string } {
  const blocks: Fields[] = []
  let rest = body
  while (blocks.length < MAX_BLOCKS) {
    const note = splitFrontMatter(rest)
    // What does not parse may be prose between two rules. It stays in the text, where marks are looked for too.
    if ('fault' in note || Object.keys(note.matter).length === 0) break
    blocks.push(note.matter)
    rest = note.body
  }
  return { blocks, body: rest }
}

/** Writes a note with front matter. Each value takes one line, so that none can close the front matter. */
export function withFrontMatter(matter: Fields, body: string): string {
  const style = { lineWidth: 0, blockQuote: false, doubleQuotedAsJSON: true }
  return `---\n${stringify(matter, quoteInvisibles, style)}---\n${body}`
}

function parseYaml(source: string, firstLine: number): { matter: Fields } | Fault {
  try {
    const matter: unknown = parse(source, {
      schema: 'failsafe',
      customTags: ['null'],
      prettyErrors: false,
      logLevel: 'error',
    })
    if (!isFields(matter)) throw new Error('it is no list of names and values')
    if (containsItself(matter)) throw new Error('an alias is inside its own anchor')
    return { matter }
  } catch (thrown) {
    const before = source.slice(0, thrown instanceof YAMLError ? thrown.pos[0] : 0)
    return {
      line: firstLine + before.split('\n').length - 1,
      fault: `the front matter is not YAML (${messageOf(thrown)}); a value with a colon or another sign needs quotes`,
    }
  }
}

function containsItself(value: unknown, ancestors: unknown[] = []): boolean {
  if (typeof value !== 'object' || value === null) return false
  return ancestors.includes(value) || Object.values(value).some((part) => containsItself(part, [...ancestors, value]))
}

function quoteInvisibles(_name: unknown, value: unknown): unknown {
  const hasAny = typeof value === 'string' && /[\p{C}\u2028\u2029]/u.test(value)
  return hasAny ? Object.assign(new Scalar(value), { type: Scalar.QUOTE_DOUBLE }) : value
}
