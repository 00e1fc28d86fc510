// Results as people read them.

import type { Contribution, Diagnosis, Entry, Page, Peer, SemanticStatus, Status } from '../../api.generated.js'
import { shortId, shortTime, voucherName } from '../../shared/display.js'
import { MeshError } from '../../shared/errors.js'

const EXCERPT_CHARACTERS = 220
const PARTIAL = 'Some of the mesh could not be reached, so there may be more; see `nocturne-mesh status`.'
const UNREACHED = 'No server answered, so the mesh could not be reached or searched; see `nocturne-mesh status`.'

export function count(n: number, one: string, many = `${one}s`): string {
  return `${n} ${n === 1 ? one : many}`
}

export function describeStatus(status: Status): string {
  return table([
    [
      'Mesh',
      status.meshId
        ? shortId(status.meshId) + (status.member ? '' : ', not as a member')
        : 'none; entries stay private until you join one',
    ],
    ['Label', status.label],
    ['Operator', shortId(status.operatorId)],
    ['Operator key', status.operatorKey],
    ['Agent', shortId(status.agentId)],
    ['Peer id', status.peerId],
    ...status.addresses.map((address) => ['Serving', address]),
    ['Peers', `${status.peers} connected`],
    ['Outbox', `${status.outbox} waiting`],
    ...(status.semantic ? [['Search', describeSemantic(status.semantic)]] : []),
    ...(status.problem ? [['Problem', status.problem.message]] : []),
  ])
}

function describeSemantic({ ready, pending, problem }: SemanticStatus): string {
  if (problem) return `by keyword only on this node: ${oneLine(problem.message)}`
  if (!ready) return 'by keyword until the model has loaded'
  return `by keyword and meaning${pending > 0 ? `; the model has yet to read ${count(pending, 'entry', 'entries')}` : ''}`
}

export function describePeers(peers: Peer[]): string {
  const row = (peer: Peer) => [
    peer.label,
    peer.server ? 'server' : 'client',
    peer.latencyMs === null ? '' : `${peer.latencyMs.toFixed(1)} ms`,
    peer.peerId,
    peer.relayed ? 'through a relay' : (peer.addresses[0] ?? ''),
  ]
  return peers.length === 0 ? 'No peer is connected.' : table(peers.map(row))
}

export function describeDiagnosis({ findings }: Diagnosis): string {
  return table(findings.map(({ ok, subject, message }) => [ok ? 'ok' : 'PROBLEM', `${subject}: ${oneLine(message)}`]))
}

export function describeContribution(
  verb: string,
  { id, visibility, replicas, queued, duplicate, similar, published, notices = [] }: Contribution,
): string {
  const held = queued ? 'queued until a server is in reach' : `on ${count(replicas, 'server')}`
  const where = visibility === 'private' ? 'private, on this machine only' : `${visibility}, ${held}`
  const outcome = `${duplicate ? 'Already recorded as' : verb} ${shortId(id)} (${where})`
  return [
    outcome,
    ...(published ? [`Others can now read its ${published.join(', ')}.`] : []),
    ...notices.map(oneLine),
    ...(similar ? [`It is similar to ${similar.map(shortId).join(', ')}.`] : []),
  ].join('\n')
}

export function describePage(
  { results, partial, reached, redacted, cursor }: Page,
  problem: Status['problem'],
): string {
  const listed = results.map((entry) => [heading(entry), ...waiting(entry), `  ${excerptOf(entry)}`].join('\n'))
  const isAbridged = results.some((entry) => excerptOf(entry) !== oneLine(entry.content))
  return [
    ...(listed.length > 0 ? listed : [reached ? 'Nothing found.' : 'Nothing on this machine matches.']),
    ...(isAbridged ? ['For all of an entry, run `nocturne-mesh get ID`.'] : []),
    ...(partial && reached ? [PARTIAL] : []),
    ...(reached ? [] : [UNREACHED]),
    ...(redacted ? ['A credential was cut from the query before it left this machine.'] : []),
    ...(problem?.code === 'UNTRUSTED_NODE' ? [`Note: ${oneLine(problem.message)}.`] : []),
    ...(cursor ? [`For more, add --cursor ${cursor}`] : []),
  ].join('\n\n')
}

/** The passage that matched, or else the start. */
function excerptOf({ content, passage }: Entry): string {
  const whole = oneLine(content)
  const part = passage ? oneLine(passage) : [...whole].slice(0, EXCERPT_CHARACTERS).join('')
  return `${whole.startsWith(part) ? '' : '…'}${part}${whole.indexOf(part) + part.length < whole.length ? '…' : ''}`
}

/** For an entry, or what is known of one. */
export function found<Value>(value: Value | null): Value {
  if (!value) throw new MeshError('UNKNOWN_LESSON', 'no entry has this id; it may have been retracted, or expired')
  return value
}

export function describeEntry(entry: Entry): string {
  const fields = [
    ...(entry.tags.length > 0 ? [`  tags: ${oneLine(entry.tags.join(', '))}`] : []),
    ...entry.sources.map((source) => `  source: ${oneLine(source)}`),
    ...(entry.supersedes ? [`  supersedes: ${shortId(entry.supersedes)}`] : []),
    ...(entry.supersededBy ? [`  superseded by: ${shortId(entry.supersededBy)}`] : []),
    ...waiting(entry),
    ...(entry.verifiedBy.length > 0 ? [`  verified by: ${entry.verifiedBy.map(shortId).join(', ')}`] : []),
    ...(entry.expiresAt ? [`  expires: ${shortTime(entry.expiresAt)}`] : []),
  ]
  return [heading(entry), ...fields, '', entry.content].join('\n')
}

function waiting({ pendingCorrections }: Entry): string[] {
  return pendingCorrections ? [`  corrections waiting: ${pendingCorrections.map(shortId).join(', ')}`] : []
}

function heading({ id, domain, title, author, createdAt, level, disputed, visibility }: Entry): string {
  const standing = disputed ? 'disputed' : `level ${level}`
  const origin = author.vouchedBy
    ? `outside; vouched for by ${voucherName(author.vouchedBy)}`
    : shortId(author.operatorId)
  const signed = `${author.label} (${origin}), ${shortTime(createdAt)}, ${standing}, ${visibility}`
  return `${`${shortId(id)}  ${domain}  ${oneLine(title ?? '')}`.trimEnd()}\n  by ${signed}`
}

export function oneLine(text: string): string {
  return text.replace(/\s+/g, ' ').trim()
}

export function table(rows: string[][]): string {
  const widths = (rows[0] ?? []).map((_, column) =>
    rows.reduce((most, row) => Math.max(most, row[column]?.length ?? 0), 0),
  )
  const line = (row: string[]) => row.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join('  ')
  return rows.map((row) => line(row).trimEnd()).join('\n')
}
