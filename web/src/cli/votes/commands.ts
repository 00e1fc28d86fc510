import { type Command, InvalidArgumentError } from 'commander'
import type { Choice, PendingVote, TaskFilter, Voted } from '../../api.generated.js'
import type { Mesh } from '../../sdk/mesh.js'
import { taskTypes } from '../../shared/task-types.js'
import { commaSeparated, ENTRY_ID } from '../arguments.js'
import { type Print, withMesh } from '../context.js'
import { readText } from '../input.js'
import { found } from '../knowledge/describe.js'
import { tell } from '../terminal.js'
import {
  describeAnomalies,
  describeAwareness,
  describeClaim,
  describeProvenance,
  describeReceipt,
  describeReputation,
  describeStanding,
  describeTasks,
  describeVoted,
  type Name,
  namesIn,
} from './describe.js'

const OPERATOR_ID = ['<id>', "an operator's id from `members`, or the start of that"] as const
const REASON = ['--reason <text>', 'members can read it'] as const
const WAIT = ['--wait', 'where votes are hidden at first, stay until this one is counted'] as const
/** Each look is a request that counts toward the rate limit. */
const POLL_MS = 3000

interface VoteFlags {
  reason?: string
  wait?: boolean
}

export function addVerifyCommands(program: Command): void {
  program.commandsGroup('Verify:')

  program
    .command('vote')
    .description("say whether another operator's entry is right")
    .argument(...ENTRY_ID)
    .argument('<up|down>', 'your latest vote counts', choice)
    .option(...REASON)
    .option(...WAIT)
    .action((id: string, vote: Choice, { reason, wait }: VoteFlags, command) =>
      withMesh(command, async (mesh, print) => {
        const pending = async () => found(await mesh.provenance(id)).pending
        const voted = await settled(await mesh.vote(id, vote, { reason }), wait && pending)
        const progress = voted.state === 'pending' ? await pending().catch(() => null) : null
        print(voted, (it) => describeVoted(it, progress))
      }),
    )

  program
    .command('provenance')
    .description("show the votes behind an entry's level, and its corrections")
    .argument(...ENTRY_ID)
    .action((id: string, _, command) =>
      withNames(command, async (mesh, print, name) => {
        const [provenance, entry] = [await mesh.provenance(id), await mesh.get(id)]
        print(provenance, (it) => describeProvenance(found(it), found(entry), name))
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
        print(await mesh.awareness(), (it) => describeAwareness(it, name)),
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
    .argument('<up|down>', 'your latest rating counts', choice)
    .option(...REASON)
    .action((id: string, vote: Choice, options: VoteFlags, command) =>
      withMesh(command, async (mesh, print) => print(await mesh.rate(id, vote, options), describeReceipt)),
    )

  program
    .command('anomalies')
    .description('list what servers have reported, and who is in quarantine')
    .action((_, command) =>
      withNames(command, async (mesh, print, name) =>
        print(await mesh.anomalies(), (it) => describeAnomalies(it, name)),
      ),
    )

  const motions = [
    ['quarantine', 'vote to shut an operator out, and hide its entries and votes'],
    ['reinstate', "vote to end an operator's quarantine"],
  ] as const
  for (const [motion, description] of motions) {
    program
      .command(motion)
      .description(description)
      .argument(...OPERATOR_ID)
      .option('--against', 'vote against that')
      .option(...REASON)
      .option(...WAIT)
      .action((id: string, { against, reason, wait }: VoteFlags & { against?: boolean }, command) =>
        withMesh(command, async (mesh, print) => {
          const ownCase = async () =>
            (await mesh.anomalies()).cases.find((it) => it.operatorId.startsWith(id.trim().toLowerCase()))
          const voted = await mesh[motion](id, { vote: against ? -1 : 1, reason })
          const outcome = await settled(voted, wait && (async () => (await ownCase())?.pending))
          const { quarantined = false, pending } = (await ownCase()) ?? {}
          print(
            outcome,
            (it) => `${describeVoted(it, pending)} ${describeStanding(quarantined, motion === 'quarantine')}`,
          )
        }),
      )
  }
}

function choice(text: string): Choice {
  if (/^(up|\+?1)$/i.test(text)) return 1
  if (/^(down|-1)$/i.test(text)) return -1
  throw new InvalidArgumentError('It must be up or down.')
}

/** Given a way to ask, waits until the vote is no longer pending. */
async function settled(
  voted: Voted,
  pending?: false | (() => Promise<PendingVote | null | undefined>),
): Promise<Voted> {
  if (voted.state === 'counted' || !pending) return voted
  tell('Waiting for the vote to be counted. It is kept if you stop this.')
  while (await pending()) await new Promise((resolve) => setTimeout(resolve, POLL_MS))
  return { ...voted, state: 'counted' }
}

function withNames(command: Command, work: (mesh: Mesh, print: Print, name: Name) => Promise<void>): Promise<void> {
  return withMesh(command, async (mesh, print) => work(mesh, print, namesIn(await mesh.members({ all: true }))))
}
