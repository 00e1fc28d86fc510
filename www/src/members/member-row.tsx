// One member, with its devices and keys. The node says whom this user may endorse or revoke.

import type { Member } from 'nocturne-mesh'
import { shortId } from '../../../web/src/shared/display.js'
import { Avatar } from '../ui/avatar.js'
import { count, fromNow } from '../ui/format.js'
import { useAction } from '../ui/hooks.js'
import { Failure } from '../ui/notices.js'
import { useSession } from '../ui/session.js'
import type { RevokeTarget } from './revoke-dialog.js'
import { nameOf } from './trust-graph.js'

export function MemberRow({
  member,
  byId,
  onRevoke,
}: {
  member: Member
  byId: Map<string, Member>
  onRevoke(target: RevokeTarget): void
}) {
  const { mesh, status, announce } = useSession()
  const { operatorId, mayRevoke, mayEndorse } = member
  const name = nameOf(member)
  const isOwn = operatorId === status.operatorId
  const endorse = useAction(async () => {
    const { missing, queued } = await mesh.endorse(operatorId)
    if (queued) announce('Signed and queued. It has no effect until a server has it.')
    else if (member.votesWith) announce(`${name} now has a separate vote.`)
    else announce(missing === 0 ? `${name} is a member.` : `${name} needs ${count(missing, 'more endorsement')}.`)
  })

  return (
    <li>
      <Avatar label={name} operatorId={operatorId} />
      <div>
        <strong>
          <bdi>{name}</bdi>
        </strong>{' '}
        {isOwn && <span class="badge accent">you</span>}
        {member.status !== 'active' && <span class="badge">{member.status}</span>}
        <p class="muted">
          <TrustSummary member={member} byId={byId} /> · <code title={operatorId}>{shortId(operatorId)}</code>
        </p>
        <KeyHistory member={member} />
        <Failure error={endorse.error} />
      </div>
      <Devices member={member} onRevoke={onRevoke} />
      {mayEndorse && (
        <button type="button" aria-label={`Endorse ${name}`} aria-busy={endorse.busy} onClick={endorse.run}>
          Endorse
        </button>
      )}
      {mayRevoke && member.status !== 'revoked' && (
        <button
          type="button"
          aria-label={`Revoke ${name}`}
          onClick={() => onRevoke({ id: operatorId, name, isDevice: false })}
        >
          Revoke
        </button>
      )}
      {mayRevoke && member.hidden && (
        <button
          type="button"
          aria-label={`Bring back the lessons of ${name}`}
          onClick={() => onRevoke({ id: operatorId, name, isDevice: false, restores: true })}
        >
          Bring back lessons
        </button>
      )}
    </li>
  )
}

/** Lists a member's devices. A revoked one is shown only if this user can bring its lessons back. */
function Devices({ member, onRevoke }: { member: Member; onRevoke(target: RevokeTarget): void }) {
  const restorable = member.revokedAgents.filter(({ hidden, mayRevoke }) => hidden && mayRevoke)
  return (
    <ul class="devices" aria-label="Devices">
      {member.agents.map(({ agentId, label, server, mayRevoke }) => (
        <li key={agentId} class="badge">
          <bdi>{label}</bdi>
          {server && ' · server'}
          {mayRevoke && (
            <button
              type="button"
              aria-label={`Revoke the device ${label}`}
              onClick={() => onRevoke({ id: agentId, name: label, isDevice: true })}
            >
              ×
            </button>
          )}
        </li>
      ))}
      {restorable.map(({ agentId, label }) => {
        const name = label ?? shortId(agentId)
        return (
          <li key={agentId} class="badge">
            <bdi>{name}</bdi> · revoked, lessons hidden
            <button
              type="button"
              aria-label={`Bring back the lessons of the device ${name}`}
              onClick={() => onRevoke({ id: agentId, name, isDevice: true, restores: true })}
            >
              ↺
            </button>
          </li>
        )
      })}
    </ul>
  )
}

/** Says who endorsed the member, whose vote it shares, and who revoked it. */
function TrustSummary({
  member: { status, depth, endorsedBy, revokedBy, votesWith },
  byId,
}: {
  member: Member
  byId: Map<string, Member>
}) {
  const name = (id: string) => byId.get(id)?.label ?? shortId(id)
  const revokers = revokedBy.map(({ operatorId, reason }) => name(operatorId) + (reason && ` (“${reason}”)`))
  return (
    <>
      {depth === 0 && (status === 'revoked' ? 'Was a founder' : 'Founder')}
      {depth !== 0 && endorsedBy.length === 0 && 'No endorsement of it counts'}
      {endorsedBy.length > 0 && (
        <>
          Endorsed by <bdi>{endorsedBy.map(name).join(', ')}</bdi>
          {depth === null ? ', which is not enough' : `, ${count(depth, 'step')} from the founders`}
        </>
      )}
      {votesWith && (
        <>
          {' · Shares the vote of '}
          <bdi>{name(votesWith)}</bdi>
        </>
      )}
      {revokers.length > 0 && (
        <>
          {status === 'revoked' ? ' · Revoked by ' : ' · Revocation asked for by '}
          <bdi>{revokers.join(', ')}</bdi>
        </>
      )}
    </>
  )
}

const KEY_ORIGINS = { first: 'the first', rotation: 'by rotation', recovery: 'by recovery' }

function KeyHistory({ member: { keys } }: { member: Member }) {
  return (
    <details class="muted">
      <summary>{count(keys.length, 'key')}</summary>
      <ul aria-label="Key history">
        {keys.map(({ publicKey, origin, since, current }) => (
          <li key={publicKey}>
            <code title={publicKey}>{shortId(publicKey)}</code> {KEY_ORIGINS[origin]}
            {since !== null && `, ${fromNow(since)}`}
            {current && ' · current'}
          </li>
        ))}
      </ul>
    </details>
  )
}
