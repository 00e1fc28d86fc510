// Reads a user's file or stdin as bytes, or as text however it was saved.

import { createReadStream, existsSync, fstatSync, statSync } from 'node:fs'
import { stat } from 'node:fs/promises'
import { CHUNK_BYTES, CHUNKS } from '../api.js'
import { MeshError } from '../errors.js'
import { nameOf, readBytes, unreadable } from '../files/bytes.js'
import { expand } from '../node/disk.js'
import { tell } from './terminal.js'

/** `-` is stdin. */
export async function readText(path: string): Promise<string> {
  const { decode } = await import('../files/encoding.js')
  const { text, notice } = decode(await readBytes(path), nameOf(path))
  if (notice) tell(notice)
  return text
}

/** Words from the command line, or with `-` stdin without its last line break. */
export async function wordsOrStdin(words: string[]): Promise<string> {
  const text = words.join(' ')
  return text === '-' ? (await readText('-')).replace(/\r?\n$/, '') : text
}

/** To be read as it is needed. `-` is stdin, and a pipe has no size. */
export async function openBytes(path: string): Promise<{ data: AsyncIterable<Uint8Array>; size: number | undefined }> {
  const stats = await (async () => (path === '-' ? fstatSync(0) : stat(expand(path))))().catch((thrown) => {
    throw unreadable(path, thrown)
  })
  if (stats.isDirectory()) throw unreadable(path, 'it is a folder; pack it first, as with tar')
  if (stats.size > CHUNKS * CHUNK_BYTES) throw new MeshError('TOO_LARGE', `${nameOf(path)} has over 4 GiB; split it`)
  async function* read(): AsyncGenerator<Uint8Array> {
    try {
      yield* path === '-' ? process.stdin : createReadStream(expand(path), { highWaterMark: CHUNK_BYTES })
    } catch (thrown) {
      throw unreadable(path, thrown)
    }
  }
  return { data: read(), size: stats.isFile() ? stats.size : undefined }
}

/** For a key or a ticket, which people paste or save. None has a dot or a slash, but the chat around a ticket may. */
export async function textOrFile(given: string): Promise<string> {
  const path = given.trim()
  const looksLikePath = /^[^#]*[./\\][^#]*$/.test(path) && !/nocturne[a-z2-7]{16}/i.test(path)
  return looksLikePath || isFile(path) ? readText(path) : given
}

/** A ticket is too long to be a name, which `existsSync` takes as no and `statSync` as an error. */
export function isFile(path: string): boolean {
  return existsSync(expand(path)) && !statSync(expand(path)).isDirectory()
}
