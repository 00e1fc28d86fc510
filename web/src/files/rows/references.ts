// The names by which rows refer to each other, and by which a later import knows a row again.

import { createHash } from 'node:crypto'

/** Matches an entry's id or the start of one, which the node may know already. */
const HEX_ID = /^[0-9a-f]{4,64}$/
/** Matches a UUID, a hash or the like, which names the same row in any file. */
const GLOBAL_ID = /^[a-z]{0,8}[_-]?[0-9a-f-]{32,}$/

/**
 * Gives an id, or a link to a note, in one spelling. An id such as `7` or `ADR-7` is joined to `scope`, so that it cannot
 * be taken for the seventh row of another import.
 */
export function referenceTo(value: unknown, scope: string): string | undefined {
  if (typeof value !== 'string' && typeof value !== 'number') return undefined
  const text = String(value).trim().toLowerCase().slice(0, 256)
  const isRowNumber = /^\d{1,7}$/.test(text)
  if ((HEX_ID.test(text) && !isRowNumber) || GLOBAL_ID.test(text)) return text
  const [, link] = text.match(/^\[\[([^|#\]]+)/) ?? text.match(/\]\(([^)#]+)/) ?? text.match(/^(.*\.md)$/) ?? []
  const name = link?.replace(/^.*\/|\.md$/g, '') ?? text
  return `${name} in ${digest(scope)}`
}

export function isGlobalId(reference: string): boolean {
  return GLOBAL_ID.test(reference)
}

/** A short name for one row of a file. */
export function originOf(realPath: string, key: string): string {
  return digest(`${realPath}\0${key}`)
}

function digest(text: string): string {
  return createHash('sha256').update(text).digest().toString('base64url', 0, 15)
}
