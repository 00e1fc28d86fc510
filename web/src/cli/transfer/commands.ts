// Declares `import` and `export`. The readers and writers of files are loaded only when one of the two runs.

import type { Command } from 'commander'
import { resolveUserPath } from '../../hosts/node/paths.js'
import { MeshError } from '../../shared/errors.js'
import { encodingName, keyword } from '../arguments.js'
import type { ImportFlags } from './import.js'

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
    .option('-y, --yes', 'in a mesh, do not ask before sharing')
    .option('--dry-run', 'report what would happen, and store nothing')
    .option('--no-ignore', 'also take what ignore files name, and folders such as archive and vendor')
    .option('--include-discarded', 'also take rows that are marked as deleted, archived, superseded or the like')
    .option('--date-order <order>', 'dmy or mdy, for dates such as 03/04/2025', keyword('dmy', 'mdy'))
    .option('--encoding <name>', 'the code page of a file that is not Unicode, such as windows-1251', encodingName)
    .action(async (path: string, flags: ImportFlags, command: Command) =>
      (await import('./import.js')).runImport(path, flags, command),
    )

  program
    .command('export')
    .description('write all that you signed as JSON Lines (with --json, as one array), or your entries as Markdown')
    .option('--out <path>', 'a file, or for Markdown a folder (default: stdout)')
    .option('--format <name>', 'jsonl or markdown (default: jsonl)', keyword('jsonl', 'markdown'))
    .action(async ({ out = '-', format }: { out?: string; format?: 'jsonl' | 'markdown' }, command: Command) => {
      const { exportLines, exportNotes, exportToStdout } = await import('./export.js')
      if (format === 'markdown') {
        if (out === '-') throw new MeshError('INVALID_REQUEST', 'Markdown is a folder; name one with --out')
        return exportNotes(resolveUserPath(out), command)
      }
      return out === '-' ? exportToStdout(command) : exportLines(resolveUserPath(out), command)
    })
}
