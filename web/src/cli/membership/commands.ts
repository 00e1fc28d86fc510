// The commands that set up a node, join it to a mesh and show its state.

import { existsSync } from 'node:fs'
import type { Command } from 'commander'
import type { InviteOptions } from '../../api.generated.js'
import { Home } from '../../hosts/node/home.js'
import { commaSeparated, LABEL, number, repeated } from '../arguments.js'
import { withMesh } from '../context.js'
import { isFile, readText, textOrFile } from '../input.js'
import { printNotice } from '../terminal.js'
import { moveRecoveryKey } from '../trust/keys.js'
import { describeDiagnosis, describePeers, describeStatus } from './describe.js'
import { joinWith } from './joining.js'

interface InitOptions {
  preset?: string
  set?: string[]
  founder?: string[]
}

export function addMembershipCommands(program: Command): void {
  program.commandsGroup('Mesh:')

  program
    .command('setup')
    .description('make your keys, or change your label')
    .option(...LABEL)
    .action((_, command: Command) =>
      withMesh(command, async (mesh, print) => {
        const file = new Home(command.optsWithGlobals()).recoveryKey
        if ((await mesh.status()).holdsRecoveryKey && !existsSync(file)) await moveRecoveryKey(mesh, file)
        print(await mesh.status(), describeStatus)
        if (existsSync(file)) {
          printNotice(
            `\nMove ${file} somewhere safe, off this machine. That recovery key alone can take back a stolen identity.`,
          )
        }
      }),
    )

  program
    .command('init')
    .description('found a new mesh')
    .option(...LABEL)
    .option('--preset <name>', 'its policy: team or public (default: team)')
    .option('--founder <key>', "another founder's operator key from `setup`, or a file with it", commaSeparated)
    .option('--set <key=value>', 'change one key of the policy, as in max_depth=2', repeated)
    .action(async ({ preset, set, founder = [] }: InitOptions, command) => {
      const founders = await Promise.all(founder.map(textOrFile))
      await withMesh(command, async (mesh, print) => {
        print(await mesh.init({ preset, set, founders }), describeStatus)
      })
    })

  program
    .command('invite')
    .description('make an invitation, which works once')
    .option('--device', 'invite another device of your own, and not a person')
    .option('--ttl <time>', 'how long it can be used, as in 90s, 10m, 12h or 7d (default: 7d)')
    .option('--via <address>', 'the server through which the newcomer reaches you (default: any of yours)')
    .option('--wait', 'keep this node running until it is used')
    .action(({ wait, ...options }: InviteOptions & { wait?: boolean }, command) =>
      withMesh(command, async (mesh, print) => {
        const invite = await mesh.invite(options)
        print(
          invite,
          ({ link }) => `Open this in a browser, or give it to \`nocturne-mesh join\` in quotes:\n\n  ${link}\n`,
        )
        if (!wait)
          return printNotice('Your node must be running when it is used: keep an agent open, or `nocturne-mesh serve`.')
        printNotice('Waiting for it to be used…')
        await mesh.awaitRedemption(invite.ticket)
        printNotice('It has been used.')
      }),
    )

  program
    .command('join')
    .description('join a mesh by invitation; what you write from then on is shared, unless it is marked private')
    .argument(
      '<ticket...>',
      "a ticket, a link or a file with one, several if the mesh asks for more endorsements, or an open mesh's address",
    )
    .option(...LABEL)
    .action(async (words: string[], _, command) => {
      const tickets = await Promise.all(words.map((word) => (isFile(word) ? readText(word) : word)))
      await joinWith(tickets, command)
    })

  program
    .command('provision')
    .description('make a ticket with which a server joins, with nobody online')
    .option('--name <name>', "the server's label (default: server)")
    .action(({ name }: { name?: string }, command) =>
      withMesh(command, async (mesh, print) =>
        print(
          await mesh.provision({ label: name }),
          ({ ticket }) => `This has the new server's key, so keep it secret:\n\n  nocturned --join ${ticket}`,
        ),
      ),
    )

  program
    .command('status')
    .description('show your mesh, identity, connections and outbox')
    .action((_, command) => withMesh(command, async (mesh, print) => print(await mesh.status(), describeStatus)))

  program
    .command('peers')
    .description('list the connected members')
    .action((_, command) => withMesh(command, async (mesh, print) => print(await mesh.peers(), describePeers)))

  program
    .command('doctor')
    .description('try your servers, or one peer, and say what is wrong and what to do')
    .argument('[target]', "an address, or a member's label, peer id or agent id")
    .option('--megabytes <n>', 'also send the target this much, to measure the link', number)
    .action((target: string | undefined, { megabytes }: { megabytes?: number }, command) =>
      withMesh(command, async (mesh, print) => {
        const diagnosis = await mesh.doctor({ target, megabytes })
        print(diagnosis, describeDiagnosis)
        if (!diagnosis.ok) process.exitCode = 1
      }),
    )
}
