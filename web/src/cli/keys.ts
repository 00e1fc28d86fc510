import { writeFileSync } from 'node:fs'
import { createInterface } from 'node:readline'
import { Writable } from 'node:stream'
import type { Command } from 'commander'
import { MeshError } from '../errors.js'
import { expand, onDisk } from '../node/home.js'
import { withMesh } from './context.js'
import { describeStatus } from './describe.js'
import { readText } from './input.js'
import { printText } from './terminal.js'

const PASSPHRASE_HELP = '\nThe passphrase is asked for, or read from NOCTURNE_PASSPHRASE or the first line of stdin.'

export function addKeyCommands(program: Command): void {
  const key = program.command('key').description("back up or restore this home's identity")

  key
    .command('export')
    .description('write the keys and the membership to a file, under a passphrase')
    .argument('[file]', 'a file that does not exist yet (default: stdout)')
    .addHelpText('after', PASSPHRASE_HELP)
    .action(async (file: string | undefined, _, command) => {
      const passphrase = await readPassphrase(['Passphrase: ', 'Once more: '])
      await withMesh(command, async (mesh, print) => {
        const backup = await mesh.exportKey(passphrase)
        if (!file) return printText(backup)
        onDisk(`create ${file}`, () =>
          writeFileSync(expand(file), `${backup}\n`, { flag: 'wx', mode: 0o600, flush: true }),
        )
        print({ file: expand(file) }, () => `Wrote ${file}. It has no entries; for those, use \`export\`.`)
      })
    })

  key
    .command('import')
    .description('restore an identity from `key export` or the dashboard, into an unused home')
    .argument('<file>')
    .addHelpText('after', PASSPHRASE_HELP)
    .action(async (file: string, _, command) => {
      const backup = await readText(file)
      const passphrase = await readPassphrase(['Passphrase: '])
      await withMesh(command, async (mesh, print) => print(await mesh.importKey(backup, passphrase), describeStatus))
    })
}

/** It is never an argument, which other users could see. */
async function readPassphrase(prompts: string[]): Promise<string> {
  if (process.env.NOCTURNE_PASSPHRASE) return process.env.NOCTURNE_PASSPHRASE
  if (!process.stdin.isTTY) return (await readText('-')).split(/\r?\n/)[0] ?? ''

  const noEcho = new Writable({ write: (_chunk, _encoding, done) => done() })
  const terminal = createInterface({ input: process.stdin, output: noEcho, terminal: true })
  const lines = terminal[Symbol.asyncIterator]()
  const answers = new Set<string>()
  try {
    for (const prompt of prompts) {
      process.stderr.write(prompt)
      const { done, value } = await lines.next()
      process.stderr.write('\n')
      if (done) throw new MeshError('INVALID_REQUEST', 'no passphrase was given')
      answers.add(value)
    }
  } finally {
    terminal.close()
  }
  if (answers.size > 1) throw new MeshError('INVALID_REQUEST', 'the two passphrases differ; try again')
  return [...answers].join('')
}
