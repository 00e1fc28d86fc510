// Decodes text however it was saved. A byte-order mark decides the encoding, or else the one that the user named, or
// else UTF-8. For anything else the core's `chardetng` guesses a code page, and the user is told which. A guess that
// garbles the text is refused, since what is misread would be signed.

import { isAscii } from 'node:buffer'
import { TextDecoder } from 'node:util'
import { inputRules } from '../hosts/node/wasm.js'
import { unicodeEncodingOf } from '../shared/bytes.js'
import { MeshError } from '../shared/errors.js'
import { MIB } from './bytes.js'
import { countLineEnds } from './line-ends.js'

/**
 * How many different bytes beyond ASCII a guess other than Windows-1252 needs. With only a few, Western text such as
 * `£5` fits other code pages just as well.
 */
const MIN_DISTINCT_BYTES = 8

/**
 * What text in another encoding looks like when it is read as Windows-1252. The detector knows no Mac or Western DOS
 * code page, and says Windows-1252 for those.
 */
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

interface DecodeOptions {
  /** The file's name, for errors. */
  name: string
  /** The encoding that the user named. */
  encoding?: string
  /** Called with the name of the code page, if that had to be guessed. */
  onGuess?(encoding: string): void
}

/** The first bytes, in hex, of files that people take for text, and what to do with each. */
const NOT_TEXT: [start: RegExp, cause: string][] = [
  [/^(504b0304|d0cf11e0)/, 'is an Office document or a zip archive; save it as CSV or Markdown, or unpack it'],
  [/^1f8b/, 'is compressed with gzip; unpack it first'],
  [/^255044462d/, 'is a PDF; save its text as Markdown'],
  [/^(fffe0000|0000feff)/, 'is UTF-32; save it as UTF-8'],
]

/** Decodes a whole file. */
export function decode(bytes: Buffer, options: DecodeOptions): string {
  return new BlockDecoder(options).decode(bytes, true)
}

/** Decodes a file as it is read. */
export async function* decodeBlocks(blocks: AsyncIterable<Buffer>, options: DecodeOptions): AsyncGenerator<string> {
  const decoder = new BlockDecoder(options)
  // Only the last block is short.
  for await (const block of blocks) yield decoder.decode(block, block.length < MIB)
  yield decoder.decode(Buffer.alloc(0), true)
}

export function describeGuess(name: string, encoding: string): string {
  return `${name} is not UTF-8, and was read as ${encoding}.`
}

/** Decodes the blocks of one file in turn. The encoding is chosen at the first block that is not plain ASCII. */
class BlockDecoder {
  readonly #options: DecodeOptions
  #decoder: TextDecoder | undefined
  #isFirstBlock = true
  #linesBefore = 0

  constructor(options: DecodeOptions) {
    this.#options = options
  }

  decode(bytes: Buffer, isLast: boolean): string {
    if (this.#isFirstBlock) this.#readSignature(bytes)
    this.#isFirstBlock = false
    if (!this.#decoder && !isAscii(bytes)) this.#decoder = strictDecoder(this.#detect(bytes, isLast))

    const text = this.#decoder ? tryDecode(this.#decoder, bytes, isLast) : bytes.toString()
    if (text === undefined) throw this.#invalidText(bytes)
    this.#linesBefore += countLineEnds(text)
    return text
  }

  #readSignature(bytes: Buffer): void {
    const [, cause] = NOT_TEXT.find(([pattern]) => pattern.test(bytes.toString('hex', 0, 8))) ?? []
    if (cause) throw new MeshError('INVALID_REQUEST', `${this.#options.name} ${cause}`)
    // A byte-order mark outranks the named encoding, so that one folder can hold files of both kinds.
    const encoding = unicodeEncodingOf(bytes) ?? this.#options.encoding
    if (encoding) this.#decoder = strictDecoder(encoding)
  }

  /** Returns UTF-8 for all that it cannot tell, so that decoding fails and names the line. */
  #detect(bytes: Buffer, isLast: boolean): string {
    // Some code page would read anything, so binary data and damaged UTF-8 never get a guess.
    const isUtf8 = tryDecode(strictDecoder('utf-8'), bytes, isLast) !== undefined
    if (isUtf8 || bytes.includes(0) || isMostlyUtf8(bytes)) return 'utf-8'
    const guess = inputRules().guessEncoding(bytes, isLast)
    const distinctBytes = new Set(bytes.filter((byte) => byte > 0x7f)).size
    const encoding = distinctBytes < MIN_DISTINCT_BYTES ? 'windows-1252' : guess
    if (encoding === 'windows-1252') {
      const text = tryDecode(strictDecoder(encoding), bytes, isLast)
      if (text === undefined || GARBLED.some((pattern) => pattern.test(text))) return 'utf-8'
    }
    this.#options.onGuess?.(encoding.replace('windows', 'Windows'))
    return encoding
  }

  #invalidText(bytes: Buffer): MeshError {
    const encoding = this.#decoder?.encoding
    let lenient = new TextDecoder(encoding).decode(bytes)
    // A later block may start in the middle of a character, which is no fault.
    if (this.#linesBefore > 0) lenient = lenient.replace(/^\ufffd{1,3}/, '')
    const [readable = ''] = lenient.split('\ufffd', 1)
    const line = this.#linesBefore + countLineEnds(readable) + 1
    const advice = 'save it as UTF-8, or give `import` its code page, as in --encoding gbk'
    return new MeshError(
      'INVALID_REQUEST',
      `line ${line} of ${this.#options.name} is not ${encoding?.toUpperCase()}; ${advice}`,
    )
  }
}

/** Whether at least half of what lies beyond ASCII is valid UTF-8, which text in a code page is only by chance. */
function isMostlyUtf8(bytes: Buffer): boolean {
  const beyondAscii = bytes.toString().replace(/\p{ASCII}+/gu, '')
  return 2 * beyondAscii.replaceAll('\ufffd', '').length >= beyondAscii.length
}

function strictDecoder(encoding: string): TextDecoder {
  return new TextDecoder(encoding, { fatal: true })
}

function tryDecode(decoder: TextDecoder, bytes: Buffer, isLast: boolean): string | undefined {
  try {
    // Unless it streams, Node 20 reads Windows-1252 as Latin-1, which has no curly quotes and no euro sign.
    return decoder.decode(bytes, { stream: !isLast || decoder.encoding === 'windows-1252' })
  } catch {
    return undefined
  }
}
