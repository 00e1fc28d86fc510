// Finds the values of JSON Lines or of a JSON array one by one, so that each has a line and a broken one costs no other.

import { MeshError, messageOf } from '../../shared/errors.js'
import { MIB } from '../bytes.js'
import { MAX_ROW_CHARACTERS, type TextWindow } from '../text-window.js'

export type ScannedValue = { line: number } & ({ value: unknown; source: string } | { fault: string })

/** A part of an object: one item of a list of objects, or the value of any other field. */
export type Member = { name: string } & ({ item: ScannedValue } | { value: unknown })

/** Matches spaces, commas and comments. `\s` includes the byte-order marks of files that were joined end to end. */
const BETWEEN_VALUES = /(?:[\s,]+|\/\/.*|\/\*[\s\S]*?\*\/)*/y
const OPENS_LIST = /\[\s*\{/y
/** This is far deeper than any entry. It keeps a file of unclosed lines from being searched to its end for each one. */
const MAX_DEPTH = 64
/** How far the end of a broken value is looked for. An input that never ends it is refused here. */
const MAX_DAMAGE_CHARACTERS = 16 * MIB
const TOO_LONG = `this row has over ${MAX_ROW_CHARACTERS} characters; shorten or split it`

/**
 * Yields the values at the top of a file or in its lists. At an object that is too long for a row it yields
 * `'long object'`, and the caller moves the window past that, with `scanMembers` or `nextValue`.
 */
export async function* scanValues(window: TextWindow): AsyncGenerator<ScannedValue | 'long object'> {
  let inList = false
  await skipGap(window)
  for (const first = window.offset; !window.isAtEnd; await skipGap(window)) {
    const { text, at } = window
    if (inList ? text[at] === ']' : text[at] === '[' && (window.offset === first || matchAt(OPENS_LIST, text, at))) {
      inList = !inList
      window.advance(at + 1)
      continue
    }
    const end = endOfValue(text, at)
    if (end === 'beyond' && text[at] === '{' && !window.hasAll) yield 'long object'
    else yield await takeValue(window, end)
  }
  if (inList) yield { line: window.line, fault: 'the list is never closed, so the file may have been cut short' }
}

/** Goes through the object that starts at the window's position. It throws if the object itself is broken. */
export async function* scanMembers(window: TextWindow): AsyncGenerator<Member> {
  const broken = () => new BrokenObject('INVALID_REQUEST', `the JSON is damaged or cut short on line ${window.line}`)
  window.advance(window.at + 1)
  for (await skipGap(window); !window.take('}'); await skipGap(window)) {
    const key = await nextValue(window)
    await skipGap(window)
    if ('fault' in key || typeof key.value !== 'string' || !window.take(':')) throw broken()
    await skipGap(window)

    if (!matchAt(OPENS_LIST, window.text, window.at)) {
      const end = endOfValue(window.text, window.at)
      if (typeof end !== 'number') throw broken()
      const scanned = await takeValue(window, end)
      if ('fault' in scanned) throw broken()
      yield { name: key.value, value: scanned.value }
      continue
    }
    window.advance(window.at + 1)
    for (await skipGap(window); !window.take(']'); await skipGap(window)) {
      if (window.isAtEnd) throw broken()
      yield { name: key.value, item: await nextValue(window) }
    }
  }
}

export class BrokenObject extends MeshError {}

/** Reads the value at the window's position, and moves past it even if it is broken. */
export function nextValue(window: TextWindow): Promise<ScannedValue> {
  return takeValue(window, endOfValue(window.text, window.at))
}

async function takeValue(window: TextWindow, end: ValueEnd): Promise<ScannedValue> {
  const { text, at, line, offset } = window
  if (typeof end === 'number') window.advance(end)
  else await skipDamage(window)
  const length = window.offset - offset
  return length > MAX_ROW_CHARACTERS ? { line, fault: TOO_LONG } : parse(text.slice(at, at + length), line)
}

async function skipGap(window: TextWindow): Promise<void> {
  do {
    await window.fill()
    window.advance(window.at + (matchAt(BETWEEN_VALUES, window.text, window.at)?.length ?? 0))
  } while (window.needsFilling)
}

/** Skips a broken value, which reaches to the next line that is indented no further and closes nothing. */
async function skipDamage(window: TextWindow): Promise<void> {
  const { line, offset } = window
  const indent = matchAt(/[ \t]*/y, window.text, window.text.lastIndexOf('\n', window.at) + 1)?.length ?? 0
  const next = new RegExp(`\\n(?=[ \\t]{0,${indent}}[^\\s}])`, 'g')
  while (window.offset - offset < MAX_DAMAGE_CHARACTERS) {
    next.lastIndex = window.at
    const end = next.exec(window.text)?.index
    if (end !== undefined || window.hasAll) return window.advance(end ?? window.text.length)
    // The start of the next line may lie across the end of the window.
    window.advance(Math.max(window.at + 1, window.text.length - indent - 1))
    await window.fill()
  }
  const cause = `the value that starts on line ${line} goes on for over ${MAX_DAMAGE_CHARACTERS / MIB} MiB`
  throw new MeshError('TOO_LARGE', `${cause}; shorten or split it, or mend its quotes and brackets`)
}

function parse(source: string, line: number): ScannedValue {
  try {
    return { line, source, value: JSON.parse(source) }
  } catch (thrown) {
    // V8 may quote the text, which could hold a credential.
    return { line, fault: `not one whole JSON object (${messageOf(thrown).replace(/, (\.\.\.)?".*/s, '')})` }
  }
}

/** Where a value ends, or that it is broken, or that it goes on beyond the text at hand. */
type ValueEnd = number | 'broken' | 'beyond'

/** Finds the end by matching quotes and brackets. */
function endOfValue(text: string, start: number): ValueEnd {
  if (!/["[{]/.test(text.charAt(start))) {
    const scalar = matchAt(/(null|true|false|-?[\d.]+(e[-+]?\d+)?)(?=\s*[,\]}])/iy, text, start)
    return scalar === undefined ? 'broken' : start + scalar.length
  }
  let depth = 0
  let previous = ','
  for (let at = start; at < text.length; at++) {
    const character = text.charAt(at)
    if (character === '"') {
      for (at++; text[at] !== '"'; at += text[at] === '\\' ? 2 : 1) {
        if (at >= text.length) return 'beyond'
        if (text[at] === '\n') return 'broken'
      }
    } else if (character === '{' || character === '[') {
      if (!':,['.includes(previous) || ++depth > MAX_DEPTH) return 'broken'
    } else if (character === '}' || character === ']') depth--
    if (depth === 0) return at + 1
    if (character > ' ') previous = character
  }
  return 'beyond'
}

function matchAt(sticky: RegExp, text: string, at: number): string | undefined {
  sticky.lastIndex = at
  return sticky.exec(text)?.[0]
}
