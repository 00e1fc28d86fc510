// The subcommands of `key`.

import { existsSync, writeFileSync } from 'node:fs'
import type { Command } from 'commander'
import type { AttestOptions, RecoverOptions, ResolveOptions } from '../../api.generated.js'
import { onDisk } from '../../hosts/node/disk.js'
import { Home } from '../../hosts/node/home.js'
import { resolveUserPath } from '../../hosts/node/paths.js'
import type { Mesh } from '../../sdk/mesh.js'
import { number, repeated } from '../arguments.js'
import { noticeIfQueued, withMesh } from '../context.js'
import { readText } from '../input.js'
import { describeStatus } from '../membership/describe.js'
import { readPassphrase } from '../prompt.js'
import { printNotice, printText } from '../terminal.js'
import { describeKey } from './describe.js'
import { addPreviewFlags, describeEffect, type PreviewFlags, previewThenSign } from './preview.js'

const PASSPHRASE_HELP = '\nThe passphrase is asked for, or read from NOCTURNE_PASSPHRASE or the first line of stdin.'

export function addKeyCommands(program: Command): void {
  const key = program.command('key').description("rotate, recover or back up your keys, and check others'")
  addRotationCommands(key)
  addResolutionCommands(key)
  addBackupCommands(key)
}

function addRotationCommands(key: Command): void {
  key
    .command('rotate')
    .description('replace the operator key; your id, entries, devices and endorsements stay')
    .action((_, command) =>
      withMesh(command, async (mesh, print) => {
        print(await mesh.rotateKey(), describeEffect)
        printNotice('Earlier backups have the old key; make a new one with `key export`.')
      }),
    )

  addPreviewFlags(key.command('recover'))
    .description('replace a key that is lost or stolen, and void what a thief has signed with it')
    .argument('[file]', 'the recovery key (default: the one in the home)')
    .option('--since <time>', 'when the key was lost, in UTC, or `now`; what other devices signed before stays valid')
    .option('--lost-device <id>', 'revoke this device in the same step; its entries stay')
    .option('--readmit <id>', 'undo your revocation of this member or device, as when a thief signed it', repeated)
    .addHelpText('after', '\nIt works in a new home too, with --bootstrap and --since.')
    .action(
      async (
        file: string | undefined,
        { since, lostDevice, readmit, ...flags }: PreviewFlags & RecoverOptions,
        command: Command,
      ) => {
        const inHome = new Home(command.optsWithGlobals()).recoveryKey
        const path = file ?? (existsSync(inHome) ? inHome : undefined)
        const recoveryKey = path === undefined ? undefined : await readText(path)
        await withMesh(command, async (mesh, print) => {
          print(
            await previewThenSign(flags, (dryRun) =>
              mesh.recoverKey({ recoveryKey, since, lostDevice, readmit, dryRun }),
            ),
            describeEffect,
          )
          if (!flags.dryRun && !lostDevice)
            printNotice('A lost device is still a member: find it with `members`, and `revoke` it.')
        })
      },
    )

  key
    .command('move-recovery')
    .description("move the recovery key out of the home's database, into a new file to keep offline")
    .argument('<file>')
    .action((file: string, _, command) =>
      withMesh(command, async (mesh, print) => {
        await moveRecoveryKey(mesh, file)
        print({ file: resolveUserPath(file) }, () => `Moved it to ${file}. Keep that off this machine.`)
      }),
    )
}

function addResolutionCommands(key: Command): void {
  key
    .command('resolve')
    .description("find an operator's present key, and who confirms it")
    .argument('<id>')
    .option('--quorum <n>', 'fail unless so many sources agree', number)
    .option('--allow-private', 'fetch its endpoints even from this machine or a private network')
    .action((id: string, options: Omit<ResolveOptions, 'id'>, command) =>
      withMesh(command, async (mesh, print) => print(await mesh.resolveKey(id, options), describeKey)),
    )

  key
    .command('attest')
    .description("say that you have checked an operator's present key")
    .argument('<id>')
    .option('--confidence <n>', 'from 0 to 1; 0 withdraws it (default: 1)', number)
    .option('--ttl <time>', 'how long it lasts (default: 90d)')
    .action((id: string, options: Omit<AttestOptions, 'id'>, command) =>
      withMesh(command, async (mesh, print) => {
        print(await mesh.attestKey(id, options), () => 'Attested.')
        await noticeIfQueued(mesh)
      }),
    )

  key
    .command('publish')
    .description('name the URLs at which your key can be confirmed; your servers then show it to anyone')
    .argument('[url...]', 'of servers of yours; with none, they stop')
    .action((urls: string[], _, command) =>
      withMesh(command, async (mesh, print) => {
        print(await mesh.publishKey(urls), () => 'Published.')
        await noticeIfQueued(mesh)
      }),
    )
}

function addBackupCommands(key: Command): void {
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
        createSecret(file, `${backup}\n`)
        print({ file: resolveUserPath(file) }, () => `Wrote ${file}. It has no entries; for those, use \`export\`.`)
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

export function moveRecoveryKey(mesh: Mesh, file: string): Promise<void> {
  return mesh.moveRecoveryKey((text) => {
    createSecret(file, text)
    return readText(resolveUserPath(file))
  })
}

function createSecret(file: string, text: string): void {
  onDisk(`create ${file}`, () => writeFileSync(resolveUserPath(file), text, { flag: 'wx', mode: 0o600, flush: true }))
}
