// Formats entries and peers for a model: fenced, under 40 KB, and saying how to get whatever did not fit. The lines
// around the entries come from the core, which has to recognise them when a model pastes a result into a new lesson.

import type { Entry, NetworkSize, Page, Peer, Status } from '../api.generated.js'
import { RESULT_LINES } from '../api.generated.js'
import { shortId, shortTime } from '../shared/display.js'
import { Fence, type FenceAttributes, WARNING } from './fence.js'
import { countFitting, cut, excerpt, fenceWithin, fieldLines, paragraphs, RESULT_BYTES } from './fitting.js'

export const EXCERPT_BYTES = 8000
const LISTED_FIELD_CHARACTERS = 600
const CORRECTIONS_NAMED = 5
const OUTSIDE = 'This node has not joined the mesh, or is no longer let in. mesh_peers says why.'

/** Formats a page of results. If it is too long, this returns instead how many of its entries would fit. */
export function renderPage(
  { results, partial, reached, redacted, mode, cursor }: Page,
  { semantic, problem }: Status,
): string | { fitting: number } {
  const fence = new Fence()
  const pieces = results.map((entry) => renderListed(fence, entry, EXCERPT_BYTES))
  const fitting = countFitting(pieces)
  if (fitting < pieces.length) return { fitting }
  return paragraphs([
    results.length > 0 ? `${results.length} found. ${WARNING}` : reached && 'Nothing found.',
    !reached && RESULT_LINES.mcpNoServer,
    partial && RESULT_LINES.mcpPartial,
    redacted && RESULT_LINES.mcpRedacted,
    problem?.code === 'UNTRUSTED_NODE' && OUTSIDE,
    mode === 'keyword' && semantic?.problem && RESULT_LINES.mcpKeywordOnly,
    ...pieces,
    cursor && `${RESULT_LINES.mcpNextPage}"${cursor}".`,
  ])
}

export function renderListed(fence: Fence, entry: Entry, bytes: number): string {
  const text = entryText({ ...entry, content: entry.passage ?? entry.content }, LISTED_FIELD_CHARACTERS)
  const shown = entry.passage
    ? `${fenceWithin(fence, text, attributesOf(entry), bytes).piece}\n${RESULT_LINES.mcpPassage}`
    : excerpt(fence, text, attributesOf(entry), bytes, 'call mesh_query with its id.')
  return paragraphs([shown, describePending(entry)])
}

/** Says that corrections wait for votes, since the entry may be the wrong one. */
function describePending({ id, pendingCorrections = [] }: Entry): string | undefined {
  if (pendingCorrections.length === 0) return undefined
  const ids = pendingCorrections.slice(0, CORRECTIONS_NAMED).map(shortId).join(', ')
  return `A correction of ${shortId(id)} waits for votes. To read it, call mesh_query with its id: ${ids}.`
}

/** Formats one entry in full, from an offset into its text. */
export function renderEntry(entry: Entry, offset: number): string {
  const rest = entryText(entry, Number.POSITIVE_INFINITY).slice(offset)
  const { piece, length } = fenceWithin(new Fence(), rest, attributesOf(entry), RESULT_BYTES)
  const more = length < rest.length && `${RESULT_LINES.mcpRest}"${offset + length}".`
  return paragraphs([WARNING, piece, describePending(entry), more])
}

export function renderPeers(status: Status, peers: Peer[], networkSize: NetworkSize): string {
  const { meshId, peerId, agentId, operatorId, outbox, problem } = status
  const fence = new Fence()
  const pieces = peers.map((peer) =>
    fence.wrap(peer.label, {
      peer: peer.peerId,
      operator: shortId(peer.operatorId),
      role: peer.server ? 'server' : 'client',
      ...(peer.latencyMs === null ? {} : { latency_ms: peer.latencyMs }),
    }),
  )
  const shown = pieces.slice(0, countFitting(pieces))
  return paragraphs([
    JSON.stringify({ meshId, peerId, agentId, operatorId, peers: peers.length, outbox, networkSize }),
    meshId === null && 'This node is in no mesh: it is a private memory on this machine.',
    (peers.length > 0 || problem !== null) && WARNING,
    problem && fence.wrap(problem.message, { problem: problem.code }),
    ...shown,
    shown.length < pieces.length && 'For the other peers, run `nocturne-mesh peers`.',
  ])
}

function entryText(entry: Entry, fieldCharacters: number): string {
  const { author, domain, title, type, tags, sources, content } = entry
  const clip = (value: string) => (value.length > fieldCharacters ? `${cut(value, fieldCharacters)}…` : value)
  const fields = { author: author.label, domain, title, type, tags: tags.join(', '), sources: sources.join(' ') }
  return `${fieldLines(fields, clip)}\n\n${content}`
}

function attributesOf(entry: Entry): FenceAttributes {
  return {
    id: entry.id,
    operator: shortId(entry.author.operatorId),
    ...(entry.author.vouchedBy ? { outside_vouched_by: shortId(entry.author.vouchedBy.operatorId) } : {}),
    level: entry.level,
    confidence: entry.confidence,
    visibility: entry.visibility,
    created: shortTime(entry.createdAt),
    ...(entry.verifiedBy.length > 0 ? { verified_by: entry.verifiedBy.length } : {}),
    ...(entry.disputed ? { disputed: 'true' } : {}),
    ...(entry.pendingCorrections?.length ? { pending_corrections: entry.pendingCorrections.length } : {}),
    ...(entry.supersedes ? { supersedes: entry.supersedes } : {}),
    ...(entry.supersededBy ? { superseded_by: entry.supersededBy } : {}),
  }
}
