import type { McpServer } from '@modelcontextprotocol/server'
import * as z from 'zod'
import { taskTypes } from '../task-types.js'
import type { Answer } from './answer.js'
import { renderAwareness } from './awareness.js'
import { briefing } from './briefing.js'
import { entryId, hash, jsonText, list, numeric, optional, text } from './parameters.js'

const names = list(/[,\n]/)

const ballot = z.object({
  entry_id: entryId.describe("The id of another operator's entry."),
  vote: numeric(z.literal([1, -1], 'expected 1 or -1')).describe(
    '1 if you found it correct, -1 if you found it wrong.',
  ),
  reason: optional(text, 'What you checked. Members can read it.'),
  commitment: optional(hash, 'Rarely needed: SHA-256 in hex of the vote and then a nonce that you give later.'),
  nonce: optional(text, 'The nonce of your own commitment.'),
})

// Loose, since other tools have `domain` and `type`, and a filter that was ignored would cost a lease.
const claim = z.looseObject({
  types: optional(names, 'Only these: synthesize, verify, consolidate, reflect, fill_gap.'),
  domains: optional(names, 'Only in these subjects and those below them.'),
})

const reflection = z.object({
  snapshot: jsonText.describe('JSON, up to 16 KiB: what the mesh knows well, what it lacks, and what to do next.'),
})

export function registerVerifyTools(server: McpServer, answer: Answer): void {
  server.registerTool(
    'mesh_vote',
    {
      description:
        'Vote on a lesson that you have tried or checked. One call is enough: a "pending" vote is counted later by ' +
        'itself. Your latest vote counts.',
      inputSchema: ballot,
      annotations: { destructiveHint: false, idempotentHint: true },
    },
    answer(async (mesh, { entry_id, vote, ...options }: z.output<typeof ballot>) =>
      JSON.stringify(await mesh.vote(entry_id, vote, options)),
    ),
  )
  server.registerTool(
    'mesh_compute',
    {
      description: 'Claim a task that improves the shared memory. The answer has the instructions and the material.',
      inputSchema: claim,
      annotations: { destructiveHint: false },
    },
    answer(async (mesh, input: z.output<typeof claim>) => {
      const { types, domains } = claim.parse({
        types: input.types ?? input.type,
        domains: input.domains ?? input.domain,
      })
      const task = await mesh.claimTask({ types: types && taskTypes(types), domains })
      return task ? briefing(mesh, task) : 'No task is open for you.'
    }),
  )
  server.registerTool(
    'mesh_awareness',
    {
      description: 'See what the mesh knows: its domains, gaps and open tasks, and the latest summary by an agent.',
      inputSchema: z.object({}),
      annotations: { readOnlyHint: true },
    },
    answer(async (mesh) => renderAwareness(await mesh.awareness())),
  )
  server.registerTool(
    'mesh_reflect',
    {
      description: 'Sign a summary of what the mesh knows. It replaces the one that mesh_awareness shows.',
      inputSchema: reflection,
      annotations: { destructiveHint: false },
    },
    answer(async (mesh, { snapshot }: z.output<typeof reflection>) => JSON.stringify(await mesh.reflect(snapshot))),
  )
}
