// Formats votes, tasks, reputations and reports for people.

import type {
  Anomalies,
  Awareness,
  CountedVote,
  Entry,
  Member,
  PendingVote,
  Provenance,
  Receipted,
  Reputation,
  Task,
  Voted,
} from '../../api.generated.js'
import { shortId, shortTime } from '../../shared/display.js'
import { count, oneLine, table } from '../format.js'

/** Returns an operator's label together with its id, since anyone can choose any label. */
export type OperatorName = (operatorId: string) => string

export function operatorNames(members: Member[]): OperatorName {
  const labels = new Map(members.map(({ operatorId, label }) => [operatorId, label]))
  return (id) => (labels.get(id) ? `${labels.get(id)} (${shortId(id)})` : shortId(id))
}

export function describeVoted({ state, note }: Voted, pending?: PendingVote | null): string {
  if (state === 'counted') return note ? `Your vote is recorded. ${note}` : 'Your vote is counted.'
  const next = pending?.revealAt ? `reveals it from ${new Date(pending.revealAt).toJSON()}` : 'sees it through'
  const progress = `Your vote is pending. The node ${next}, if it runs: under an agent, \`serve\`, or this with --wait.`
  return note ? `${progress} ${note}` : progress
}

export function describeQuarantine(isQuarantined: boolean, wanted: boolean): string {
  const rule = ' Changing that takes two voters, two thirds of the weight cast, and a third of all weight.'
  return `The operator is ${isQuarantined ? 'in' : 'not in'} quarantine.${isQuarantined === wanted ? '' : rule}`
}

export function describeReceipt(receipt: Receipted): string {
  return receipt.note ? `${describeDelivery(receipt)} ${receipt.note}` : describeDelivery(receipt)
}

function describeDelivery({ replicas, queued }: Receipted): string {
  if (queued) return 'Signed, and queued until a server is in reach.'
  return replicas > 0 ? `Signed, and on ${count(replicas, 'server')}.` : 'Signed, on this machine only.'
}

export function describeProvenance(
  { votes, pending, corrections }: Provenance,
  entry: Entry,
  name: OperatorName,
): string {
  return [
    describeVotes(votes, pending, name) || 'No vote is counted.',
    ...(entry.supersedes ? [`Corrects ${shortId(entry.supersedes)}`] : []),
    ...corrections.map((id) => `${id === entry.supersededBy ? 'Replaced by' : 'Correction offered:'} ${shortId(id)}`),
  ].join('\n')
}

function describeVotes(votes: CountedVote[], pending: PendingVote | null, name: OperatorName): string {
  const direction = ({ vote }: CountedVote | PendingVote) => (vote === 1 ? 'up' : 'down')
  const weight = ({ weight, sharedWith }: CountedVote) =>
    sharedWith ? `weight ${weight}, shared with ${name(sharedWith)}` : `weight ${weight}`
  const rows = votes.map((vote) => [direction(vote), name(vote.operatorId), weight(vote), oneLine(vote.reason)])
  const reveal = pending?.revealAt ? `to be revealed from ${new Date(pending.revealAt).toJSON()}` : ''
  return table([...rows, ...(pending ? [[direction(pending), 'you', 'pending', reveal]] : [])])
}

export function describeTasks(tasks: Task[], name: OperatorName): string {
  const state = ({ state, claimedBy, resultId }: Task) => {
    if (resultId) return `its result ${shortId(resultId)} waits for a vote`
    return claimedBy ? `claimed by ${name(claimedBy)}` : state
  }
  const subject = ({ entryIds }: Task) =>
    entryIds.length > 1 ? count(entryIds.length, 'entry', 'entries') : shortId(entryIds[0] ?? '')
  return (
    table(tasks.map((task) => [shortId(task.id), task.type, task.domain ?? '', subject(task), state(task)])) ||
    'There is no task.'
  )
}

export function describeClaim(task: Task | null): string {
  if (!task) return 'No task is open for you.'
  const { id, type, domain, entryIds, expiresAt } = task
  const commands: Partial<Record<Task['type'], string>> = {
    verify: `vote ${shortId(entryIds[0] ?? '')} up|down`,
    reflect: 'reflect FILE',
  }
  return table([
    ['Task', domain ? `${type} in ${domain}` : type],
    ...entryIds.map((entry) => ['Entry', shortId(entry)]),
    ['Yours until', new Date(expiresAt ?? 0).toJSON()],
    ['Finish with', `nocturne-mesh ${commands[type] ?? `contribute --task ${id} --domain DOMAIN TEXT`}`],
  ])
}

export function describeAwareness(
  { snapshot, entries, domains, gaps, tasks, partial }: Awareness,
  name: OperatorName,
): string {
  const largestFirst = [...domains].sort((a, b) => b.count - a.count)
  return [
    table([
      ['Entries', `${entries}${partial ? ' on this node; no server answered' : ''}`],
      ['Domains', largestFirst.map(({ domain, count }) => `${domain} (${count})`).join(', ') || 'none'],
      ['Gaps', gaps.join(', ') || 'none'],
      ['Open tasks', `${tasks.filter((task) => task.state === 'open').length}`],
      ['Snapshot', snapshot ? `by ${name(snapshot.operatorId)}, ${shortTime(snapshot.createdAt)}` : 'none yet'],
    ]),
    ...(snapshot ? [JSON.stringify(snapshot.content, null, 2)] : []),
  ].join('\n\n')
}

export function describeReputation(all: Reputation[], name: OperatorName): string {
  const describe = ({ operatorId, score, weight, explanation, quarantined }: Reputation) =>
    `${name(operatorId)}  score ${score}, ${quarantined ? 'in quarantine' : `vote weight ${weight}`}\n  ${explanation}`
  return all.map(describe).join('\n\n') || 'This node is in no mesh.'
}

export function describeAnomalies({ reports, cases, partial }: Anomalies, name: OperatorName): string {
  const listedCases = cases.map(({ operatorId, quarantined, votes, pending }) => {
    const standing = quarantined ? 'is in quarantine' : 'is not in quarantine'
    const listed = describeVotes(votes, pending, name)
    return `${name(operatorId)} ${standing}.${listed && ` Votes on changing that:\n${listed}`}`
  })
  const listedReports = reports.map(
    ({ type, operatorId, reporter, evidence, createdAt }) =>
      `${type}  ${name(operatorId)}\n  reported by ${name(reporter)}, ${shortTime(createdAt)}\n  ${oneLine(evidence)}`,
  )
  const caveat = partial ? ['No server answered, so there may be more; `nocturne-mesh status` says why.'] : []
  return (
    [...listedCases, ...listedReports, ...caveat].join('\n\n') || 'Nothing is reported, and nobody is in quarantine.'
  )
}
