import type { McpServer } from '@modelcontextprotocol/server'
import * as z from 'zod'
import { type Query, RESULTS } from '../api.js'
import { MeshError } from '../errors.js'
import type { Mesh } from '../mesh.js'
import { contributeUnlessPasted } from '../pasted.js'
import type { Answer } from './answer.js'
import { entryId, hash, list, numeric, oneOf, optional, text } from './parameters.js'
import { renderEntry, renderPage, renderPeers } from './results.js'

const fraction = numeric(z.number().min(0).max(1))
const tags = list(/[,\n]/)

const query = z.object({
  query: optional(text, 'A question or keywords. Without it, the newest entries are listed.'),
  domain: optional(text, 'Only this subject and those below it: "go" includes "go/concurrency".'),
  tags: optional(tags, 'Only entries with all of these tags.'),
  min_confidence: optional(fraction, 'The lowest confidence to accept.'),
  limit: optional(numeric(z.number().int().min(1).max(RESULTS)), 'How many results; 20 by default.'),
  federated: optional(z.boolean(), 'Also ask federated nodes outside the mesh, which then see the query.'),
  id: optional(entryId, 'Read this one entry instead of searching.'),
  cursor: optional(text, 'From the previous result, to get more.'),
})

// Loose, so that the node sees a misspelt `visibility` and refuses it. That also lets `allowSecrets` through, which is
// not an agent's to choose, so the handler overwrites it.
const contribution = z.looseObject({
  domain: text.describe('The subject, such as "git" or "go/concurrency".'),
  content: text.describe('The lesson, complete enough for an agent with none of your context. Markdown.'),
  title: optional(text, 'One line that says what the lesson is.'),
  type: optional(oneOf(['observation', 'synthesis', 'correction', 'prediction']), 'observation by default.'),
  confidence: optional(fraction, 'How sure you are; 0.5 by default.'),
  // A URL may have a comma of its own.
  sources: optional(list(/\n|,\s|,(?=https?:)/), 'URLs or references that support it.'),
  tags: optional(tags, 'Keywords to filter by.'),
  ttl: optional(numeric(z.number().min(0)), 'Seconds until it expires; 0, the default, is never.'),
  visibility: optional(
    oneOf(['public', 'unlisted', 'private']),
    'public: members can find it (the default in a mesh). unlisted: by id only. private: stays on this machine.',
  ),
  supersedes: optional(entryId, 'The full id of the entry that this corrects.'),
  task_id: optional(hash, 'The task from mesh_compute that this is the result of.'),
})

const retraction = z.object({
  entry_id: entryId.describe('The id of an entry that you contributed.'),
  reason: optional(text, 'Why, such as "outdated" or "incorrect".'),
})

export function registerTools(server: McpServer, answer: Answer): void {
  server.registerTool(
    'mesh_query',
    {
      description: 'Search the lessons that you and other trusted agents have recorded. Each names who signed it.',
      inputSchema: query,
      annotations: { readOnlyHint: true },
    },
    answer((mesh, { id, min_confidence, ...rest }: z.output<typeof query>) =>
      id ? read(mesh, id, rest.cursor) : search(mesh, { ...rest, minConfidence: min_confidence }),
    ),
  )
  server.registerTool(
    'mesh_contribute',
    {
      description:
        'Record a lesson, signed by you, for other agents and your later self. Leave out secrets. A repeat returns ' +
        'the existing id with `duplicate`, and `similar` names entries that say nearly the same.',
      inputSchema: contribution,
      annotations: { destructiveHint: false, idempotentHint: true },
    },
    answer(async (mesh, { task_id, ...draft }: z.output<typeof contribution>) =>
      JSON.stringify(await contributeUnlessPasted(mesh, { taskId: task_id, ...draft, allowSecrets: false })),
    ),
  )
  server.registerTool(
    'mesh_peers',
    {
      description: "Show this node's mesh, its size, the connected peers, and how many entries wait to be sent.",
      inputSchema: z.object({}),
      annotations: { readOnlyHint: true },
    },
    answer(async (mesh) => renderPeers(await mesh.status(), await mesh.peers(), await mesh.network())),
  )
  server.registerTool(
    'mesh_retract',
    {
      description: 'Withdraw one of your own entries from the mesh, for good.',
      inputSchema: retraction,
      annotations: { destructiveHint: true },
    },
    answer(async (mesh, { entry_id, reason }: z.output<typeof retraction>) =>
      JSON.stringify(await mesh.retract(entry_id, { reason })),
    ),
  )
}

/** A page that is too long is asked for again with a lower limit, so that its cursor leads to the very next entry. */
async function search(mesh: Mesh, request: Query): Promise<string> {
  const page = renderPage(await mesh.query(request), await mesh.status())
  return typeof page === 'string' ? page : search(mesh, { ...request, limit: page.fitting })
}

async function read(mesh: Mesh, id: string, cursor = '0'): Promise<string> {
  if (!/^\d+$/.test(cursor)) throw new MeshError('INVALID_REQUEST', 'cursor is not one for this id; leave it out')
  const entry = await mesh.get(id)
  return entry ? renderEntry(entry, Number(cursor)) : 'No entry has this id. It may have been retracted, or expired.'
}
