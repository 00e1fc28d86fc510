// Reads values that arrive as text. Models write them as JSON, JavaScript or Python would, and may be cut short.

/** Matches a string in any of three kinds of quote (perhaps unclosed), a punctuation mark, or a bare word. */
const TOKEN =
  /"[^"\\]*(?:\\.[^"\\]*)*"?|'[^'\\]*(?:\\.[^'\\]*)*'?|`[^`\\]*(?:\\.[^`\\]*)*`?|[[\]{}(),:]|[^\s"'`[\]{}(),:]+/gs
const ESCAPE = /\\(?:x[\da-fA-F]{2}|u[\da-fA-F]{4}|u\{[\da-fA-F]{1,5}\}|U000[\da-fA-F]{5}|.)/gs
const ESCAPED_LETTERS = new Map(Object.entries({ n: '\n', r: '\r', t: '\t', b: '\b', f: '\f', v: '\v' }))
const WORDS_IN_JSON = new Map(Object.entries({ True: 'true', False: 'false', None: 'null', undefined: 'null' }))
const CLOSING_BRACKETS = new Map(Object.entries({ '[': ']', '(': ']', '{': '}' }))

export interface Literal {
  /** The same value in JSON. Numbers keep their digits, so that the caller can tell if parsing would round one. */
  json: string
  /** Whether the text ended before its last quote or bracket was closed. */
  cutShort: boolean
}

/** Says whether the text is exactly how one of the three languages prints "no value". */
export function spellsNoValue(text: string): boolean {
  return /^(|null|undefined|None)$/.test(text.trim())
}

/** Says whether a value is absent or empty, or is the text for that. */
export function isEmpty(value: unknown): boolean {
  if (typeof value === 'string') return spellsNoValue(value) || /^(\[\s*\]|\{\s*\})$/.test(value.trim())
  if (value === undefined || value === null) return true
  const isPlain = Array.isArray(value) || Object.getPrototypeOf(value) === Object.prototype
  return isPlain && Object.keys(value).length === 0
}

/** Reads one value in the spelling of JSON, JavaScript or Python. It returns nothing for any other text. */
export function readLiteral(text: string): Literal | undefined {
  if (isJson(text)) return { json: text, cutShort: false }
  const tokens = text.match(TOKEN) ?? []
  const output: string[] = []
  const unclosed: string[] = []
  let endsInString = false
  for (const [index, token] of tokens.entries()) {
    const closingBracket = CLOSING_BRACKETS.get(token)
    if (closingBracket) {
      unclosed.push(closingBracket)
      output.push(token === '(' ? '[' : token)
    } else if (/^[\]})]/.test(token)) {
      if (output.at(-1) === ',') output.pop()
      unclosed.pop()
      output.push(token === ')' ? ']' : token)
    } else if (/^["'`]/.test(token)) {
      endsInString = !hasClosingQuote(token)
      output.push(JSON.stringify(resolveEscapes(token.slice(1, endsInString ? undefined : -1))))
    } else if (tokens[index + 1] === ':') {
      output.push(JSON.stringify(token))
    } else if (token !== '\\' || !endsInString) {
      output.push(WORDS_IN_JSON.get(token) ?? token)
    }
  }
  if (unclosed.length > 0 && output.at(-1) === ',') output.pop()
  const json = [...output, ...unclosed.toReversed()].join(' ')
  return isJson(json) ? { json, cutShort: endsInString || unclosed.length > 0 } : undefined
}

/** Reads a list in any of the three spellings, or with bare items in brackets. Other text is split at the separator. */
export function readList(text: string, separator: RegExp): unknown[] {
  if (isEmpty(text)) return []
  // Python prints a set in braces.
  const trimmed = text.trim().replace(/^\{(.*)\}$/s, (whole, items) => (readLiteral(whole) ? whole : `[${items}]`))
  const literal = /^[[({"']/.test(trimmed) ? readLiteral(trimmed) : undefined
  if (literal) {
    const value: unknown = JSON.parse(literal.json)
    if (Array.isArray(value)) return value.filter((item) => item !== null)
    // A list may have been turned into text twice.
    return typeof value === 'string' ? readList(value, separator) : [value]
  }
  // Items with quotes and no brackets around them.
  const bare = /^["']/.test(trimmed) ? readLiteral(`[${trimmed}]`) : undefined
  if (bare) return JSON.parse(bare.json)
  const items = /^\[([^[\]]*)\]?$/.exec(trimmed)?.[1] ?? trimmed
  return items.split(separator).map((item) => item.trim())
}

/** Drops half a surrogate pair that a cut has left at either end, and marks one elsewhere as unreadable. */
export function wellFormed(text: string): string {
  if (!/\p{Surrogate}/u.test(text)) return text
  return text.replace(/^\p{Surrogate}|\p{Surrogate}$/gu, '').replace(/\p{Surrogate}/gu, '\ufffd')
}

function isJson(text: string): boolean {
  try {
    JSON.parse(text)
    return true
  } catch {
    return false
  }
}

function hasClosingQuote(quoted: string): boolean {
  return quoted.slice(1).replace(ESCAPE, ' ').endsWith(quoted.charAt(0))
}

function resolveEscapes(body: string): string {
  return body.replace(ESCAPE, (sequence) => {
    if (sequence.length > 2) return String.fromCodePoint(Number.parseInt(sequence.slice(2).replace('{', ''), 16))
    const letter = sequence.charAt(1)
    // Python keeps the backslash of an escape that it does not know, as in a Windows path.
    return ESCAPED_LETTERS.get(letter) ?? (/\w/.test(letter) ? sequence : letter)
  })
}
