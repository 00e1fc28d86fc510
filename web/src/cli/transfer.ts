import { once } from 'node:events'
import type { Command } from 'commander'
import type { Rejection } from '../api.js'
import { MeshError, messageOf } from '../errors.js'
import type { Mesh } from '../mesh.js'
import { type Globals, withMesh } from './context.js'
import { count } from './describe.js'
import { readText } from './input.js'
import { printJson, printText, progressBar, tell } from './terminal.js'

const REJECTIONS_SHOWN = 50

interface Row {
  line: number
  /** Empty where the line is not JSON, so that the node rejects it in its place. */
  value: object
  syntaxError?: string
}

export function addTransferCommands(program: Command): void {
  program
    .command('import')
    .description('record every lesson in a JSON Lines file; repeating it adds nothing')
    .argument('<path>', 'a file with one {"domain", "content", …} or exported record a line, or - for stdin')
    .action(async (path: string, _, command) => {
      const rows = parseJsonLines(await readText(path))
      await withMesh(command, async (mesh, print) => {
        const report = await importRows(mesh, rows)
        print(
          report,
          ({ imported, duplicates, rejected }) =>
            `Imported ${count(imported, 'entry', 'entries')}; ${duplicates} already there, ${rejected.length} rejected.`,
        )
        await finishSending(mesh)
        refuseRejected(report.rejected)
      })
    })

  program
    .command('export')
    .description('write your entries to stdout, as signed JSON Lines (with --json, as one array)')
    .action((_, command: Command) =>
      withMesh(command, async (mesh) => {
        const asArray = command.optsWithGlobals<Globals>().json
        const records = []
        for await (const record of mesh.export()) {
          if (asArray) records.push(record)
          else printText(JSON.stringify(record))
          if (process.stdout.writableNeedDrain) await once(process.stdout, 'drain')
        }
        if (asArray) printJson(records)
      }),
    )
}

function parseJsonLines(text: string): Row[] {
  return text.split(/\r\n|\r|\n/).flatMap((untrimmed, index) => {
    // Trimming also drops the byte-order marks of files that were joined end to end.
    const [json, line] = [untrimmed.trim(), index + 1]
    try {
      return json === '' ? [] : { line, value: JSON.parse(json) }
    } catch (thrown) {
      return { line, value: {}, syntaxError: `not one whole JSON object (${messageOf(thrown)})` }
    }
  })
}

async function importRows(mesh: Mesh, rows: Row[]) {
  const bar = progressBar(rows.length)
  bar.update(0)
  const values = rows.map((row) => row.value)
  const report = await mesh.import(values, { onProgress: bar.update }).finally(bar.clear)
  const locate = (rejection: Rejection) => {
    const row = rows[rejection.index]
    return { ...rejection, line: row?.line, message: row?.syntaxError ?? rejection.message }
  }
  return { ...report, rejected: report.rejected.map(locate) }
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

function refuseRejected(rejected: (Rejection & { line?: number })[]): void {
  if (rejected.length === 0) return
  for (const { line, message } of rejected.slice(0, REJECTIONS_SHOWN)) tell(`line ${line}: ${message}`)
  const all = rejected.length > REJECTIONS_SHOWN ? ' (--json lists them all)' : ''
  throw new MeshError(
    'INVALID_REQUEST',
    `${count(rejected.length, 'line')} rejected${all}; mend and import the file again`,
  )
}
