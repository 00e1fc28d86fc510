// The commands for votes, tasks, reputation and quarantine.

import { setTimeout as sleep } from 'node:timers/promises'
import { type Command, InvalidArgumentError } from 'commander'
import type { Choice, PendingVote, TaskFilter, Voted } from '../../api.generated.js'
import type { Mesh } from '../../sdk/mesh.js'
import { taskTypes } from '../../shared/coerce.js'
import { commaSeparated, ENTRY_ID } from '../arguments.js'
import { type Print, withMesh } from '../context.js'
import { readText } from '../input.js'
import { requireEntry } from '../knowledge/describe.js'
import { printNotice } from '../terminal.js'
import {
  describeAnomalies,
  describeAwareness,
  describeClaim,
  describeProvenance,
  describeQuarantine,
  describeReceipt,
  describeReputation,
  describeTasks,
  describeVoted,
  type OperatorName,
  operatorNames,
} from './describe.js'

const OPERATOR_ID = ['<id>', "an operator's id from `members`, or the start of that"] as const
const REASON = ['--reason <text>', 'members can read it'] as const
const WAIT = ['--wait', 'where votes are hidden at first, stay until this one is counted'] as const
/** Each poll is a request that counts toward the rate limit. */
const POLL_MS = 3000

interface VoteFlags {
  reason?: string
  wait?: boolean
}

export function addVoteCommands(program: Command): void {
  program.commandsGroup('Verify:')

  program
    .command('vote')
    .description("say whether another operator's entry is right")
    .argument(...ENTRY_ID)
    .argument('<up|down>', 'your latest vote counts', parseChoice)
    .option(...REASON)
    .option(...WAIT)
    .action((id: string, vote: Choice, { reason, wait }: VoteFlags, command) =>
      withMesh(command, async (mesh, print) => {
        const readPending = async () => requireEntry(await mesh.provenance(id)).pending
        let voted = await mesh.vote(id, vote, { reason })
        if (wait) voted = await waitUntilCounted(voted, readPending)
        const pending = voted.state === 'pending' ? await readPending().catch(() => null) : null
        print(voted, () => describeVoted(voted, pending))
      }),
    )

  program
    .command('provenance')
    .description("show the votes behind an entry's level, and its corrections")
    .argument(...ENTRY_ID)
    .action((id: string, _, command) =>
      withNames(command, async (mesh, print, name) => {
        const provenance = await mesh.provenance(id)
        const entry = await mesh.get(id)
        print(provenance, () => describeProvenance(requireEntry(provenance), requireEntry(entry), name))
      }),
    )

  program
    .command('tasks')
    .description('list the work that the mesh needs done')
    .option('--type, --types <a,b>', 'only synthesize, verify, consolidate, reflect or fill_gap', commaSeparated)
    .option('--domain, --domains <a,b>', 'only in these subjects and those below them', commaSeparated)
    .option('--claim', 'take the lease on the most pressing one')
    .action(({ types, domains, claim }: { types?: string[]; domains?: string[]; claim?: boolean }, command) =>
      withNames(command, async (mesh, print, name) => {
        const filter: TaskFilter = { types: types && taskTypes(types), domains }
        if (claim) print(await mesh.claimTask(filter), describeClaim)
        else print(await mesh.tasks(filter), (tasks) => describeTasks(tasks, name))
      }),
    )

  program
    .command('awareness')
    .description('show what the mesh knows and lacks')
    .action((_, command) =>
      withNames(command, async (mesh, print, name) =>
        print(await mesh.awareness(), (awareness) => describeAwareness(awareness, name)),
      ),
    )

  program
    .command('reflect')
    .description('sign a summary of what the mesh knows')
    .argument('<file>', 'JSON of up to 16 KiB, or - to read it from stdin')
    .action(async (file: string, _, command) => {
      const snapshot = await readText(file, 'snapshot')
      await withMesh(command, async (mesh, print) => print(await mesh.reflect(snapshot), describeReceipt))
    })

  addConductCommands(program)
}

function addConductCommands(program: Command): void {
  program
    .command('reputation')
    .description("list each member's score, and how it comes about")
    .action((_, command) =>
      withNames(command, async (mesh, print, name) =>
        print(await mesh.reputation(), (all) => describeReputation(all, name)),
      ),
    )

  program
    .command('rate')
    .description('say how reliable you have found another operator')
    .argument(...OPERATOR_ID)
    .argument('<up|down>', 'your latest rating counts', parseChoice)
    .option(...REASON)
    .action((id: string, vote: Choice, options: VoteFlags, command) =>
      withMesh(command, async (mesh, print) => print(await mesh.rate(id, vote, options), describeReceipt)),
    )

  program
    .command('anomalies')
    .description('list what servers have reported, and who is in quarantine')
    .action((_, command) =>
      withNames(command, async (mesh, print, name) =>
        print(await mesh.anomalies(), (anomalies) => describeAnomalies(anomalies, name)),
      ),
    )

  const quarantineCommands = [
    ['quarantine', 'vote to shut an operator out, and hide its entries and votes'],
    ['reinstate', "vote to end an operator's quarantine"],
  ] as const
  for (const [commandName, description] of quarantineCommands) {
    program
      .command(commandName)
      .description(description)
      .argument(...OPERATOR_ID)
      .option('--against', 'vote against that')
      .option(...REASON)
      .option(...WAIT)
      .action((id: string, { against, reason, wait }: VoteFlags & { against?: boolean }, command) =>
        withMesh(command, async (mesh, print) => {
          const readCase = async () => {
            const { cases } = await mesh.anomalies()
            return cases.find(({ operatorId }) => operatorId.startsWith(id.trim().toLowerCase()))
          }
          let voted = await mesh[commandName](id, { vote: against ? -1 : 1, reason })
          if (wait) voted = await waitUntilCounted(voted, async () => (await readCase())?.pending)
          const { quarantined = false, pending } = (await readCase()) ?? {}
          const standing = describeQuarantine(quarantined, commandName === 'quarantine')
          print(voted, () => `${describeVoted(voted, pending)} ${standing}`)
        }),
      )
  }
}

function parseChoice(text: string): Choice {
  if (/^(up|\+?1)$/i.test(text)) return 1
  if (/^(down|-1)$/i.test(text)) return -1
  throw new InvalidArgumentError('It must be up or down.')
}

async function waitUntilCounted(
  voted: Voted,
  readPending: () => Promise<PendingVote | null | undefined>,
): Promise<Voted> {
  if (voted.state === 'counted') return voted
  printNotice('Waiting for the vote to be counted. It is kept if you stop this.')
  while (await readPending()) await sleep(POLL_MS)
  return { ...voted, state: 'counted' }
}

function withNames(
  command: Command,
  work: (mesh: Mesh, print: Print, name: OperatorName) => Promise<void>,
): Promise<void> {
  return withMesh(command, async (mesh, print) => work(mesh, print, operatorNames(await mesh.members({ all: true }))))
}
