// Reads a user's file or stdin as bytes, or as text however it was saved.

import { existsSync, fstatSync, type Stats, statSync } from 'node:fs'
import { CALL_BYTES, CHUNK_BYTES, CHUNKS, CONTENT_BYTES, RAW_QUERY_BYTES, SNAPSHOT_BYTES } from '../api.generated.js'
import { chunksOf, MIB, nameOf, readBytes, unreadable } from '../files/bytes.js'
import { decode, describeGuess } from '../files/encoding.js'
import { literalPath, resolveUserPath } from '../hosts/node/paths.js'
import { MeshError } from '../shared/errors.js'
import { printNotice } from './terminal.js'

/** The most bytes that each kind of input can have. The node checks the exact size of what is read. */
const MAX_BYTES = {
  lesson: CONTENT_BYTES,
  'message or input of a call': CALL_BYTES,
  query: RAW_QUERY_BYTES,
  snapshot: SNAPSHOT_BYTES,
  passphrase: 16 * 1024,
  text: 4 * MIB,
}

/** Reads a file, or with `-` stdin, and stops as soon as it is too long for its kind. */
export async function readText(path: string, kind: keyof typeof MAX_BYTES = 'text'): Promise<string> {
  // UTF-16 takes up to twice the bytes, and has a byte-order mark and a last line end besides.
  const bytes = await readBytes(path, 2 * MAX_BYTES[kind] + 6)
  if (!bytes) {
    const cause = `${nameOf(path)} is too long, since no ${kind} can have over ${MAX_BYTES[kind]} bytes`
    throw new MeshError('TOO_LARGE', `${cause}; shorten or split it`)
  }
  const name = nameOf(path)
  return decode(bytes, { name, onGuess: (guess) => printNotice(describeGuess(name, guess)) })
}

/** Joins words from the command line, or if they are `-`, reads stdin without its last line break. */
export async function wordsOrStdin(
  words: string[],
  kind: keyof typeof MAX_BYTES = 'message or input of a call',
): Promise<string> {
  const text = words.join(' ')
  return text === '-' ? (await readText('-', kind)).replace(/\r?\n$/, '') : text
}

/** Opens a file as a stream, or with `-` stdin. A pipe has no size. */
export function openBytes(path: string): { data: AsyncIterable<Uint8Array>; size: number | undefined } {
  let stats: Stats
  try {
    stats = path === '-' ? fstatSync(0) : statSync(resolveUserPath(path))
  } catch (thrown) {
    throw unreadable(path, thrown)
  }
  if (stats.isDirectory()) throw unreadable(path, 'it is a folder; pack it first, as with tar')
  if (stats.size > CHUNKS * CHUNK_BYTES) throw new MeshError('TOO_LARGE', `${nameOf(path)} has over 4 GiB; split it`)
  return { data: chunksOf(path, CHUNK_BYTES), size: stats.isFile() ? stats.size : undefined }
}

/**
 * Returns a key or a ticket that was pasted, or reads it from the file that was named. Neither has a dot or a slash, so
 * those mark a path, unless they are in the text of a chat message around a ticket.
 */
export async function textOrFile(given: string): Promise<string> {
  const path = given.trim()
  const looksLikePath = /^[^#]*[./\\][^#]*$/.test(path) && !/nocturne[a-z2-7]{16}/i.test(path)
  return looksLikePath || isFile(path) ? readText(path) : given
}

/**
 * Says whether a file has this path. `existsSync` comes first, because `statSync` throws on a name as long as a ticket.
 */
export function isFile(path: string): boolean {
  return existsSync(literalPath(path)) && !statSync(literalPath(path)).isDirectory()
}
