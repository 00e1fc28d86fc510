// Parsers for the values of options.

import { InvalidArgumentError } from 'commander'

export function number(text: string): number {
  if (text.trim() === '' || !Number.isFinite(Number(text))) throw new InvalidArgumentError('It must be a number.')
  return Number(text)
}

export function repeated(text: string, earlier: string[] = []): string[] {
  return [...earlier, text]
}

export function commaSeparated(text: string, earlier: string[] = []): string[] {
  return [...earlier, ...text.split(',')]
}

export const LABEL = ['--label <name>', 'the name shown beside your entries (default: user@host)'] as const
export const ENTRY_ID = ['<id>', "an entry's id, or its first few digits"] as const
