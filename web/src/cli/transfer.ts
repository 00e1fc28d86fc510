// `import` and `export`. The readers and writers of files are loaded only when one of the two runs.

import { once } from 'node:events'
import type { Command } from 'commander'
import type { Rejection } from '../api.js'
import { MeshError } from '../errors.js'
import type { ReadOptions } from '../files/read.js'
import type { SignedRecord } from '../files/record.js'
import type { Row } from '../files/sheet.js'
import type { ImportOptions, ImportReport } from '../importing.js'
import type { Mesh } from '../mesh.js'
import { expand } from '../node/disk.js'
import { visible } from '../visible.js'
import { encodingName, keyword } from './arguments.js'
import { type Globals, withMesh } from './context.js'
import { count } from './describe.js'
import { printJson, progressBar, tell } from './terminal.js'

const REJECTIONS_SHOWN = 50

type Located = Rejection & { file: string; line: number }
type Format = 'jsonl' | 'markdown'

export function addTransferCommands(program: Command): void {
  program
    .command('import')
    .description('record every lesson in a file or a folder; repeating it adds nothing')
    .argument('<path>', "JSON Lines, JSON, CSV, Markdown, a folder of Markdown, server-memory's file, or - for stdin")
    .option('--domain <domain>', 'for rows that name none')
    .option(
      '--visibility <who>',
      'private, unlisted or public: for rows that name none, and the widest for those that do',
      keyword('private', 'unlisted', 'public'),
    )
    .option('--dry-run', 'report what would happen, and store nothing')
    .option('--encoding <name>', 'the code page of a file that is not Unicode, such as windows-1251', encodingName)
    .action(runImport)

  program
    .command('export')
    .description('write your entries as signed JSON Lines (with --json, as one array), or as Markdown')
    .option('--out <path>', 'a file, or for Markdown a folder (default: stdout)')
    .option('--format <name>', 'jsonl or markdown (default: jsonl)', keyword('jsonl', 'markdown'))
    .action(({ out = '-', format = 'jsonl' }: { out?: string; format?: Format }, command: Command) => {
      if (out !== '-') return exportToDisk(expand(out), format, command)
      if (format === 'markdown') throw new MeshError('INVALID_REQUEST', 'Markdown is a folder; name one with --out')
      return exportToStdout(command)
    })
}

async function runImport(path: string, flags: ReadOptions & ImportOptions, command: Command): Promise<void> {
  const { domain, encoding, ...options } = flags
  const [{ readRows }, { describeAudience }] = await Promise.all([import('../files/read.js'), import('./audience.js')])
  const { rows, notices } = await readRows(path, { domain, encoding })
  for (const notice of notices) tell(notice)

  await withMesh(command, async (mesh, print) => {
    const entries = rows.flatMap((row) => ('entry' in row ? [row.entry] : []))
    tell(
      (entries.length > 0 && (await describeAudience(mesh, entries, options.visibility))) || 'No entries were found.',
    )
    const bar = progressBar(entries.length)
    bar.update(0)
    const report = await mesh.import(entries, { ...options, onProgress: bar.update }).finally(bar.clear)
    const rejected = locate(report, rows)
    print({ ...report, rejected }, ({ imported, duplicates }) => {
      const outcome = `${count(imported, 'entry', 'entries')}; ${duplicates} already there, ${rejected.length} rejected.`
      return options.dryRun ? `Would import ${outcome} Nothing was stored.` : `Imported ${outcome}`
    })
    if (!options.dryRun) await finishSending(mesh)
    refuseRejected(rejected)
  })
}

/** The node's rejections and the readers', in the order of the rows. */
function locate({ rejected }: ImportReport, rows: Row[]): Located[] {
  const byNode = new Map(rejected.map((rejection) => [rejection.index, rejection]))
  let sent = 0
  return rows.flatMap(({ file, line, ...row }, index) => {
    const rejection = 'fault' in row ? { code: 'INVALID_REQUEST' as const, message: row.fault } : byNode.get(sent++)
    return rejection ? { ...rejection, index, file, line } : []
  })
}

async function finishSending(mesh: Mesh): Promise<void> {
  let status = await mesh.status()
  while (status.outbox > 0 && !status.problem) {
    await mesh.flush({ timeoutMs: 1000 }).catch(() => {})
    status = await mesh.status()
  }
  if (status.outbox > 0)
    tell(`${status.outbox} queued, to be sent when this node next runs: ${status.problem?.message}`)
}

function refuseRejected(rejected: Located[]): void {
  if (rejected.length === 0) return
  for (const { file, line, message } of rejected.slice(0, REJECTIONS_SHOWN)) tell(`${file}, line ${line}: ${message}`)
  const all = rejected.length > REJECTIONS_SHOWN ? ' (--json lists them all)' : ''
  throw new MeshError('INVALID_REQUEST', `${count(rejected.length, 'row')} rejected${all}; mend and import again`)
}

function exportToStdout(command: Command): Promise<void> {
  return withMesh(command, async (mesh) => {
    const asArray = command.optsWithGlobals<Globals>().json
    const records = []
    for await (const record of mesh.export()) {
      if (asArray) records.push(record)
      else printJson(record)
      if (process.stdout.writableNeedDrain) await once(process.stdout, 'drain')
    }
    if (asArray) printJson(records)
  })
}

async function exportToDisk(path: string, format: Format, command: Command): Promise<void> {
  const { writeLines, writeNotes } = await import('../files/write.js')
  await withMesh(command, async (mesh, print) => {
    let exported = 0
    async function* each<Item>(render: (record: SignedRecord) => Item): AsyncGenerator<Item> {
      for await (const record of mesh.export()) {
        yield render(record as SignedRecord)
        exported++
      }
    }
    if (format === 'markdown')
      await writeNotes(
        path,
        each((record) => record),
        (await mesh.status()).agentId,
      )
    else
      await writeLines(
        path,
        each((record) => `${visible(JSON.stringify(record))}\n`),
      )
    print({ exported, path }, () => `Exported ${count(exported, 'entry', 'entries')} to ${path}.`)
  })
}
