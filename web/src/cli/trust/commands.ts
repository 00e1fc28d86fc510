// The commands that decide who is a member: `endorse`, `enroll`, `members`, `revoke` and `policy`.

import { mkdtempSync, rmSync, statSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { basename, dirname, join } from 'node:path'
import { type Command, Option } from 'commander'
import type { Endorsed } from '../../api.generated.js'
import { HOME_FILES } from '../../api.generated.js'
import { hasDatabase } from '../../hosts/node/home.js'
import { resolveUserPath } from '../../hosts/node/paths.js'
import { Mesh } from '../../sdk/mesh.js'
import { MeshError } from '../../shared/errors.js'
import { commaSeparated, LABEL, repeated } from '../arguments.js'
import { printer, withMesh } from '../context.js'
import { readText, textOrFile } from '../input.js'
import { joinWith } from '../membership/joining.js'
import { readPassphrase } from '../prompt.js'
import { describeEndorsed, describeMembers, describeRules } from './describe.js'
import { addFederationCommands } from './federation.js'
import { addPreviewFlags, describeEffect, type PreviewFlags, previewThenSign } from './preview.js'

interface RevokeFlags extends PreviewFlags {
  keep?: boolean
  hide?: boolean
  reason?: string
}

export function addTrustCommands(program: Command): void {
  program.commandsGroup('Trust:')

  program
    .command('endorse')
    .description("vouch for an operator, with nobody online; a founder's word also gives a member its own vote")
    .requiredOption(
      '--operator <key>',
      'its operator key from `setup`, a file with that, or its name or id if the mesh knows it',
    )
    .option('--endorser-key <file>', 'sign as another home, or with a file from `key export`')
    .action(async ({ operator, endorserKey }: { operator: string; endorserKey?: string }, command) => {
      const key = await textOrFile(operator)
      if (endorserKey) return printer(command)(await endorseAs(resolveUserPath(endorserKey), key), describeEndorsed)
      await withMesh(command, async (mesh, print) => print(await mesh.endorse(key), describeEndorsed))
    })

  program
    .command('enroll')
    .description('join a mesh with endorsements')
    .requiredOption('--endorsements <a,b,c>', 'what `endorse` printed, or files with that', commaSeparated)
    .option(...LABEL)
    .action(async ({ endorsements }: { endorsements: string[] }, command) => {
      const texts = await Promise.all(endorsements.filter((text) => text.trim()).map(textOrFile))
      await joinWith(texts.map(extractEndorsement), command)
    })

  program
    .command('members')
    .description('list the members, their devices, and on whose word each is in')
    .option('--all', 'also revoked members and devices, and those who lack endorsements')
    .action(({ all }: { all?: boolean }, command) =>
      withMesh(command, async (mesh, print) =>
        print(await mesh.members({ all }), (members) => describeMembers(members, { all })),
      ),
    )

  addPreviewFlags(program.command('revoke'))
    .description('put out an operator, or one of your own devices')
    .argument('<id>', 'its name or id from `members`, or the start of the id')
    .option('--keep', 'keep its entries, votes and invitees, or bring them back (default for a device)')
    .addOption(new Option('--hide', 'hide them (default for an operator)').conflicts('keep'))
    .option('--reason <text>', 'members can read it')
    .action((id: string, { keep, hide, reason, ...flags }: RevokeFlags, command) =>
      withMesh(command, async (mesh, print) => {
        const options = { keep: hide ? false : keep, reason }
        print(await previewThenSign(flags, (dryRun) => mesh.revoke(id, { ...options, dryRun })), describeEffect)
      }),
    )

  addPolicyCommands(program.command('policy').description('show or amend the policy and the founders'))
  addFederationCommands(
    program.command('federation').description('as a founder, trust nodes outside the mesh and exchange lessons'),
  )
}

function addPolicyCommands(policy: Command): void {
  policy
    .command('show', { isDefault: true })
    .description('print the policy, the founders, and amendments that wait for signatures')
    .action((_, command) => withMesh(command, async (mesh, print) => print(await mesh.policy(), describeRules)))

  type Options = PreviewFlags & { addFounder?: string[]; removeFounder?: string[] }
  addPreviewFlags(policy.command('set'))
    .description('sign an amendment, which is in force once a majority of founders has asked for the same')
    .argument('[key=value...]', 'as in max_depth=2')
    .option('--add-founder <key>', "an operator key, or a member's name or id", repeated)
    .option(
      '--remove-founder <id>',
      'it leaves the mesh; its entries and the people whom it has endorsed stay',
      repeated,
    )
    .action((set: string[], { addFounder: addFounders, removeFounder: removeFounders, ...flags }: Options, command) => {
      if (set.length === 0 && !addFounders && !removeFounders) {
        throw new MeshError('INVALID_REQUEST', 'say what to change, as in max_depth=2 or --add-founder KEY')
      }
      return withMesh(command, async (mesh, print) =>
        print(
          await previewThenSign(flags, (dryRun) => mesh.amend({ set, addFounders, removeFounders, dryRun })),
          describeEffect,
        ),
      )
    })
}

/** Finds the endorsement in all that `endorse` printed, as text or JSON, even if a chat has wrapped and quoted it. */
function extractEndorsement(text: string): string {
  return text.match(/(?<![\w-])nocturne[a-z2-7]{16}[a-z2-7\s>\p{Cf}]*/iu)?.[0] ?? text
}

/** Endorses as another identity. `path` is a home, the key file in one, or a file from `key export`. */
async function endorseAs(path: string, operator: string): Promise<Endorsed> {
  const folder = basename(path) === HOME_FILES.agentKey ? dirname(path) : path
  if (hasDatabase(folder)) return endorseInHome(folder, operator)
  if (statSync(folder, { throwIfNoEntry: false })?.isDirectory()) {
    throw new MeshError('INVALID_REQUEST', `${folder} is no home; give a home, or a file from \`key export\``)
  }
  const text = await readText(path)
  const passphrase = await readPassphrase(['Passphrase: '])
  const home = mkdtempSync(join(tmpdir(), 'nocturne-'))
  try {
    return await endorseInHome(home, operator, { text, passphrase })
  } finally {
    rmSync(home, { recursive: true, force: true })
  }
}

async function endorseInHome(
  home: string,
  operator: string,
  backup?: { text: string; passphrase: string },
): Promise<Endorsed> {
  const mesh = await Mesh.open({ home, semantic: false })
  try {
    if (backup) await mesh.importKey(backup.text, backup.passphrase)
    return await mesh.endorse(operator)
  } finally {
    await mesh.close()
  }
}
