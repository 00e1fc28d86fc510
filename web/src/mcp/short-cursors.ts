// Gives a query's cursor a short name. The cursor itself grows with the query, and would take the room of a result.

const MAX_CURSORS = 256

export class ShortCursors {
  readonly #cursors = new Map<string, string>()

  shorten(cursor: string): string {
    const name = crypto.randomUUID().slice(0, 13)
    this.#cursors.set(name, cursor)
    const [oldest = ''] = this.#cursors.keys()
    if (this.#cursors.size > MAX_CURSORS) this.#cursors.delete(oldest)
    return name
  }

  /** Anything but a known name is left for the node to judge. */
  expand(given: string): string {
    return this.#cursors.get(given) ?? given
  }
}
