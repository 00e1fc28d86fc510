// A sliding window over a text of any length, so that a reader holds only a few megabytes of it at a time.

/** The longest row of a table or of JSON. It is far more than an entry can have, with every character escaped. */
export const MAX_ROW_CHARACTERS = 2_000_000
/** How much is kept before the position, for the indentation of the current line. */
const CHARACTERS_BEHIND = 256

export class TextWindow {
  text = ''
  /** The position in `text`. */
  at = 0
  #dropped = 0
  #parts: AsyncIterator<string> | undefined

  /** `line` is the number of the line at the position. */
  constructor(
    source: string | AsyncIterator<string>,
    public line = 1,
  ) {
    if (typeof source === 'string') this.text = source
    else this.#parts = source
  }

  /** The position in the whole text. */
  get offset(): number {
    return this.#dropped + this.at
  }

  /** Whether `text` reaches to the end of the whole text. */
  get hasAll(): boolean {
    return this.#parts === undefined
  }

  get isAtEnd(): boolean {
    return this.hasAll && this.at >= this.text.length
  }

  get needsFilling(): boolean {
    return !this.hasAll && this.text.length - this.at <= MAX_ROW_CHARACTERS
  }

  /** Reads on until the longest row would fit after the position, or the text ends. */
  async fill(): Promise<void> {
    while (this.#parts && this.needsFilling) {
      const next = await this.#parts.next()
      if (next.done) {
        this.#parts = undefined
        return
      }
      const behind = Math.max(this.at - CHARACTERS_BEHIND, 0)
      this.text = this.text.slice(behind) + next.value
      this.#dropped += behind
      this.at -= behind
    }
  }

  /** Moves the position forward to an index in `text`, and counts the lines that it passes. */
  advance(to: number): void {
    const { text } = this
    for (let at = this.at; at < to; at++) if (text.charCodeAt(at) === 10) this.line++
    this.at = to
  }

  advanceToLine(line: number): void {
    for (; this.line < line; this.line++) this.at = this.text.indexOf('\n', this.at) + 1 || this.text.length
  }

  /** Moves past the character, if it is the next one. */
  take(character: string): boolean {
    if (this.text[this.at] !== character) return false
    this.advance(this.at + 1)
    return true
  }

  async seek(offset: number): Promise<void> {
    for (await this.fill(); this.offset < offset && !this.isAtEnd; await this.fill()) {
      this.advance(Math.min(offset - this.#dropped, this.text.length))
    }
  }

  /** Closes the file, if it was not read to its end. */
  async close(): Promise<void> {
    await this.#parts?.return?.()
  }
}
