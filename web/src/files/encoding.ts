// Turns bytes into text however they were saved. What it cannot tell it refuses, since a wrong guess would be signed.

import { isAscii } from 'node:buffer'
import { TextDecoder } from 'node:util'
import { MeshError } from '../shared/errors.js'
import { MIB } from './bytes.js'
import { countLineEnds } from './line-ends.js'

const WESTERN = 'windows-1252'

/** What people pass for a text file, by its first bytes, and what to do instead. */
const NOT_TEXT: [start: RegExp, cause: string][] = [
  [/^(504b0304|d0cf11e0)/, 'is an Office document or a zip archive; save it as CSV or Markdown, or unpack it'],
  [/^1f8b/, 'is compressed with gzip; unpack it first'],
  [/^255044462d/, 'is a PDF; save its text as Markdown'],
  [/^(fffe0000|0000feff)/, 'is UTF-32; save it as UTF-8'],
]

/** What text in another code page looks like when it is read as Windows-1252, and Western text does not. */
const GARBLED = [
  // Bytes that Windows-1252 leaves unassigned, and the zeros of a binary file.
  /[\0\x81\x8d\x8f\x90\x9d]/,
  // UTF-8, in a file that is damaged, or joined from two.
  /[ÂÃÄÅ][\xa0-\xbf]|â€|ðŸ|ï»¿/,
  // Whole words beyond ASCII: Cyrillic, Greek, Chinese, Japanese, Korean.
  /[^\0-\x7f\xa0«»‘’“”„…–—•·€°]{4}|(?<![a-z])[À-ÿ]{2}(?![a-z])/i,
  // A sign or a capital inside a word: Central European, DOS and Mac code pages.
  /\p{L}[”†‡ˆ‰‹˜›¡£¤¥¦§¨¯±³¶¸¹¼¾¿]\p{L}|\p{L}[‚„]|[a-z][ŠŒŽŸÀ-ÖØ-Þ]|ƒ/u,
]

interface Decoded {
  text: string
  /** For the user, if the encoding was a guess. */
  notice?: string
}

/** Decodes the blocks of one file in turn. The encoding is chosen at the first block that is not plain ASCII. */
class BlockDecoder {
  /** For the user, if the encoding was a guess. */
  notice: string | undefined
  #stated: string | undefined
  #decoder: TextDecoder | undefined
  #isFirst = true
  #linesBefore = 0

  /** A byte-order mark outranks `named`, so that one folder can hold files of both kinds. */
  constructor(
    readonly name: string,
    named: string | undefined,
  ) {
    this.#stated = named
  }

  decode(bytes: Buffer, isLast: boolean): string {
    if (this.#isFirst) this.#readSignature(bytes.toString('hex', 0, 8))
    this.#isFirst = false
    const text = this.#attempt(bytes, isLast)
    if (text === undefined || (this.notice && GARBLED.some((pattern) => pattern.test(text)))) throw this.#refusal(bytes)
    this.#linesBefore += countLineEnds(text)
    return text
  }

  #readSignature(start: string): void {
    const [, cause] = NOT_TEXT.find(([pattern]) => pattern.test(start)) ?? []
    if (cause) throw new MeshError('INVALID_REQUEST', `${this.name} ${cause}`)
    this.#stated = marked(start) ?? this.#stated
  }

  #attempt(bytes: Buffer, isLast: boolean): string | undefined {
    if (this.#decoder) return strictly(this.#decoder, bytes, isLast)
    if (!this.#stated && isAscii(bytes)) return bytes.toString()
    this.#decoder = new TextDecoder(this.#stated ?? 'utf-8', { fatal: true })
    const text = strictly(this.#decoder, bytes, isLast)
    if (text !== undefined || this.#stated) return text
    this.#decoder = new TextDecoder(WESTERN, { fatal: true })
    this.notice = `${this.name} is not UTF-8, and was read as Windows-1252.`
    return strictly(this.#decoder, bytes, isLast)
  }

  #refusal(bytes: Buffer): MeshError {
    const encoding = this.#stated ?? 'utf-8'
    // A block may open in the middle of a character, which is no fault.
    const lenient = new TextDecoder(encoding).decode(bytes)
    const [readable = ''] = (this.#linesBefore > 0 ? lenient.replace(/^\ufffd{1,3}/, '') : lenient).split('\ufffd', 1)
    const fault = `line ${this.#linesBefore + countLineEnds(readable) + 1} of ${this.name} is not ${encoding.toUpperCase()}`
    const advice = this.#stated
      ? '; save it as UTF-8'
      : ', nor does it look like Windows-1252; save it as UTF-8, or give `import` its code page, as in --encoding gbk'
    return new MeshError('INVALID_REQUEST', fault + advice)
  }
}

export function decode(bytes: Buffer, name: string, named?: string): Decoded {
  const decoder = new BlockDecoder(name, named)
  const text = decoder.decode(bytes, true)
  return { text, notice: decoder.notice }
}

/** Decodes a file as it is read. `onGuess` is given the notice if the encoding was a guess. */
export async function* decodeBlocks(
  blocks: AsyncIterable<Buffer>,
  name: string,
  named: string | undefined,
  onGuess: (notice: string) => void,
): AsyncGenerator<string> {
  const decoder = new BlockDecoder(name, named)
  for await (const block of blocks) {
    // Only the last block is short.
    const text = decoder.decode(block, block.length < MIB)
    if (decoder.notice) onGuess(decoder.notice)
    yield text
  }
  yield decoder.decode(Buffer.alloc(0), true)
}

/** From a byte-order mark, or from the zero byte that UTF-16 gives an ASCII character. */
function marked(start: string): string | undefined {
  if (start.startsWith('efbbbf')) return 'utf-8'
  if (/^(fffe|(?!00)..00)/.test(start)) return 'utf-16le'
  if (/^(feff|00..)/.test(start)) return 'utf-16be'
  return undefined
}

function strictly(decoder: TextDecoder, bytes: Buffer, isLast: boolean): string | undefined {
  try {
    // Unless it streams, Node 20 reads Windows-1252 as Latin-1, which has no curly quotes and no euro sign.
    return decoder.decode(bytes, { stream: !isLast || decoder.encoding === WESTERN })
  } catch {
    return undefined
  }
}
