// Splits a stream into lines without ever holding more than a limit.

const NEWLINE = 0x0a
const QUOTE = 0x22
const BACKSLASH = 0x5c
const OPENING = [...Buffer.from('[{')]
const CLOSING = [...Buffer.from(']}')]
const OUTLINE_BYTES = 4096

export interface Line {
  /** The line itself, or if it was too long, its outline. */
  text: string
  tooLong: boolean
}

/** Yields each line, and also a last one that has no line end. */
export async function* readLines(input: AsyncIterable<Buffer>, limit: number): AsyncGenerator<Line> {
  let line = new LineBuffer(limit)
  for await (const chunk of input) {
    let start = 0
    for (let end = chunk.indexOf(NEWLINE); end >= 0; end = chunk.indexOf(NEWLINE, start)) {
      line.add(chunk.subarray(start, end))
      yield line.finish()
      line = new LineBuffer(limit)
      start = end + 1
    }
    line.add(chunk.subarray(start))
  }
  yield line.finish()
}

class LineBuffer {
  readonly #limit: number
  #pieces: Buffer[] = []
  #length = 0
  #outline: Outline | undefined

  constructor(limit: number) {
    this.#limit = limit
  }

  add(piece: Buffer): void {
    this.#pieces.push(piece)
    this.#length += piece.length
    if (this.#length <= this.#limit) return
    this.#outline ??= new Outline()
    for (const held of this.#pieces) this.#outline.add(held)
    this.#pieces = []
  }

  finish(): Line {
    if (this.#outline) return { text: this.#outline.text(), tooLong: true }
    return { text: Buffer.concat(this.#pieces).toString(), tooLong: false }
  }
}

/**
 * The top level of a JSON object, with all that is nested in it left empty. That is enough to refuse a request by its
 * id, which many clients write after the parameters.
 */
class Outline {
  readonly #kept: number[] = []
  #depth = 0
  #inString = false
  #escaped = false

  add(bytes: Buffer): void {
    for (const byte of bytes) {
      const depthBefore = this.#depth
      if (this.#escaped) this.#escaped = false
      else if (byte === QUOTE) this.#inString = !this.#inString
      else if (this.#inString) this.#escaped = byte === BACKSLASH
      else if (OPENING.includes(byte)) this.#depth++
      else if (CLOSING.includes(byte)) this.#depth--
      const isTopLevel = Math.min(depthBefore, this.#depth) <= 1
      if (isTopLevel && this.#kept.length < OUTLINE_BYTES) this.#kept.push(byte)
    }
  }

  text(): string {
    return Buffer.from(this.#kept).toString()
  }
}
