// The tools for votes, tasks and the mesh's view of itself.

import * as z from 'zod'
import { taskTypes } from '../shared/coerce.js'
import { readLiteral } from '../shared/literals.js'
import { renderAwareness } from './awareness.js'
import { briefing } from './briefing.js'
import { exactNoValue, hash, hexId, jsonText, names, nullOnly, numeric, optional, text } from './parameters.js'
import { READ_ONLY, type Toolbox } from './toolbox.js'

const CUT_SHORT = 'The snapshot ended before its last bracket, and was closed there. If more was meant, send it again.'

export function addVoteTools(toolbox: Toolbox): void {
  toolbox.add({
    name: 'mesh_vote',
    description:
      'Vote on a lesson that you have tried or checked. One call is enough: a "pending" vote is counted later by ' +
      "itself. It replaces your earlier vote on that lesson. The answer has a `note` if it does not count on its own, as when you share your inviter's vote.",
    annotations: { readOnlyHint: false, destructiveHint: true, idempotentHint: true, openWorldHint: false },
    parameters: {
      entry_id: hexId.describe("The id of another operator's entry."),
      vote: numeric(z.literal([1, -1], 'expected 1 or -1')).describe(
        '1 if you found it correct, -1 if you found it wrong.',
      ),
      reason: optional(text, 'What you checked. Members can read it.', exactNoValue),
      commitment: optional(hash, 'Rarely needed: SHA-256 in hex of the vote and then a nonce that you give later.'),
      nonce: optional(text, 'The nonce of your own commitment.', exactNoValue),
    },
    aliases: { id: 'entry_id' },
    run: (mesh, { entry_id, vote, ...options }) => mesh.vote(entry_id, vote, options),
  })

  toolbox.add({
    name: 'mesh_compute',
    description: 'Claim a task that improves the shared memory. The answer has the instructions and the material.',
    annotations: { readOnlyHint: false, destructiveHint: false, idempotentHint: false, openWorldHint: false },
    parameters: {
      types: optional(names, 'Only these: synthesize, verify, consolidate, reflect, fill_gap.'),
      domains: optional(names, 'Only in these subjects and those below them.'),
    },
    aliases: { type: 'types', domain: 'domains' },
    async run(mesh, { types, domains }) {
      const task = await mesh.claimTask({ types: types && taskTypes(types), domains })
      return task ? briefing(mesh, task) : 'No task is open for you.'
    },
  })

  toolbox.add({
    name: 'mesh_awareness',
    description: 'See what the mesh knows: its domains, gaps and open tasks, and the latest summary by an agent.',
    annotations: { ...READ_ONLY, openWorldHint: false },
    parameters: {},
    run: async (mesh) => renderAwareness(await mesh.awareness()),
  })

  toolbox.add({
    name: 'mesh_reflect',
    description:
      'Sign a summary of what the mesh knows, which every member can read. It replaces the one that mesh_awareness shows.',
    annotations: { readOnlyHint: false, destructiveHint: true, idempotentHint: false, openWorldHint: false },
    parameters: {
      snapshot: jsonText
        .refine((snapshot) => !nullOnly(snapshot), 'expected JSON that says something')
        .describe('JSON, up to 16 KiB: what the mesh knows well, what it lacks, and what to do next.'),
    },
    async run(mesh, { snapshot }) {
      const literal = /^\s*[[{]/.test(snapshot) ? readLiteral(snapshot) : undefined
      const receipt = await mesh.reflect(literal?.json ?? snapshot)
      return literal?.cutShort ? { ...receipt, notices: [CUT_SHORT] } : receipt
    },
  })
}
