// Makes the rows of one file. Every part of the file ends up as an entry, as a fault, as skipped or in a notice.

import { MeshError } from '../../shared/errors.js'
import type { Notices } from '../notices.js'
import type { DateOrder } from './dates.js'
import { whyDiscarded } from './discarded.js'
import { chooseNames, type Surroundings, timeIn, toDraft } from './fields.js'
import { isGlobalId, originOf, referenceTo } from './references.js'
import { type Fields, isMissing } from './values.js'

export interface Place {
  file: string
  /** A whole file or folder that is skipped has none. */
  line?: number
}

export interface DraftRow extends Place {
  draft: Fields
  /** Why a reader made the draft private. The node reports the marks that it finds itself. */
  keptPrivate?: string
}

export type Row = DraftRow | (Place & ({ record: Fields } | { fault: string } | { skipped: string; origin?: string }))

export interface SheetOptions {
  /** The real path of the file. A pipe has none. */
  realPath?: string
  /** The real path of what is imported. Short ids mean something only within it. */
  scope: string
  /** Why nothing in this file is to be shared. */
  keptPrivate?: string
  dateOrder?: DateOrder
  includeDiscarded?: boolean
}

interface RowOptions {
  /** `note` is a whole file. `part` is one of several entries made from one object, so its id and title are shared. */
  kind?: 'row' | 'note' | 'part'
  /** The fields of what the row is part of. Their marks hold for the row too. */
  inherited?: Fields[]
  keptPrivate?: string
  /** The fields that may say that the row is discarded, if not all of them can. */
  discardable?: Fields[]
  /** For a row that has no id or date of its own. */
  fallback?: { ref?: string; createdAt?: number }
}

/** Bounds the memory that a table of any length takes. */
const TITLES_KEPT = 200_000

export class Sheet {
  /** The origins that titles have given so far. A title tells only the first row that has it. */
  readonly #titled = new Set<string>()

  constructor(
    readonly file: string,
    readonly notices: Notices,
    readonly options: SheetOptions,
  ) {}

  /** Takes fields as a person or another tool named and wrote them. */
  typed(line: number, fields: Fields, options: RowOptions = {}): Row {
    const { kind = 'row', inherited = [], discardable = [fields, ...inherited], fallback } = options
    const isNote = kind === 'note'
    const skip = (reason: string) => (isNote ? this.skippedNote(reason) : this.#skippedRow(line, reason, fields))
    const reason = this.whyDiscarded(discardable)
    if (reason) return skip(`discarded (${reason})`)

    const { dateOrder, scope } = this.options
    const place = isNote ? this.file : `line ${line}`
    const around: Surroundings = { notices: this.notices, place, inherited, isNote, dateOrder }
    try {
      const { draft, hasExpired } = toDraft(fields, around)
      if (hasExpired) return skip('expired')
      // The date of a wrapper is that of the export, and says nothing of its rows.
      if (isNote)
        draft.createdAt ??= timeIn(Object.assign({}, ...inherited.toReversed()), around) ?? fallback?.createdAt
      const id = kind === 'part' ? undefined : referenceTo(draft.ref ?? fallback?.ref, scope)
      draft.ref = id
      draft.supersedes = referenceTo(draft.supersedes, scope) ?? draft.supersedes
      draft.origin = kind === 'row' ? this.#originOfRow(id, draft.title) : isNote ? this.options.realPath : undefined

      const keptPrivate = draft.visibility === 'private' ? undefined : (options.keptPrivate ?? this.options.keptPrivate)
      if (keptPrivate) draft.visibility = 'private'
      return { file: this.file, line, draft, keptPrivate }
    } catch (thrown) {
      if (!(thrown instanceof MeshError)) throw thrown
      return this.fault(line, thrown.message)
    }
  }

  whyDiscarded(parts: Fields[]): string | undefined {
    return this.options.includeDiscarded ? undefined : parts.map((part) => whyDiscarded(part)).find(Boolean)
  }

  signed(line: number, record: Fields): Row {
    return { file: this.file, line, record }
  }

  fault(line: number, fault: string): Row {
    return { file: this.file, line, fault }
  }

  skipped(line: number, reason: string): Row {
    return { file: this.file, line, skipped: reason }
  }

  /** It has its origin, since an earlier import may have made an entry of it. */
  skippedNote(reason: string): Row {
    return { file: this.file, line: 1, skipped: reason, origin: this.options.realPath }
  }

  #skippedRow(line: number, reason: string, fields: Fields): Row {
    const name = chooseNames(Object.keys(fields)).get('id')
    const id = name && !isMissing(fields[name]) ? referenceTo(fields[name], this.options.scope) : undefined
    return { file: this.file, line, skipped: reason, origin: this.#originOfRow(id, undefined) }
  }

  /** A row's place in its file changes with every edit above it, so only an id or a title can tell it again. */
  #originOfRow(id: string | undefined, title: unknown): string | undefined {
    const { realPath } = this.options
    if (id !== undefined && isGlobalId(id)) return id
    if (realPath === undefined) return undefined
    if (id !== undefined) return originOf(realPath, id)
    if (typeof title !== 'string') return undefined
    const origin = originOf(realPath, title.trim())
    if (this.#titled.has(origin)) return undefined
    if (this.#titled.size < TITLES_KEPT) this.#titled.add(origin)
    return origin
  }
}
