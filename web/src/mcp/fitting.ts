// Keeps a tool's result under 40 KB.

import type { Facts, Fence } from './fence.js'

/** Leaves room for the lines around the fences. */
export const RESULT_BYTES = 38_000

/** Fences as much of the text as fits, and says how many characters that was. */
export function fitted(fence: Fence, text: string, facts: Facts, bytes: number): { piece: string; length: number } {
  const piece = fence.around(text, facts)
  const size = bytesOf(piece)
  if (size <= bytes || text === '') return { piece, length: text.length }
  return fitted(fence, cut(text, Math.floor((0.98 * text.length * bytes) / size)), facts, bytes)
}

/** The same, followed by `advice` if that was not all. */
export function excerpt(fence: Fence, text: string, facts: Facts, bytes: number, advice: string): string {
  const { piece, length } = fitted(fence, text, facts, bytes)
  return length < text.length ? `${piece}\nCut short. ${advice}` : piece
}

/** Never between the halves of a surrogate pair, or of a Windows line end. */
export function cut(text: string, length: number): string {
  return text.slice(0, length).replace(/[\ud800-\udbff\r]$/, '')
}

export function countFitting(pieces: string[]): number {
  let room = RESULT_BYTES
  const first = pieces.findIndex((piece) => {
    room -= bytesOf(piece) + 4
    return room < 0
  })
  return first < 0 ? pieces.length : first
}

/** As it travels, with JSON's escapes. */
function bytesOf(text: string): number {
  return Buffer.byteLength(JSON.stringify(text))
}

export function paragraphs(parts: (string | false | null | undefined)[]): string {
  return parts.filter(Boolean).join('\n\n')
}
