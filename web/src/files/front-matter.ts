// The YAML at the top of a Markdown note. Front matter that cannot be read is a fault and never content, since it may
// say that the note is private.

import { parseDocument, Scalar, stringify } from 'yaml'
import { messageOf } from '../errors.js'
import { type Fields, isFields } from './fields.js'

const OPENING = /^\s*---[ \t]*\r?\n/
const CLOSING = /(?<=^|\n)(?:---|\.\.\.)[ \t]*(?:\r?\n|$)/
/** A note may also open with a rule, and go on in prose. */
const HAS_FIELDS = /^[ \t]*["']?[\w-]+["']? ?:/m

export interface Note {
  /** Keys are in lower case. Values are text or null, so that `title: 1.10` keeps its zero. */
  matter: Fields
  body: string
}

export function splitFrontMatter(text: string): Note | { line: number; fault: string } {
  if (/^\s*\+\+\+[ \t]*\r?\n/.test(text))
    return { line: 1, fault: 'the front matter is TOML; write it as YAML, between lines of ---' }
  const [opening] = text.match(OPENING) ?? []
  if (!opening) return { matter: {}, body: text }

  const rest = text.slice(opening.length)
  const closing = rest.match(CLOSING)
  const source = closing ? rest.slice(0, closing.index) : (rest.trimStart().split('\n', 1)[0] ?? '')
  if (!HAS_FIELDS.test(source))
    return { matter: {}, body: closing && !source.trim() ? rest.slice(source.length + closing[0].length) : text }
  if (!closing) return { line: 1, fault: 'the front matter is never closed; end it with a line of ---' }

  const above = opening.split('\n').length - 1
  const document = parseDocument(source, {
    schema: 'failsafe',
    customTags: ['null'],
    prettyErrors: false,
    logLevel: 'error',
  })
  const broken = (at: number, cause: string) => ({
    line: above + source.slice(0, at).split('\n').length,
    fault: `the front matter is not YAML (${cause}); a value with a colon or another sign needs quotes`,
  })
  const [error] = document.errors
  if (error) return broken(error.pos[0], error.message)
  try {
    const matter: unknown = document.toJS()
    if (!isFields(matter)) return broken(0, 'it is no list of names and values')
    const lowered = Object.entries(matter).map(([name, value]) => [name.toLowerCase(), value])
    return { matter: Object.fromEntries(lowered), body: rest.slice(source.length + closing[0].length) }
  } catch (thrown) {
    return broken(0, messageOf(thrown))
  }
}

/** Each value takes one line, so that none can close the front matter. */
export function withFrontMatter(matter: Fields, body: string): string {
  const style = { lineWidth: 0, blockQuote: false, doubleQuotedAsJSON: true }
  const source = stringify(
    matter,
    (_, value) => (typeof value === 'string' && /[\p{C}\u2028\u2029]/u.test(value) ? quoted(value) : value),
    style,
  )
  return `---\n${source}---\n${body}`
}

function quoted(text: string): Scalar {
  return Object.assign(new Scalar(text), { type: Scalar.QUOTE_DOUBLE })
}
