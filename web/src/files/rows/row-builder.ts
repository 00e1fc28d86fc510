// Builds the rows of one file from the fields that its reader finds. Every part of the file ends up as a draft, a
// signed record, a fault, a skipped row or a notice, so that nothing is dropped silently.

import { MeshError } from '../../shared/errors.js'
import type { Notices } from '../notices.js'
import type { DateOrder } from './dates.js'
import { whyDiscarded } from './discarded.js'
import { chooseNames, type RowContext, timeIn, toDraft } from './fields.js'
import { isGlobalId, originOf, referenceTo } from './references.js'
import type { Row } from './row.js'
import { type Fields, isMissing } from './values.js'

export interface FileOptions {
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
  /** The id and the date to use if the row has none of its own. */
  fallback?: { ref?: string; createdAt?: number }
}

/** Bounds the memory that a table of any length takes. */
const MAX_TITLES_KEPT = 200_000

export class RowBuilder {
  /** The origins derived from titles so far. Only the first row with a title gets that title's origin. */
  readonly #titleOrigins = new Set<string>()

  constructor(
    readonly file: string,
    readonly notices: Notices,
    readonly options: FileOptions,
  ) {}

  /** Builds a draft from fields as a person or another tool named and wrote them, or else a skipped row or a fault. */
  draft(line: number, fields: Fields, options: RowOptions = {}): Row {
    const { kind = 'row', inherited = [], discardable = [fields, ...inherited], fallback } = options
    const isNote = kind === 'note'
    const skip = (reason: string) => (isNote ? this.skippedNote(reason) : this.#skippedRow(line, reason, fields))
    const reason = this.whyDiscarded(discardable)
    if (reason) return skip(`discarded (${reason})`)

    const { dateOrder, scope } = this.options
    const place = isNote ? this.file : `line ${line}`
    const context: RowContext = { notices: this.notices, place, inherited, isNote, dateOrder }
    try {
      const { draft, hasExpired } = toDraft(fields, context)
      if (hasExpired) return skip('expired')
      // The date of a wrapper is that of the export, and says nothing of its rows.
      if (isNote)
        draft.createdAt ??= timeIn(Object.assign({}, ...inherited.toReversed()), context) ?? fallback?.createdAt
      const id = kind === 'part' ? undefined : referenceTo(draft.ref ?? fallback?.ref, scope)
      draft.ref = id
      draft.supersedes = referenceTo(draft.supersedes, scope) ?? draft.supersedes
      if (kind === 'row') draft.origin = this.#originOfRow(id, draft.title)
      else if (isNote) draft.origin = this.options.realPath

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

  /** Skips a whole note. The row keeps its origin, since an earlier import may have made an entry of it. */
  skippedNote(reason: string): Row {
    return { file: this.file, line: 1, skipped: reason, origin: this.options.realPath }
  }

  #skippedRow(line: number, reason: string, fields: Fields): Row {
    const name = chooseNames(Object.keys(fields)).get('id')
    const id = name && !isMissing(fields[name]) ? referenceTo(fields[name], this.options.scope) : undefined
    return { file: this.file, line, skipped: reason, origin: this.#originOfRow(id, undefined) }
  }

  /**
   * Returns the name by which a later import recognises a row. It comes from an id or a title, since line numbers
   * change.
   */
  #originOfRow(id: string | undefined, title: unknown): string | undefined {
    const { realPath } = this.options
    if (id !== undefined && isGlobalId(id)) return id
    if (realPath === undefined) return undefined
    if (id !== undefined) return originOf(realPath, id)
    if (typeof title !== 'string') return undefined
    const origin = originOf(realPath, title.trim())
    if (this.#titleOrigins.has(origin)) return undefined
    if (this.#titleOrigins.size < MAX_TITLES_KEPT) this.#titleOrigins.add(origin)
    return origin
  }
}
