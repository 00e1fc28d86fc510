// Parsers for the values of options, and the descriptions of arguments that several commands share.

import { InvalidArgumentError } from 'commander'
import { inputRules } from '../hosts/node/wasm.js'
import { readList } from '../shared/literals.js'

export function number(text: string): number {
  if (text.trim() === '' || !Number.isFinite(Number(text))) throw new InvalidArgumentError('It must be a number.')
  return Number(text)
}

/** Parses a duration such as `90s`. A bare number is seconds. */
export function milliseconds(text: string): number {
  const time = inputRules().parseDuration(text)
  if (!time) throw new InvalidArgumentError('It must be a time such as 500ms, 90s, 10m or 7d.')
  return time
}

/** Parses a lifetime in seconds. A bare number, even a negative one, is left for the node to judge. */
export function lifetime(text: string): number {
  return /[a-z]\s*$/i.test(text) ? milliseconds(text) / 1000 : number(text)
}

/** Returns a parser that takes one of the choices, in any letter case. */
export function keyword(...choices: string[]): (text: string) => string {
  return (text) => {
    const word = text.trim().toLowerCase()
    if (!choices.includes(word)) throw new InvalidArgumentError(`It must be one of ${choices.join(', ')}.`)
    return word
  }
}

/** Returns the standard name of an encoding. It also takes Windows' own names for its code pages. */
export function encodingName(text: string): string {
  const name = text.trim().toLowerCase()
  const aliases: Record<string, string> = { cp932: 'shift_jis', cp936: 'gbk', cp949: 'euc-kr', cp950: 'big5' }
  try {
    return new TextDecoder(aliases[name] ?? name).encoding
  } catch {
    throw new InvalidArgumentError('It must be an encoding such as windows-1250, shift_jis, gbk or macintosh.')
  }
}

/** Collects the values of an option that can be given several times. */
export function repeated(text: string, earlier: string[] = []): string[] {
  return [...earlier, text]
}

/** Collects the items of a list such as `a,b`, or `["a", "b"]` as a model would write it. */
export function commaSeparated(text: string, earlier: string[] = []): string[] {
  const items = readList(text, /,/)
  if (items.some((item) => typeof item === 'object')) throw new InvalidArgumentError('It must be a list such as a,b.')
  return [...earlier, ...items.map(String)]
}

export const LABEL = ['--label <name>', 'the name shown beside your entries (default: your login)'] as const
export const MESSAGE = 'the message, up to 32 KiB, or - to read it from stdin'
export const ENTRY_ID = ['<id>', "an entry's id, or its first few digits"] as const
