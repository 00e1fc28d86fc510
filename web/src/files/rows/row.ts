// What the readers of every file format produce.

import type { Fields } from './values.js'

export interface Place {
  file: string
  /** The line on which it starts. A whole file or folder that is skipped has none. */
  line?: number
}

export interface DraftRow extends Place {
  draft: Fields
  /** Why a reader made the draft private. The node reports the marks that it finds itself. */
  keptPrivate?: string
}

/** One item of an import: a draft, a signed record, what could not be read, or what was skipped and why. */
export type Row = DraftRow | (Place & ({ record: Fields } | { fault: string } | { skipped: string; origin?: string }))
