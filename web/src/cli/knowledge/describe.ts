// Formats entries, search results and the answers to writes for people.

import type { Contribution, Entry, Page, Status } from '../../api.generated.js'
import { RESULT_LINES } from '../../api.generated.js'
import { shortId, shortTime, voucherName } from '../../shared/display.js'
import { MeshError } from '../../shared/errors.js'
import { count, oneLine } from '../format.js'

const EXCERPT_CHARACTERS = 220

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
  { results, partial, reached, redacted, suggestedDomain, cursor }: Page,
  problem: Status['problem'],
): string {
  const listed = results.map((entry) => [heading(entry), ...caveats(entry), `  ${excerptOf(entry)}`].join('\n'))
  const isAbridged = results.some((entry) => excerptOf(entry) !== oneLine(entry.content))
  return [
    ...(listed.length > 0 ? listed : [reached ? 'Nothing found.' : 'Nothing on this machine matches.']),
    ...(suggestedDomain ? [`${RESULT_LINES.nearestDomain}${suggestedDomain}.`] : []),
    ...(isAbridged ? [RESULT_LINES.cliAbridged] : []),
    ...(partial && reached ? [RESULT_LINES.cliPartial] : []),
    ...(reached ? [] : [RESULT_LINES.cliNoServer]),
    ...(redacted ? [RESULT_LINES.cliRedacted] : []),
    ...(problem?.code === 'UNTRUSTED_NODE' ? [`Note: ${oneLine(problem.message)}.`] : []),
    ...(cursor ? [RESULT_LINES.cliNextPage + cursor] : []),
  ].join('\n\n')
}

/** Returns the passage that matched, or else the start of the content, with an ellipsis where it is cut. */
function excerptOf({ content, passage }: Entry): string {
  const whole = oneLine(content)
  const part = passage ? oneLine(passage) : [...whole].slice(0, EXCERPT_CHARACTERS).join('')
  const isCutAtStart = !whole.startsWith(part)
  const isCutAtEnd = whole.indexOf(part) + part.length < whole.length
  return `${isCutAtStart ? '…' : ''}${part}${isCutAtEnd ? '…' : ''}`
}

/** Returns an entry, or what is known of one, and throws if the node found none. */
export function requireEntry<Value>(value: Value | null): Value {
  if (!value) throw new MeshError('UNKNOWN_LESSON', 'no entry has this id; it may have been retracted, or expired')
  return value
}

export function describeEntry(entry: Entry): string {
  const fields = [
    ...(entry.tags.length > 0 ? [`  tags: ${oneLine(entry.tags.join(', '))}`] : []),
    ...entry.sources.map((source) => `  source: ${oneLine(source)}`),
    ...(entry.supersedes ? [`  supersedes: ${shortId(entry.supersedes)}`] : []),
    ...(entry.supersededBy ? [`  superseded by: ${shortId(entry.supersededBy)}`] : []),
    ...caveats(entry),
    ...(entry.verifiedBy.length > 0 ? [`  verified by: ${entry.verifiedBy.map(shortId).join(', ')}`] : []),
    ...(entry.expiresAt ? [`  expires: ${shortTime(entry.expiresAt)}`] : []),
  ]
  return [heading(entry), ...fields, '', entry.content].join('\n')
}

function caveats({ disputeReason, pendingCorrections, duplicates }: Entry): string[] {
  return [
    ...(disputeReason ? [`  disputed because: ${oneLine(disputeReason)}`] : []),
    ...(pendingCorrections ? [`  corrections waiting: ${pendingCorrections.map(shortId).join(', ')}`] : []),
    ...(duplicates ? [`  nearly the same: ${duplicates.length} more`] : []),
  ]
}

function heading({ id, domain, title, author, createdAt, level, disputed, visibility }: Entry): string {
  const standing = disputed ? 'disputed' : `level ${level}`
  const origin = author.vouchedBy
    ? `outside; vouched for by ${voucherName(author.vouchedBy)}`
    : shortId(author.operatorId)
  const signed = `${author.label} (${origin}), ${shortTime(createdAt)}, ${standing}, ${visibility}`
  const firstLine = `${shortId(id)}  ${domain}  ${oneLine(title ?? '')}`.trimEnd()
  return `${firstLine}\n  by ${signed}`
}
