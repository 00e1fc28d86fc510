// What a reader makes of one file. Every part of the file ends up as an entry, as a fault or in a notice.

import { MeshError } from '../errors.js'
import { type Fields, toDraft } from './fields.js'

export type Row = { file: string; line: number } & ({ entry: Fields } | { fault: string })

/** What the user should know of a whole import, each thing said once however many rows it is true of. */
export class Notices {
  readonly #lists = new Map<string, Set<string>>()

  add(heading: string, item?: string): void {
    const items = this.#lists.get(heading) ?? new Set()
    this.#lists.set(heading, item === undefined ? items : items.add(item))
  }

  lines(): string[] {
    const SHOWN = 20
    return [...this.#lists].map(([heading, items]) => {
      const more = items.size > SHOWN ? ` and ${items.size - SHOWN} more` : ''
      return items.size === 0 ? heading : `${heading}: ${[...items].slice(0, SHOWN).join(', ')}${more}.`
    })
  }
}

export class Sheet {
  readonly rows: Row[] = []

  constructor(
    readonly file: string,
    readonly notices: Notices,
  ) {}

  /** Fields as a person named and typed them. */
  addTyped(line: number, fields: Fields): void {
    try {
      this.add(line, toDraft(fields, this.notices))
    } catch (thrown) {
      if (!(thrown instanceof MeshError)) throw thrown
      this.reject(line, thrown.message)
    }
  }

  /** A draft or a signed record, as the node takes it. */
  add(line: number, entry: Fields): void {
    this.rows.push({ file: this.file, line, entry })
  }

  reject(line: number, fault: string): void {
    this.rows.push({ file: this.file, line, fault })
  }
}
