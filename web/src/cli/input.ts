// Reads a user's file or stdin as text, however it was saved.

import { existsSync } from 'node:fs'
import { readFile } from 'node:fs/promises'
import { buffer } from 'node:stream/consumers'
import { MeshError, messageOf } from '../errors.js'
import { expand } from '../node/home.js'

/** `-` is stdin. */
export async function readText(path: string): Promise<string> {
  const name = path === '-' ? 'the input' : path
  const bytes = await (path === '-' ? buffer(process.stdin) : readFile(expand(path))).catch((thrown) => {
    throw new MeshError('INVALID_REQUEST', `could not read ${name} (${messageOf(thrown)})`)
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

/** For a key or a ticket, which people paste or save. None has a dot or a slash. */
export async function textOrFile(given: string): Promise<string> {
  const path = given.trim()
  return /^[^#]*[./\\][^#]*$/.test(path) || existsSync(path) ? readText(path) : given
}

/** From a byte-order mark, or from the zero byte that UTF-16 gives an ASCII character. */
function encodingOf([first, second]: Uint8Array): string {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le'
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== undefined)) return 'utf-16be'
  return 'utf-8'
}
