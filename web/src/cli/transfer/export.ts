// Runs `export`. Each record is written as it comes from the node, so an export of any size takes little memory.

import { once } from 'node:events'
import type { Command } from 'commander'
import { writeLines } from '../../files/export/json-lines.js'
import { isLesson } from '../../files/record.js'
import { visible } from '../../shared/visible.js'
import { type GlobalOptions, withMesh } from '../context.js'
import { count } from '../format.js'
import { printNotice, printPart } from '../terminal.js'

export function exportToStdout(command: Command): Promise<void> {
  return withMesh(command, async (mesh) => {
    const isArray = command.optsWithGlobals<GlobalOptions>().json
    let separator = ''
    if (isArray) printPart('[')
    for await (const record of mesh.export()) {
      printPart(isArray ? separator + JSON.stringify(record) : `${JSON.stringify(record)}\n`)
      separator = ','
      if (process.stdout.writableNeedDrain) await once(process.stdout, 'drain')
    }
    if (isArray) printPart(']\n')
  })
}

export function exportLines(path: string, command: Command): Promise<void> {
  return withMesh(command, async (mesh, print) => {
    let exported = 0
    let otherRecords = 0
    async function* lines(): AsyncGenerator<string> {
      for await (const record of mesh.export()) {
        yield `${visible(JSON.stringify(record))}\n`
        if (isLesson(record)) exported++
        else otherRecords++
      }
    }
    await writeLines(path, lines())
    const others = otherRecords > 0 ? ` and ${count(otherRecords, 'other signed record')}` : ''
    print(
      { exported, otherRecords, path },
      () => `Exported ${count(exported, 'entry', 'entries')}${others} to ${path}.`,
    )
  })
}

export async function exportNotes(path: string, command: Command): Promise<void> {
  const { markRetracted, writeNotes } = await import('../../files/export/notes.js')
  await withMesh(command, async (mesh, print) => {
    const exported = await writeNotes(path, mesh.export({ as: 'entries' }), (await mesh.status()).agentId)
    const marked = await markRetracted(path, mesh.export({ as: 'retracted' }))
    if (marked > 0)
      printNotice(`Marked ${count(marked, 'note')} of an earlier export as retracted, which an import leaves out.`)
    print({ exported, path }, () => `Exported ${count(exported, 'entry', 'entries')} to ${path}.`)
  })
}
