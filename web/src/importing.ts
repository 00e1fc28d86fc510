// Feeds any number of entries to the node, in batches that each fit in one message and one transaction.

import type { ImportReport } from './api.js'
import { type Client, encode } from './client.js'
import { MeshError, toMeshError } from './errors.js'

const BATCH_ENTRIES = 500
const BATCH_CHARACTERS = 1_000_000

export interface ImportOptions {
  /** Called after each batch is stored, with the number of entries dealt with so far. */
  onProgress?(done: number): void
}

export async function importEntries(
  client: Client,
  entries: Iterable<unknown> | AsyncIterable<unknown>,
  { onProgress }: ImportOptions,
): Promise<ImportReport> {
  if (typeof entries !== 'object' || !(Symbol.iterator in Object(entries) || Symbol.asyncIterator in Object(entries))) {
    throw new MeshError('INVALID_REQUEST', 'entries must be an array, or another iterable of objects')
  }
  const report: ImportReport = { imported: 0, duplicates: 0, rejected: [] }
  let batch: { index: number; entry: unknown }[] = []
  let characters = 0
  let count = 0

  const send = async () => {
    const sent = batch
    batch = []
    characters = 0
    const { imported, duplicates, rejected } = await client.call('import', { entries: sent.map(({ entry }) => entry) })
    report.imported += imported
    report.duplicates += duplicates
    for (const rejection of rejected) report.rejected.push({ ...rejection, index: sent[rejection.index]?.index ?? -1 })
    onProgress?.(count)
  }

  for await (const entry of entries) {
    const size = measure(entry)
    if (size instanceof MeshError) {
      report.rejected.push({ index: count++, code: size.code, message: size.message })
      continue
    }
    if (batch.length === BATCH_ENTRIES || characters + size > BATCH_CHARACTERS) await send()
    batch.push({ index: count++, entry })
    characters += size
  }
  await send()
  report.rejected.sort((a, b) => a.index - b.index)
  return report
}

function measure(entry: unknown): number | MeshError {
  try {
    return encode({ import: { entries: [entry] } }).length
  } catch (thrown) {
    return toMeshError(thrown)
  }
}
