// Parsers for the values of options.

import { InvalidArgumentError } from 'commander'

export function number(text: string): number {
  if (text.trim() === '' || !Number.isFinite(Number(text))) throw new InvalidArgumentError('It must be a number.')
  return Number(text)
}

/** A bare number is seconds. */
export function milliseconds(text: string): number {
  const [, amount, unit = 's'] = text.trim().match(/^(\d+(?:\.\d+)?)\s*(ms|s|m|h)?$/) ?? []
  const time = Math.ceil(Number(amount) * ({ ms: 1, s: 1000, m: 60_000, h: 3_600_000 }[unit] ?? Number.NaN))
  if (!(time > 0)) throw new InvalidArgumentError('It must be a time such as 500ms, 90s or 10m.')
  return time
}

export function repeated(text: string, earlier: string[] = []): string[] {
  return [...earlier, text]
}

export function commaSeparated(text: string, earlier: string[] = []): string[] {
  return [...earlier, ...text.split(',')]
}

export const LABEL = ['--label <name>', 'the name shown beside your entries (default: user@host)'] as const
export const MESSAGE = 'the message, up to 32 KiB, or - to read it from stdin'
export const ENTRY_ID = ['<id>', "an entry's id, or its first few digits"] as const
