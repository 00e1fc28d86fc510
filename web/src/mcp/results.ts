// Formats entries and peers for a model: fenced, under 40 KB, and saying how to get whatever did not fit. The lines
// around the entries come from the core, which has to recognise them when a model pastes a result into a new lesson.

import type { Entry, NetworkSize, Page, Peer, Status } from '../api.generated.js'
import { DEFAULT_CONFIDENCE, DEFAULT_ENTRY_TYPE, RESULT_LINES } from '../api.generated.js'
import { shortId, shortTime } from '../shared/display.js'
import { Fence, type FenceAttributes, WARNING } from './fence.js'
import { bytesOf, countFitting, cut, fenceWithin, fieldLines, paragraphs, RESULT_BYTES } from './fitting.js'

export const EXCERPT_BYTES = 8000
/** An answer to a call that gives no limit has at most this size, so that it stays under 6 KB with MCP's envelope. */
const BRIEF_BYTES = 5600
/** With less than this an entry would show next to nothing, so fewer are shown instead. */
const LEAST_SHARE_BYTES = 900
/** Room for the line that says how to get the rest of an entry. */
const NOTES_BYTES = 70
const BRIEF_FIELD_CHARACTERS = 160
const LISTED_FIELD_CHARACTERS = 600
const CORRECTIONS_NAMED = 5
const OUTSIDE = 'This node has not joined the mesh, or is no longer let in. mesh_peers says why.'

/**
 * Formats a page of results, in under 6 KB if it is to be brief. If it is too long, this returns instead how many of its
 * entries would fit.
 */
export function renderPage(page: Page, status: Status, isBrief: boolean): string | { fitting: number } {
  const fence = new Fence()
  const opening = paragraphs([describeCount(page, fence), ...describeProblems(page, status)])
  const closing = page.cursor && `${RESULT_LINES.mcpNextPage}"${page.cursor}".`
  const room = isBrief ? BRIEF_BYTES - bytesOf(paragraphs([opening, closing])) : RESULT_BYTES
  const pieces = isBrief
    ? renderSharing(fence, page.results, room)
    : page.results.map((entry) => renderListed(fence, entry, EXCERPT_BYTES))
  const fitting = Math.max(1, countFitting(pieces, room))
  return fitting < pieces.length ? { fitting } : paragraphs([opening, ...pieces, closing])
}

function describeCount({ results, reached, suggestedDomain }: Page, fence: Fence): string {
  if (results.length > 0) return `${results.length} found. ${WARNING}`
  if (suggestedDomain)
    return `${RESULT_LINES.nearestDomain}fenced below.\n${fence.wrap(suggestedDomain, { suggested: 'domain' })}`
  return reached ? 'Nothing found.' : ''
}

function describeProblems({ partial, reached, redacted, mode }: Page, { semantic, problem }: Status) {
  return [
    !reached && RESULT_LINES.mcpNoServer,
    partial && RESULT_LINES.mcpPartial,
    redacted && RESULT_LINES.mcpRedacted,
    problem?.code === 'UNTRUSTED_NODE' && OUTSIDE,
    mode === 'keyword' && semantic?.problem && RESULT_LINES.mcpKeywordOnly,
  ]
}

/** Gives each entry an equal share of the bytes that those before it have left. */
function renderSharing(fence: Fence, entries: Entry[], bytes: number): string[] {
  let room = bytes
  return entries.map((entry, index) => {
    const share = Math.max(LEAST_SHARE_BYTES, room / (entries.length - index))
    const uncut = renderListed(fence, entry, EXCERPT_BYTES)
    const piece =
      bytesOf(uncut) + 4 <= share ? uncut : renderListed(fence, entry, share - NOTES_BYTES, BRIEF_FIELD_CHARACTERS)
    room -= bytesOf(piece) + 4
    return piece
  })
}

export function renderListed(
  fence: Fence,
  entry: Entry,
  bytes: number,
  fieldCharacters = LISTED_FIELD_CHARACTERS,
): string {
  const text = entryText({ ...entry, content: entry.passage ?? entry.content }, fieldCharacters)
  const { piece, length } = fenceWithin(fence, text, attributesOf(entry), bytes)
  const rest =
    length < text.length
      ? `${RESULT_LINES.cutShort}call mesh_query with its id.`
      : entry.passage && RESULT_LINES.mcpPassage
  const folded = entry.duplicates && `${RESULT_LINES.mcpFolded}${entry.duplicates.length} more.`
  return paragraphs([rest ? `${piece}\n${rest}` : piece, folded, describePending(entry)])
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
  const { author, domain, title, type, tags, sources, disputeReason, content } = entry
  const clip = (value: string) => (value.length > fieldCharacters ? `${cut(value, fieldCharacters)}…` : value)
  const fields = {
    author: author.label,
    domain,
    title,
    type: type === DEFAULT_ENTRY_TYPE ? null : type,
    tags: tags.join(', '),
    sources: sources.join(' '),
    'disputed because': disputeReason ?? null,
  }
  return `${fieldLines(fields, clip)}\n\n${content}`
}

function attributesOf(entry: Entry): FenceAttributes {
  return {
    id: entry.id,
    operator: shortId(entry.author.operatorId),
    ...(entry.author.vouchedBy ? { outside_vouched_by: shortId(entry.author.vouchedBy.operatorId) } : {}),
    ...(entry.relevance > 0 ? { relevance: entry.relevance } : {}),
    ...(entry.duplicates ? { duplicates: entry.duplicates.length } : {}),
    level: entry.level,
    ...(entry.confidence === DEFAULT_CONFIDENCE ? {} : { confidence: entry.confidence }),
    visibility: entry.visibility,
    created: shortTime(entry.createdAt),
    ...(entry.verifiedBy.length > 0 ? { verified_by: entry.verifiedBy.length } : {}),
    ...(entry.disputed ? { disputed: 'true' } : {}),
    ...(entry.pendingCorrections?.length ? { pending_corrections: entry.pendingCorrections.length } : {}),
    ...(entry.supersedes ? { supersedes: entry.supersedes } : {}),
    ...(entry.supersededBy ? { superseded_by: entry.supersededBy } : {}),
  }
}
