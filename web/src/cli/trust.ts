import { existsSync, mkdtempSync, rmSync, statSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { basename, dirname, join } from 'node:path'
import type { Command } from 'commander'
import type { Endorsed } from '../api.js'
import { MeshError } from '../errors.js'
import { Mesh } from '../mesh.js'
import { expand } from '../node/disk.js'
import { commaSeparated, LABEL, repeated } from './arguments.js'
import { type Caution, cautiously, summary, withCaution } from './caution.js'
import { printer, withMesh } from './context.js'
import { describeStatus } from './describe.js'
import { describeEndorsed, describeMembers, describeRules } from './describe-trust.js'
import { addFederationCommands } from './federation.js'
import { readText, textOrFile } from './input.js'
import { readPassphrase } from './passphrase.js'

export function addTrustCommands(program: Command): void {
  program.commandsGroup('Trust:')

  program
    .command('endorse')
    .description('vouch for an operator, with nobody online')
    .requiredOption(
      '--operator <key>',
      'its operator key from `setup`, a file with that, or its id if the mesh knows it',
    )
    .option('--endorser-key <file>', 'sign as another home, or with a file from `key export`')
    .action(async ({ operator, endorserKey }: { operator: string; endorserKey?: string }, command) => {
      const key = await textOrFile(operator)
      if (endorserKey) return printer(command)(await endorseAs(expand(endorserKey), key), describeEndorsed)
      await withMesh(command, async (mesh, print) => print(await mesh.endorse(key), describeEndorsed))
    })

  program
    .command('enroll')
    .description('join a mesh with endorsements')
    .requiredOption('--endorsements <a,b,c>', 'what `endorse` printed, or files with that', commaSeparated)
    .option(...LABEL)
    .action(async ({ endorsements }: { endorsements: string[] }, command) => {
      const texts = await Promise.all(endorsements.filter((it) => it.trim()).map(textOrFile))
      await withMesh(command, async (mesh, print) => print(await mesh.join(texts.map(endorsementIn)), describeStatus))
    })

  program
    .command('members')
    .description('list the members, their devices, and on whose word each is in')
    .option('--all', 'also those who are revoked, or lack endorsements')
    .action(({ all }: { all?: boolean }, command) =>
      withMesh(command, async (mesh, print) => print(await mesh.members({ all }), describeMembers)),
    )

  withCaution(program.command('revoke'))
    .description('put out an operator, or one of your own devices')
    .argument('<id>', 'its id from `members`, or the start of that')
    .option('--keep', 'keep its entries, and the people whom it has endorsed')
    .option('--reason <text>', 'members can read it')
    .action((id: string, { keep, reason, ...caution }: Caution & { keep?: boolean; reason?: string }, command) =>
      withMesh(command, async (mesh, print) =>
        print(await cautiously(caution, (dryRun) => mesh.revoke(id, { keep, reason, dryRun })), summary),
      ),
    )

  addPolicyCommands(program.command('policy').description('show or amend the policy and the founders'))
  addFederationCommands(program.command('federation').description('trust nodes outside the mesh, and exchange lessons'))
}

function addPolicyCommands(policy: Command): void {
  policy
    .command('show', { isDefault: true })
    .description('print the policy, the founders, and amendments that wait for signatures')
    .action((_, command) => withMesh(command, async (mesh, print) => print(await mesh.policy(), describeRules)))

  type Options = Caution & { addFounder?: string[]; removeFounder?: string[] }
  withCaution(policy.command('set'))
    .description('sign an amendment, which is in force once a majority of founders has asked for the same')
    .argument('[key=value...]', 'as in max_depth=2')
    .option('--add-founder <key>', "an operator key, or a member's id", repeated)
    .option(
      '--remove-founder <id>',
      'it leaves the mesh; its entries and the people whom it has endorsed stay',
      repeated,
    )
    .action(
      (set: string[], { addFounder: addFounders, removeFounder: removeFounders, ...caution }: Options, command) => {
        if (set.length === 0 && !addFounders && !removeFounders) {
          throw new MeshError('INVALID_REQUEST', 'say what to change, as in max_depth=2 or --add-founder KEY')
        }
        return withMesh(command, async (mesh, print) =>
          print(
            await cautiously(caution, (dryRun) => mesh.amend({ set, addFounders, removeFounders, dryRun })),
            summary,
          ),
        )
      },
    )
}

/** A file may have all that `endorse` printed, as text or as JSON, and a chat may have wrapped and quoted it. */
function endorsementIn(text: string): string {
  return text.match(/(?<![\w-])nocturne[a-z2-7]{16}[a-z2-7\s>\p{Cf}]*/iu)?.[0] ?? text
}

/** The path is a home, the key file in one, or a backup. */
async function endorseAs(path: string, operator: string): Promise<Endorsed> {
  const folder = basename(path) === 'agent.key' ? dirname(path) : path
  const isHome = existsSync(join(folder, 'mesh.db'))
  if (!isHome && statSync(folder, { throwIfNoEntry: false })?.isDirectory()) {
    throw new MeshError('INVALID_REQUEST', `${folder} is no home; give a home, or a file from \`key export\``)
  }
  const backup = isHome ? undefined : ([await readText(path), await readPassphrase(['Passphrase: '])] as const)
  const home = isHome ? folder : mkdtempSync(join(tmpdir(), 'nocturne-'))
  const mesh = await Mesh.open({ home })
  try {
    if (backup) await mesh.importKey(...backup)
    return await mesh.endorse(operator)
  } finally {
    await mesh.close()
    if (!isHome) rmSync(home, { recursive: true, force: true })
  }
}
