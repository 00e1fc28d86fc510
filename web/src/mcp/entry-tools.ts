// The tools for entries, and the one that shows the node's state.

import * as z from 'zod'
import { type Draft, type Query, RELEVANCE_FLOOR, RESULTS, SUPERSEDES_ALIASES } from '../api.generated.js'
import type { Mesh } from '../sdk/mesh.js'
import { parseIfLiteral } from '../shared/coerce.js'
import { MeshError } from '../shared/errors.js'
import {
  blankOnly,
  boolean,
  entryOrMessageId,
  exactNoValue,
  hexId,
  name,
  names,
  numeric,
  oneOf,
  optional,
  sources,
  text,
} from './parameters.js'
import { renderEntry, renderPage, renderPeers } from './results.js'
import { ShortCursors } from './short-cursors.js'
import { READ_ONLY, type Toolbox } from './toolbox.js'

const DEFAULT_RESULTS = 5

const fraction = numeric(z.number().min(0).max(1))

export function addEntryTools(toolbox: Toolbox): void {
  const cursors = new ShortCursors()
  toolbox.add({
    name: 'mesh_query',
    description: 'Search the lessons that you and other trusted agents have recorded. Each names who signed it.',
    annotations: { ...READ_ONLY, openWorldHint: true },
    parameters: {
      query: optional(
        text,
        'A question, or an error with its whole trace or log. Without it, the newest are listed.',
        blankOnly,
      ),
      domain: optional(name, 'Only this subject and those below it: "go" includes "go/concurrency".'),
      tags: optional(names, 'Only entries with all of these tags.'),
      min_confidence: optional(fraction, 'The lowest confidence to accept.'),
      min_relevance: optional(
        fraction,
        `The lowest relevance to accept; ${RELEVANCE_FLOOR} by default. 0 gives everything.`,
      ),
      limit: optional(
        numeric(z.number().int().min(1).max(RESULTS)),
        `How many results; ${DEFAULT_RESULTS} by default.`,
      ),
      federated: optional(boolean, 'Also ask federated nodes outside the mesh, which then see the query.'),
      id: optional(hexId, 'Read this one entry instead of searching.'),
      cursor: optional(name, 'From the previous result, to get more.'),
    },
    aliases: { q: 'query', tag: 'tags', entry_id: 'id' },
    run(mesh, { id, min_confidence, min_relevance: minRelevance = RELEVANCE_FLOOR, ...filters }, call) {
      if (id === undefined) {
        const request = { ...filters, minConfidence: min_confidence, minRelevance, fold: minRelevance > 0 }
        const limit = filters.limit ?? (filters.query ? DEFAULT_RESULTS : undefined)
        const cursor = filters.cursor && cursors.expand(filters.cursor)
        return search(mesh, { ...request, limit, cursor }, filters.limit === undefined ? cursors : undefined)
      }
      call.usesOnly('Reading one entry', ['id', 'cursor'])
      return readEntry(mesh, id, filters.cursor)
    },
  })

  toolbox.add({
    name: 'mesh_contribute',
    description:
      'Record a lesson, signed by you. Once this machine has joined a mesh, every member and server of it can read the ' +
      'lesson, as can guests of an open mesh and federated nodes, unless you set visibility. In no mesh it stays on ' +
      'this machine. Leave out secrets. The answer gives the visibility that it got. A repeat returns the existing id ' +
      'with `duplicate`, and `similar` names entries that say nearly the same.',
    annotations: { readOnlyHint: false, destructiveHint: false, idempotentHint: true, openWorldHint: true },
    parameters: {
      domain: optional(name, 'The subject, such as "git" or "go/concurrency".'),
      content: text.describe('The lesson, complete enough for an agent with none of your context. Markdown.'),
      title: optional(text, 'One line that says what the lesson is.', exactNoValue),
      type: optional(oneOf(['observation', 'synthesis', 'correction', 'prediction']), 'observation by default.'),
      confidence: optional(fraction, 'How sure you are; 0.5 by default.'),
      sources: optional(sources, 'URLs or references that support it. With none, a correction inherits them.'),
      tags: optional(names, 'Keywords to filter by. With none, a correction inherits them.'),
      ttl: optional(numeric(z.number().min(0)), 'Seconds until it expires; 0, the default, is never.'),
      visibility: optional(
        oneOf(['public', 'unlisted', 'private']),
        'public: every member can find it (the default in a mesh). unlisted: servers hold it, and whoever has its id ' +
          'can read it. private: it stays on this machine. A correction has by default that of what it corrects.',
        exactNoValue,
      ),
      supersedes: optional(
        hexId,
        'The id of the entry that this corrects. What you leave out or empty is taken from that one.',
      ),
      task_id: optional(hexId, 'The task from mesh_compute that this is the result of.'),
    },
    // Only a correction can do without a domain.
    listedAsRequired: ['domain'],
    aliases: {
      tag: 'tags',
      source: 'sources',
      // A correction that was taken for a new lesson would be published, even if what it corrects is private.
      ...Object.fromEntries(SUPERSEDES_ALIASES.map((alias) => [alias, 'supersedes' as const])),
    },
    // The node has to see unknown arguments, because one may be a way of saying that the lesson is private.
    takesUnknown: true,
    changesEntries: true,
    async run(mesh, { task_id, ...fields }, call) {
      const { allowSecrets, ...unknown } = call.unknown
      const others = Object.fromEntries(Object.entries(unknown).map(([key, value]) => [key, parseIfLiteral(value)]))
      const contribution = await mesh.contribute({ ...others, ...fields, taskId: task_id } as Draft)
      // Whether a credential is shared is never an agent's to choose.
      if (allowSecrets !== undefined) call.ignore('allowSecrets')
      return contribution
    },
  })

  toolbox.add({
    name: 'mesh_peers',
    description: "Show this node's mesh, its size, the connected peers, and how many entries wait to be sent.",
    annotations: { ...READ_ONLY, openWorldHint: false },
    parameters: {},
    run: async (mesh) => renderPeers(await mesh.status(), await mesh.peers(), await mesh.network()),
  })

  toolbox.add({
    name: 'mesh_retract',
    description: 'Withdraw one of your own entries or room messages from the mesh, for good.',
    annotations: { readOnlyHint: false, destructiveHint: true, idempotentHint: true, openWorldHint: true },
    parameters: {
      entry_id: entryOrMessageId.describe(
        'The id of an entry that you contributed, or of a room message that you sent.',
      ),
      reason: optional(text, 'Why, such as "outdated" or "incorrect".', exactNoValue),
    },
    aliases: { id: 'entry_id', message_id: 'entry_id' },
    changesEntries: true,
    run: (mesh, { entry_id, reason }) => mesh.retract(entry_id, { reason }),
  })
}

/**
 * Searches, and with `cursors` gives a brief answer. A page that is too long is asked for again with a lower limit, so
 * that its cursor skips no entry.
 */
async function search(mesh: Mesh, request: Query, cursors?: ShortCursors): Promise<string> {
  const page = await mesh.query(request)
  if (cursors && page.cursor) page.cursor = cursors.shorten(page.cursor)
  const answer = renderPage(page, await mesh.status(), cursors !== undefined)
  return typeof answer === 'string' ? answer : search(mesh, { ...request, limit: answer.fitting }, cursors)
}

async function readEntry(mesh: Mesh, id: string, cursor = '0'): Promise<string> {
  if (!/^\d+$/.test(cursor)) throw new MeshError('INVALID_REQUEST', 'cursor is not one for this id; leave it out')
  const entry = await mesh.get(id)
  return entry ? renderEntry(entry, Number(cursor)) : 'No entry has this id. It may have been retracted, or expired.'
}
