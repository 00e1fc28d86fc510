// Runs `import`: it asks before sharing, streams the rows of a file or a folder to the node, and reports.

import type { Command } from 'commander'
import { Input } from '../../files/bytes.js'
import { Notices } from '../../files/notices.js'
import { type ReadOptions, readRows } from '../../files/read.js'
import type { ImportOptions } from '../../sdk/import.js'
import type { Mesh } from '../../sdk/mesh.js'
import { MeshError } from '../../shared/errors.js'
import { withMesh } from '../context.js'
import { count } from '../format.js'
import { confirm } from '../prompt.js'
import { printNotice, progressBar } from '../terminal.js'
import { describeAudience, type Readers, readersIn } from './audience.js'
import { describeEach, describeOutcome, describeRows } from './describe.js'
import { type FileReport, sendRows } from './send-rows.js'

export type ImportFlags = Omit<ReadOptions, 'onProgress'> &
  Pick<ImportOptions, 'dryRun' | 'visibility'> & { yes?: boolean }

export async function runImport(path: string, flags: ImportFlags, command: Command): Promise<void> {
  const input = new Input(path)
  const isDryRun = flags.dryRun === true
  try {
    await withMesh(command, async (mesh, print) => {
      const readers = await readersIn(mesh)
      const mustAsk = readers && !isDryRun && !flags.visibility && !flags.yes
      if (mustAsk) await askFirst(mesh, input, flags, readers)

      const { report, remarks } = await importInput(mesh, input, flags)
      // Whoever was asked has just read the same remarks.
      if (!mustAsk) printNotices(remarks)
      printNotices(describeAudience(report.visibility, readers, isDryRun))
      if (!isDryRun) report.queued = await finishSending(mesh, report.queued)
      print(report, () => describeOutcome(report, isDryRun))
      refuseRejected(report)
    })
  } finally {
    await input.close()
  }
}

/** Shows a dry run on a terminal, and throws unless the user agrees or nothing would be shared. */
async function askFirst(mesh: Mesh, input: Input, flags: ImportFlags, readers: Readers): Promise<void> {
  if (!process.stdin.isTTY || input.path === '-') {
    const advice =
      'give --visibility private, unlisted or public, or --yes for public; --dry-run shows what would happen'
    throw new MeshError('INVALID_REQUEST', `nothing was imported, since it would be ${readers.public}; ${advice}`)
  }
  const { report, remarks } = await importInput(mesh, input, { ...flags, dryRun: true, isPreview: true })
  printNotices(remarks)
  if (report.imported === report.visibility.private) return
  printNotices(describeAudience(report.visibility, readers, true))
  if (!(await confirm('What others have read cannot be taken back. Import and share?'))) {
    throw new MeshError('CANCELLED', 'nothing was imported; --visibility private keeps it all on this machine')
  }
}

async function importInput(mesh: Mesh, input: Input, flags: ImportFlags) {
  // The number of rows is not known beforehand, so the bar shows how much of the input has been read.
  const hasLength = input.isFolder || input.size !== undefined
  const bar = progressBar(hasLength ? 100 : undefined)
  let percent = 0
  const onRead = (share: number) => {
    percent = Math.floor(share * 100)
  }
  const onStored = (rows: number) => bar.update(hasLength ? percent : rows)

  const notices = new Notices()
  const rows = readRows(input, { ...flags, onProgress: onRead }, notices)
  const options = { dryRun: flags.dryRun, visibility: flags.visibility, onProgress: onStored }
  const report = await sendRows(mesh, rows, options).finally(bar.clear)
  return { report, remarks: [...notices.lines(), ...describeRows(report, input)] }
}

/** Waits while a server is taking the outbox, and returns how many of this import's entries may still be in it. */
async function finishSending(mesh: Mesh, queued: number): Promise<number> {
  let status = await mesh.status()
  while (status.outbox > 0 && !status.problem) {
    await mesh.flush({ timeoutMs: 1000 }).catch(() => {})
    status = await mesh.status()
  }
  if (status.outbox > 0)
    printNotice(`${status.outbox} queued, to be sent when this node next runs: ${status.problem?.message}`)
  return Math.min(queued, status.outbox)
}

function refuseRejected({ rejected }: FileReport): void {
  if (rejected.length === 0) return
  printNotices(describeEach(rejected, ({ message }) => message))
  throw new MeshError('INVALID_REQUEST', `${count(rejected.length, 'row')} rejected; mend and import again`)
}

function printNotices(lines: string[]): void {
  for (const line of lines) printNotice(line)
}
