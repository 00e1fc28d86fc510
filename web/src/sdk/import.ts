// Feeds any number of entries to the node, in batches that each fit in one message and one transaction.

import type { BatchReport, Visibility } from '../api.generated.js'
import { whyDiscarded } from '../files/rows/discarded.js'
import { isFields } from '../files/rows/values.js'
import { MeshError, toMeshError } from '../shared/errors.js'
import { randomId } from '../shared/random.js'
import { type Client, encodeMessage } from './client.js'
import type { Sharing } from './options.js'

/** A batch holds about as much as one message to a server carries. */
const BATCH_CHARACTERS = 150_000
const BATCH_ENTRIES = 250
/** Several batches run at once, so that the node signs one while the servers verify another. */
const BATCHES_IN_FLIGHT = 3

type Entries = Iterable<unknown> | AsyncIterable<unknown>
type Batch = { index: number; entry: unknown }[]

export type ImportReport = BatchReport

export interface ImportOptions extends Sharing {
  /** Gives the same report, and stores nothing. */
  dryRun?: boolean
  /** The visibility of entries that name none, and the widest allowed for those that do. */
  visibility?: Visibility
  /** Also imports the drafts that a field such as `deleted_at` or `status: superseded` marks as discarded. */
  includeDiscarded?: boolean
  /** Called after each batch is stored, with the number of entries dealt with so far. */
  onProgress?(done: number): void
}

export async function importEntries(client: Client, entries: Entries, options: ImportOptions): Promise<ImportReport> {
  if (typeof entries !== 'object' || !(Symbol.iterator in Object(entries) || Symbol.asyncIterator in Object(entries))) {
    throw new MeshError('INVALID_REQUEST', 'entries must be an array, or another iterable of objects')
  }
  const report = emptyReport()
  const { onProgress, includeDiscarded = false, ...settings } = options
  const batches = splitIntoBatches(entries, report, includeDiscarded)
  const run = randomId()
  const sendBatches = async () => {
    for await (const batch of batches) {
      const request = { ...settings, run, entries: batch.map(({ entry }) => entry) }
      mergeReport(report, await client.call('import', request), batch)
      onProgress?.(report.imported + report.duplicates + report.skipped + report.rejected.length)
    }
  }
  await Promise.all(Array.from({ length: BATCHES_IN_FLIGHT }, sendBatches))
  for (const list of [report.rejected, report.keptPrivate, report.outdated, report.notStored]) {
    list.sort((a, b) => a.index - b.index)
  }
  return report
}

function emptyReport(): ImportReport {
  return {
    imported: 0,
    duplicates: 0,
    skipped: 0,
    queued: 0,
    visibility: { public: 0, unlisted: 0, private: 0 },
    rejected: [],
    keptPrivate: [],
    outdated: [],
    notStored: [],
    ignored: [],
  }
}

/** Adds one batch's report to the whole one, and turns its indices into those of the whole input. */
function mergeReport(report: ImportReport, part: BatchReport, batch: Batch): void {
  for (const count of ['imported', 'duplicates', 'skipped', 'queued'] as const) report[count] += part[count]
  for (const visibility of ['public', 'unlisted', 'private'] as const)
    report.visibility[visibility] += part.visibility[visibility]
  const renumbered = <Item extends { index: number }>(items: Item[]) =>
    items.map((item) => ({ ...item, index: batch[item.index]?.index ?? -1 }))
  report.rejected.push(...renumbered(part.rejected))
  report.keptPrivate.push(...renumbered(part.keptPrivate))
  report.outdated.push(...renumbered(part.outdated))
  report.notStored.push(...renumbered(part.notStored))
  report.ignored = [...new Set([...report.ignored, ...part.ignored])]
}

/** Yields the batches. An entry that is discarded or too large for a message is rejected in `report` instead. */
async function* splitIntoBatches(
  entries: Entries,
  report: ImportReport,
  includeDiscarded: boolean,
): AsyncGenerator<Batch> {
  let batch: Batch = []
  let characters = 0
  let index = -1
  for await (const entry of entries) {
    index++
    const refusal = includeDiscarded ? undefined : refusalIfDiscarded(entry)
    const size = refusal ?? encodedLength(entry)
    if (size instanceof MeshError) {
      report.rejected.push({ index, code: size.code, message: size.message })
      continue
    }
    if (batch.length === BATCH_ENTRIES || characters + size > BATCH_CHARACTERS) {
      yield batch
      batch = []
      characters = 0
    }
    batch.push({ index, entry })
    characters += size
  }
  yield batch
}

function refusalIfDiscarded(entry: unknown): MeshError | undefined {
  // Tags that a program gives describe the lesson, so a tag such as `archived` discards nothing here.
  const reason = isFields(entry) && !('signature' in entry) ? whyDiscarded({ ...entry, tags: null }) : undefined
  if (reason === undefined) return undefined
  return new MeshError(
    'INVALID_REQUEST',
    `it is marked as discarded (${reason}); \`includeDiscarded\` imports it anyway`,
  )
}

function encodedLength(entry: unknown): number | MeshError {
  try {
    return encodeMessage({ import: { entries: [entry] } }).length
  } catch (thrown) {
    return toMeshError(thrown)
  }
}
