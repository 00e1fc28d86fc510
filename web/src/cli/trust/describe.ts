// Formats members, policies and keys for people.

import type { Endorsed, Member, Policy, ResolvedKey, Rules } from '../../api.generated.js'
import { shortId } from '../../shared/display.js'
import { count, oneLine, table } from '../format.js'

export function describeMembers(members: Member[], { all = false } = {}): string {
  const labels = new Map(members.map(({ operatorId, label }) => [operatorId, label]))
  const name = (id: string) => labels.get(id) ?? shortId(id)
  const standing = ({ status, depth, endorsedBy, revokedBy, votesWith, hidden }: Member) => {
    const revokers = revokedBy.map(({ operatorId, reason }) => name(operatorId) + (reason && ` (${oneLine(reason)})`))
    const parts = []
    if (status !== 'active') parts.push(status)
    if (depth === 0) parts.push('founder')
    else if (endorsedBy.length > 0) parts.push(`endorsed by ${endorsedBy.map(name).join(', ')}`)
    if (votesWith) parts.push(`shares the vote of ${name(votesWith)}`)
    if (hidden) parts.push('entries hidden')
    if (revokers.length > 0) parts.push(`revocation signed by ${revokers.join(', ')}`)
    return parts.join('; ')
  }
  const rows = members.flatMap((member) => [
    [shortId(member.operatorId), member.label ?? '(not yet connected)', standing(member)],
    ...member.agents.map((agent) => [
      `  ${shortId(agent.agentId)}`,
      `  ${agent.label}`,
      agent.server ? 'server' : 'device',
    ]),
    ...(all ? member.revokedAgents : []).map((agent) => [
      `  ${shortId(agent.agentId)}`,
      `  ${agent.label ?? ''}`,
      agent.hidden ? 'revoked; entries hidden' : 'revoked',
    ]),
  ])
  return rows.length === 0 ? 'This node is in no mesh.' : table(rows)
}

export function describeEndorsed({ operatorId, endorsement, missing, queued }: Endorsed): string {
  const state = missing === 0 ? 'has the endorsements that it needs' : `needs ${count(missing, 'more endorsement')}`
  const delivery = queued ? ' Yours is queued until a server is in reach.' : ''
  return `${shortId(operatorId)} ${state}.${delivery} If it is new, send it this to \`enroll\` with:\n\n  ${endorsement}`
}

export function describeRules({ policy, founders, amendments, proposals }: Rules): string {
  const waiting = proposals.map((proposal) => {
    const settings = Object.entries(proposal.policy).filter(([key, value]) => policy[key as keyof Policy] !== value)
    const changes = [
      ...settings.map(([key, value]) => `${key}=${value}`),
      ...proposal.founders.filter((id) => !founders.includes(id)).map((id) => `--add-founder ${shortId(id)}`),
      ...founders.filter((id) => !proposal.founders.includes(id)).map((id) => `--remove-founder ${shortId(id)}`),
    ]
    return ['proposed', `${changes.join(' ')}, signed by ${proposal.signedBy.map(shortId).join(', ')}`]
  })
  return table([
    ...Object.entries(policy).map(([key, value]) => [key, String(value)]),
    ['founders', founders.map(shortId).join(', ')],
    ['amendments', String(amendments)],
    ...waiting,
  ])
}

export function describeKey(key: ResolvedKey): string {
  return table([
    ['Operator', key.operatorId],
    ['Key', `${key.publicKey} (number ${key.sequence})`],
    ['Sources', key.sources.join(', ') + (key.stale ? '; no server confirms it now, so it may be out of date' : '')],
    ['Attested by', key.attestedBy.map(shortId).join(', ') || 'nobody'],
    ['Weight', key.weight.toFixed(2)],
    ...key.problems.map((problem) => ['Problem', oneLine(problem)]),
  ])
}
