// Puts each correction after the entry that it corrects, so that the node can link the two, and can give the correction
// the visibility of the original. Only the corrections are held back, so a file of any size can pass through.

import { ID_DIGITS } from '../export/names.js'
import { isLesson } from '../record.js'
import type { Row } from './row.js'

/** Held corrections are released at this size. The node still links those that then come out of order. */
const MAX_HELD_CHARACTERS = 16_000_000

interface Correction {
  row: Row
  ref: unknown
  target: string
  createdAt: number
}

export async function* withCorrectionsLast(rows: AsyncIterable<Row>): AsyncGenerator<Row> {
  // The first Markdown exports gave a note only the start of its id, in its name, and a correction the whole id.
  const shortRefs = new Set<unknown>()
  let held: Correction[] = []
  let characters = 0
  for await (const row of rows) {
    const ref = 'draft' in row ? row.draft.ref : undefined
    if (typeof ref === 'string' && ref.length === ID_DIGITS) shortRefs.add(ref)
    const correction = asCorrection(row)
    if (!correction) {
      yield row
      continue
    }
    held.push(correction)
    characters += JSON.stringify(row).length
    if (characters < MAX_HELD_CHARACTERS) continue
    yield* inOrder(held, shortRefs)
    held = []
    characters = 0
  }
  yield* inOrder(held, shortRefs)
}

function asCorrection(row: Row): Correction | undefined {
  if ('draft' in row && typeof row.draft.supersedes === 'string') {
    return { row, ref: row.draft.ref, target: row.draft.supersedes, createdAt: Number(row.draft.createdAt ?? 0) }
  }
  const lesson = 'record' in row && isLesson(row.record) ? row.record.lesson : undefined
  if (typeof lesson?.supersedes !== 'string') return undefined
  const createdAt = typeof lesson.created_at === 'number' ? lesson.created_at : 0
  return { row, ref: undefined, target: lesson.supersedes, createdAt }
}

/** Yields the oldest first, but each after the one that it corrects. A cycle is broken where it is entered. */
function* inOrder(corrections: Correction[], shortRefs: Set<unknown>): Generator<Row> {
  for (const correction of corrections) {
    const start = correction.target.slice(0, ID_DIGITS)
    if (!shortRefs.has(start) || !('draft' in correction.row)) continue
    correction.target = start
    correction.row.draft.supersedes = start
  }
  const byRef = new Map(corrections.map((correction) => [correction.ref, correction]))
  const seen = new Set<Correction>()
  for (const last of corrections.toSorted((a, b) => a.createdAt - b.createdAt)) {
    const chain: Row[] = []
    for (let link: Correction | undefined = last; link && !seen.has(link); link = byRef.get(link.target)) {
      seen.add(link)
      chain.push(link.row)
    }
    yield* chain.reverse()
  }
}
