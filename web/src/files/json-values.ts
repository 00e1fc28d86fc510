// Finds the values of JSON Lines or of a JSON array one by one, so that each has a line and a broken one costs no other.

import { messageOf } from '../errors.js'

export type Found = { line: number } & ({ value: unknown; source: string } | { fault: string })

/** `\s` takes in the byte-order marks of files that were joined end to end. */
const BETWEEN_VALUES = /(?:[\s,]+|\/\/.*|\/\*[\s\S]*?\*\/)*/y
const OPENS_LIST = /\[\s*\{/y
/** Far more than an entry has. It keeps a file of unclosed lines from being searched to its end for each. */
const DEEPEST = 64

export function* jsonValues(text: string, firstLine = 1): Generator<Found> {
  let [at, line] = [0, firstLine]
  let inList = false
  const advance = (to: number) => {
    for (; at < to; at++) if (text[at] === '\n') line++
  }
  const skip = () => advance(at + (matchAt(BETWEEN_VALUES, text, at)?.length ?? 0))

  skip()
  for (const first = at; at < text.length; skip()) {
    if (inList ? text[at] === ']' : text[at] === '[' && (at === first || matchAt(OPENS_LIST, text, at))) {
      inList = !inList
      advance(at + 1)
      continue
    }
    const end = endOfValue(text, at) ?? endOfDamage(text, at)
    yield parse(text.slice(at, end), line)
    advance(end)
  }
  if (inList) yield { line, fault: 'the list is never closed, so the file may have been cut short' }
}

/** The items of the lists directly inside an object, as in `{"entries": […]}`, each after its list's name. */
export function* listedIn(source: string, line: number): Generator<[string, Found]> {
  let name = ''
  for (let at = 1; at < source.length; ) {
    const end = /["[{]/.test(source.charAt(at)) ? (endOfValue(source, at) ?? source.length) : at + 1
    const part = source.slice(at, end)
    if (part.startsWith('"')) name = JSON.parse(part)
    if (part.startsWith('[')) for (const item of jsonValues(part, line)) yield [name, item]
    line += part.split('\n').length - 1
    at = end
  }
}

function parse(source: string, line: number): Found {
  try {
    return { line, source, value: JSON.parse(source) }
  } catch (thrown) {
    // V8 may quote the text, which could hold a credential.
    return { line, fault: `not one whole JSON object (${messageOf(thrown).replace(/, (\.\.\.)?".*/s, '')})` }
  }
}

/** By matching quotes and brackets. Nothing if they do not match. */
function endOfValue(text: string, start: number): number | undefined {
  if (!/["[{]/.test(text.charAt(start))) {
    const scalar = matchAt(/(null|true|false|-?[\d.]+)(?=\s*[,\]])/y, text, start)
    return scalar === undefined ? undefined : start + scalar.length
  }
  let [depth, previous] = [0, ',']
  for (let at = start; at < text.length; at++) {
    const character = text.charAt(at)
    if (character === '"') {
      for (at++; text[at] !== '"'; at += text[at] === '\\' ? 2 : 1) {
        if (at >= text.length || text[at] === '\n') return undefined
      }
    } else if (character === '{' || character === '[') {
      if (!':,['.includes(previous) || ++depth > DEEPEST) return undefined
    } else if (character === '}' || character === ']') depth--
    if (depth === 0) return at + 1
    if (character > ' ') previous = character
  }
  return undefined
}

/** A broken value reaches to the next line that is indented no further and closes nothing. */
function endOfDamage(text: string, start: number): number {
  const indent = matchAt(/[ \t]*/y, text, text.lastIndexOf('\n', start) + 1)?.length
  const next = new RegExp(`\\n(?=[ \\t]{0,${indent}}[^\\s}])`, 'g')
  next.lastIndex = start
  return next.exec(text)?.index ?? text.length
}

function matchAt(sticky: RegExp, text: string, at: number): string | undefined {
  sticky.lastIndex = at
  return sticky.exec(text)?.[0]
}
