// What the readers of every file format produce.

import type { Fields } from './values.js'

export interface Place {
  file: string
  /** The line on which it starts. A whole file or folder that is skipped has none. */
  line?: number
}

export interface DraftRow extends Place {
  draft: Fields
  /**
   * Why the file's reader made the draft private, as for a note in a folder called `private`. A draft that says so
   * itself, as with `private: true`, is left to the node, which reports that.
   */
  keptPrivate?: string
}

interface SkippedRow extends Place {
  /** Why it was skipped. */
  skipped: string
  /** The `origin` that its draft would have had, by which the entry that an earlier import made of it can be found. */
  origin?: string
}

/** One item of an import: a draft, a signed record, what could not be read, or what was skipped. */
export type Row = DraftRow | (Place & { record: Fields }) | (Place & { fault: string }) | SkippedRow
