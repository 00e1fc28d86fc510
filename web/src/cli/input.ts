// Reads a user's file or stdin as bytes, or as text however it was saved.

import { createReadStream, existsSync, fstatSync } from 'node:fs'
import { readFile, stat } from 'node:fs/promises'
import { buffer } from 'node:stream/consumers'
import { CHUNK_BYTES, CHUNKS } from '../api.js'
import { MeshError, messageOf } from '../errors.js'
import { expand } from '../node/home.js'

/** `-` is stdin. */
export async function readText(path: string): Promise<string> {
  const name = nameOf(path)
  const bytes = await (path === '-' ? buffer(process.stdin) : readFile(expand(path))).catch((thrown) => {
    throw unreadable(path, thrown)
  })
  const encoding = encodingOf(bytes)
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes)
  } catch {
    // A guess at the code page could silently garble what is about to be signed and shared.
    const [readable = ''] = new TextDecoder(encoding).decode(bytes).split('\ufffd', 1)
    const line = readable.split('\n').length
    throw new MeshError('INVALID_REQUEST', `line ${line} of ${name} is not ${encoding.toUpperCase()}; save it as UTF-8`)
  }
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

/** For a key or a ticket, which people paste or save. None has a dot or a slash. */
export async function textOrFile(given: string): Promise<string> {
  const path = given.trim()
  return /^[^#]*[./\\][^#]*$/.test(path) || existsSync(path) ? readText(path) : given
}

function nameOf(path: string): string {
  return path === '-' ? 'the input' : path
}

function unreadable(path: string, cause: unknown): MeshError {
  return new MeshError('INVALID_REQUEST', `could not read ${nameOf(path)} (${messageOf(cause)})`)
}

/** From a byte-order mark, or from the zero byte that UTF-16 gives an ASCII character. */
function encodingOf([first, second]: Uint8Array): string {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le'
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== undefined)) return 'utf-16be'
  return 'utf-8'
}
