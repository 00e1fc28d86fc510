// Streams an import's rows to the node, and merges the node's report with the rows that the file readers held back.

import type { Visibility } from '../../api.generated.js'
import type { Place, Row } from '../../files/rows/row.js'
import type { ImportOptions, ImportReport } from '../../sdk/import.js'
import type { Mesh } from '../../sdk/mesh.js'
import { MeshError } from '../../shared/errors.js'

/** An input with this many rows that cannot be read is no file of lessons, and may never end. */
const MAX_UNREADABLE_ROWS = 100_000

type ListName = 'rejected' | 'keptPrivate' | 'outdated' | 'notStored'

/** The node's report with the file and line of each row. An `index` counts all the rows that were read. */
export type FileReport = Omit<ImportReport, ListName> & {
  [List in ListName]: (ImportReport[List][number] & Place)[]
} & {
  leftOut: (Place & { reason: string })[]
}

export async function sendRows(mesh: Mesh, rows: AsyncIterable<Row>, options: ImportOptions): Promise<FileReport> {
  const log = new RowLog()
  const report = await mesh.import(log.entriesOf(rows), { ...options, includeDiscarded: true })
  const withPlace = <Item extends { index: number }>(item: Item) => ({ ...item, ...log.placeOfSent(item.index) })

  const rejected = [...log.faults, ...report.rejected.map(withPlace)].sort(byIndex)
  const refused = new Set(rejected.map(({ index }) => index))
  // The user never wrote the name under which a row's surroundings are sent.
  const keptByNode = report.keptPrivate.map((item) =>
    withPlace({ ...item, reason: item.reason.replace('"inherited.', '"') }),
  )
  const keptByReaders = (await couldShare(mesh, options.visibility)) ? log.keptPrivate : []
  return {
    ...report,
    ignored: report.ignored.filter((name) => name !== 'inherited'),
    rejected,
    keptPrivate: [...keptByReaders.filter(({ index }) => !refused.has(index)), ...keptByNode].sort(byIndex),
    outdated: [...report.outdated.map(withPlace), ...(await findOutdated(mesh, log.skippedOrigins()))].sort(byIndex),
    notStored: report.notStored.map(withPlace),
    leftOut: log.leftOut,
  }
}

type NumberedPlace = Place & { index: number }

/** Records what becomes of each row as it passes. It keeps no row's text. */
class RowLog {
  readonly faults: FileReport['rejected'] = []
  readonly keptPrivate: FileReport['keptPrivate'] = []
  readonly leftOut: FileReport['leftOut'] = []
  readonly #sent: NumberedPlace[] = []
  readonly #sentOrigins = new Set<unknown>()
  readonly #skippedOrigins = new Map<string, NumberedPlace>()

  async *entriesOf(rows: AsyncIterable<Row>): AsyncGenerator<object> {
    let last: NumberedPlace | undefined
    try {
      for await (const row of rows) {
        last = { index: (last?.index ?? -1) + 1, file: row.file, line: row.line }
        const entry = this.#record(row, last)
        if (entry) yield entry
        if (this.faults.length === MAX_UNREADABLE_ROWS)
          throw new MeshError('TOO_LARGE', `${MAX_UNREADABLE_ROWS} rows could not be read`)
      }
    } catch (thrown) {
      // Earlier rows may be stored by now, so the report still has to be given.
      if (!last || !(thrown instanceof MeshError)) throw thrown
      const message = `${thrown.message}. The rest was not read`
      this.faults.push({ index: last.index + 1, file: last.file, code: thrown.code, message })
    }
  }

  placeOfSent(index: number): NumberedPlace {
    const place = this.#sent[index]
    if (!place) throw new MeshError('INTERNAL', `the node reported on entry ${index}, which it was not sent`)
    return place
  }

  /** Returns the origins of skipped rows, except those that a sent row has too, as when a history lists an id twice. */
  skippedOrigins(): [origin: string, place: NumberedPlace][] {
    return [...this.#skippedOrigins].filter(([origin]) => !this.#sentOrigins.has(origin))
  }

  /** Records a row, and returns what is to be sent for it, if anything. */
  #record(row: Row, place: NumberedPlace): object | undefined {
    if ('skipped' in row) {
      this.leftOut.push({ file: row.file, line: row.line, reason: row.skipped })
      if (row.origin) this.#skippedOrigins.set(row.origin, place)
      return undefined
    }
    if ('fault' in row) {
      this.faults.push({ ...place, code: 'INVALID_REQUEST', message: row.fault })
      return undefined
    }
    this.#sent.push(place)
    if ('record' in row) return row.record
    this.#sentOrigins.add(row.draft.origin)
    if (row.keptPrivate) this.keptPrivate.push({ ...place, reason: row.keptPrivate })
    return row.draft
  }
}

/**
 * Finds the entries that an earlier import made of rows which are now skipped. A dry run of any other text from the same
 * origin has the node name them, and stores nothing.
 */
async function findOutdated(mesh: Mesh, skipped: [string, NumberedPlace][]): Promise<FileReport['outdated']> {
  if (skipped.length === 0) return []
  const drafts = skipped.map(([origin]) => ({ origin, domain: 'general', content: `Skipped: ${origin}` }))
  const { outdated } = await mesh.import(drafts, { dryRun: true, visibility: 'private', includeDiscarded: true })
  return outdated.flatMap(({ index, id }) => {
    const [, place] = skipped[index] ?? []
    return place ? [{ ...place, id }] : []
  })
}

/** Under `--visibility private`, and in no mesh, a row is private whatever its path says. */
async function couldShare(mesh: Mesh, ceiling: Visibility | undefined): Promise<boolean> {
  return ceiling !== 'private' && Boolean((await mesh.status()).meshId)
}

function byIndex(a: { index: number }, b: { index: number }): number {
  return a.index - b.index
}
