// Cuts a tool's result so that it stays under 40 KB.

import { RESULT_LINES } from '../api.generated.js'
import type { Fence, FenceAttributes } from './fence.js'

/** The size of all fenced text in a result. The rest of the 40 KB is for the lines around it. */
export const RESULT_BYTES = 38_000

/** Fences as much of the text as fits in `bytes`. `length` is the number of characters that were taken. */
export function fenceWithin(
  fence: Fence,
  text: string,
  attributes: FenceAttributes,
  bytes: number,
): { piece: string; length: number } {
  const piece = fence.wrap(text, attributes)
  const size = bytesOf(piece)
  if (size <= bytes || text === '') return { piece, length: text.length }
  return fenceWithin(fence, cut(text, Math.floor((0.98 * text.length * bytes) / size)), attributes, bytes)
}

/** Like `fenceWithin`, but adds a line that says how to get all of it if the text was cut. */
export function excerpt(
  fence: Fence,
  text: string,
  attributes: FenceAttributes,
  bytes: number,
  howToGetAll: string,
): string {
  const { piece, length } = fenceWithin(fence, text, attributes, bytes)
  return length < text.length ? `${piece}\n${RESULT_LINES.cutShort}${howToGetAll}` : piece
}

/** Shortens a text, without splitting a surrogate pair or a Windows line end. */
export function cut(text: string, length: number): string {
  return text.slice(0, length).replace(/[\ud800-\udbff\r]$/, '')
}

/** Returns how many of the leading pieces fit in one result. */
export function countFitting(pieces: string[], bytes = RESULT_BYTES): number {
  let room = bytes
  for (const [index, piece] of pieces.entries()) {
    room -= bytesOf(piece) + 4
    if (room < 0) return index
  }
  return pieces.length
}

/** Returns the size of a text on the wire, with JSON's escapes. */
export function bytesOf(text: string): number {
  return Buffer.byteLength(JSON.stringify(text))
}

/** Joins the parts that are present, with blank lines between them. */
export function paragraphs(parts: (string | false | null | undefined)[]): string {
  return parts.filter(Boolean).join('\n\n')
}

/** Writes each field that has a value as one `name: value` line. */
export function fieldLines(fields: Record<string, string | null>, clip = (value: string) => value): string {
  return Object.entries(fields)
    .flatMap(([name, value]) => (value ? `${name}: ${clip(value).replace(/\s+/g, ' ')}` : []))
    .join('\n')
}
