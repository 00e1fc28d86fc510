// Turns bytes into text however they were saved. What it cannot tell it refuses, since a wrong guess would be signed.

import { MeshError } from '../errors.js'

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

/** A byte-order mark outranks `named`, so that one folder can hold files of both kinds. */
export function decode(bytes: Buffer, name: string, named?: string): Decoded {
  const start = bytes.toString('hex', 0, 8)
  const [, cause] = NOT_TEXT.find(([pattern]) => pattern.test(start)) ?? []
  if (cause) throw new MeshError('INVALID_REQUEST', `${name} ${cause}`)

  const stated = marked(start) ?? named
  const encoding = stated ?? 'utf-8'
  const text = strictly(bytes, encoding)
  if (text !== undefined) return { text }

  const western = stated ? undefined : strictly(bytes, WESTERN)
  if (western !== undefined && !GARBLED.some((pattern) => pattern.test(western))) {
    return { text: western, notice: `${name} is not UTF-8, and was read as Windows-1252.` }
  }
  const [readable = ''] = new TextDecoder(encoding).decode(bytes).split('\ufffd', 1)
  const fault = `line ${readable.split('\n').length} of ${name} is not ${encoding.toUpperCase()}`
  const advice = stated
    ? '; save it as UTF-8'
    : ', nor does it look like Windows-1252; save it as UTF-8, or give `import` its code page, as in --encoding gbk'
  throw new MeshError('INVALID_REQUEST', fault + advice)
}

/** A lone carriage return ends a line only if one ends the first. Python on Windows may write two before a newline. */
export function withUnixLineEnds(text: string): string {
  return text.replace(/^[^\r\n]*\r(?!\r?\n)/.test(text) ? /\r\n?/g : /\r\r?\n/g, '\n')
}

/** From a byte-order mark, or from the zero byte that UTF-16 gives an ASCII character. */
function marked(start: string): string | undefined {
  if (start.startsWith('efbbbf')) return 'utf-8'
  if (/^(fffe|(?!00)..00)/.test(start)) return 'utf-16le'
  if (/^(feff|00..)/.test(start)) return 'utf-16be'
  return undefined
}

function strictly(bytes: Buffer, encoding: string): string | undefined {
  const decoder = new TextDecoder(encoding, { fatal: true })
  try {
    // Unless it streams, Node 20 reads Windows-1252 as Latin-1, which has no curly quotes and no euro sign.
    return decoder.decode(bytes, { stream: decoder.encoding === WESTERN })
  } catch {
    return undefined
  }
}
