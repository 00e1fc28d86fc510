// Feeds any number of entries to the node, in batches that each fit in one message and one transaction.

import type { ImportReport, Visibility } from './api.js'
import { type Client, encode } from './client.js'
import { MeshError, toMeshError } from './errors.js'

/** About what one message to a holder carries. */
const BATCH_CHARACTERS = 150_000
const BATCH_ENTRIES = 250
/** So that the node signs one batch while the holders verify another. */
const BATCHES_IN_FLIGHT = 3

type Entries = Iterable<unknown> | AsyncIterable<unknown>
type Batch = { index: number; entry: unknown }[]

export interface ImportOptions {
  /** Gives the same report, and stores nothing. */
  dryRun?: boolean
  /** The default for entries that name none, and a ceiling for those that do. */
  visibility?: Visibility
  /** Shares entries even if they seem to hold a credential. */
  allowSecrets?: boolean
  /** Called after each batch is stored, with the number of entries dealt with so far. */
  onProgress?(done: number): void
}

export async function importEntries(client: Client, entries: Entries, options: ImportOptions): Promise<ImportReport> {
  if (typeof entries !== 'object' || !(Symbol.iterator in Object(entries) || Symbol.asyncIterator in Object(entries))) {
    throw new MeshError('INVALID_REQUEST', 'entries must be an array, or another iterable of objects')
  }
  const report: ImportReport = { imported: 0, duplicates: 0, rejected: [] }
  const batches = inBatches(entries, report)
  const work = async () => {
    for await (const batch of batches) {
      const { imported, duplicates, rejected } = await client.call('import', { entries: batch.map((it) => it.entry) })
      report.imported += imported
      report.duplicates += duplicates
      report.rejected.push(...rejected.map((it) => ({ ...it, index: batch[it.index]?.index ?? -1 })))
      options.onProgress?.(report.imported + report.duplicates + report.rejected.length)
    }
  }
  await Promise.all(Array.from({ length: BATCHES_IN_FLIGHT }, work))
  report.rejected.sort((a, b) => a.index - b.index)
  return report
}

/** What no message could carry goes straight into the report. */
async function* inBatches(entries: Entries, report: ImportReport): AsyncGenerator<Batch> {
  let batch: Batch = []
  let characters = 0
  let index = -1
  for await (const entry of entries) {
    index++
    const size = measure(entry)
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

function measure(entry: unknown): number | MeshError {
  try {
    return encode({ import: { entries: [entry] } }).length
  } catch (thrown) {
    return toMeshError(thrown)
  }
}
