// Says in plain words what became of the rows of an import.

import { relative } from 'node:path'
import type { Input } from '../../files/bytes.js'
import { Notices } from '../../files/notices.js'
import type { Place } from '../../files/rows/row.js'
import { count } from '../format.js'
import type { FileReport } from './send-rows.js'

const ITEMS_SHOWN = 50
const ID_DIGITS_SHOWN = 12

/** Lists the rows that were skipped, kept private or not wholly stored, and the earlier versions that remain. */
export function describeRows(report: FileReport, input: Input): string[] {
  const nameOf = ({ file, line }: Place) => (input.isFolder ? relative(input.path, file) : `line ${line}`)
  const grouped = new Notices()
  for (const row of report.leftOut) grouped.add(`Skipped as ${row.reason}`, nameOf(row))
  for (const row of report.keptPrivate) grouped.add(`Kept back, because ${row.reason}`, nameOf(row))

  const lines = [
    ...grouped.lines(),
    ...describeEach(report.notStored, ({ reason }) => reason),
    ...describeEach(report.outdated, ({ id }) => {
      const start = id.slice(0, ID_DIGITS_SHOWN)
      return `it has changed, and its earlier version still stands as ${start}; \`retract ${start}\` withdraws that`
    }),
  ]
  if (report.skipped > 0) {
    const records = count(report.skipped, 'signed record')
    lines.push(`Skipped ${records} that only another key can restore, such as its votes and messages.`)
  }
  return lines
}

export function describeOutcome(
  { imported, duplicates, rejected, leftOut, outdated }: FileReport,
  isDryRun: boolean,
): string {
  const counts = [`${duplicates} already there`, `${rejected.length} rejected`]
  if (leftOut.length > 0) counts.push(`${leftOut.length} skipped`)
  const sentences = [
    `${isDryRun ? 'Would import' : 'Imported'} ${count(imported, 'entry', 'entries')}; ${counts.join(', ')}.`,
  ]
  if (outdated.length > 0) {
    sentences.push(`${count(outdated.length, 'earlier version still stands', 'earlier versions still stand')}.`)
  }
  if (isDryRun) sentences.push('Nothing was stored.')
  return sentences.join(' ')
}

/** Returns a line for each of the first rows, with its file and line. */
export function describeEach<Item extends Place>(rows: Item[], describe: (row: Item) => string): string[] {
  const lines = rows
    .slice(0, ITEMS_SHOWN)
    .map((row) => `${row.file}${row.line === undefined ? '' : `, line ${row.line}`}: ${describe(row)}`)
  if (rows.length > ITEMS_SHOWN)
    lines.push(`There are ${rows.length - ITEMS_SHOWN} more of these; --json lists them all.`)
  return lines
}
