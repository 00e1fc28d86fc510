import type { Member } from 'nocturne-mesh'
import { useCallback, useState } from 'preact/hooks'
import { count, fromNow, shortId } from '../format.js'
import { useAction, useLoaded, useRefresh, useSession } from '../mesh.js'
import { Avatar } from '../parts/avatar.js'
import { Failure, Heading, Loading, NoMesh } from '../parts/notices.js'
import { nameOf, TrustGraph } from '../trust/graph.js'
import { Revoke, type Target } from '../trust/revoke.js'
import { Endorse, Invitations } from '../trust/vouching.js'

const ROWS_AT_ONCE = 100

export function Members() {
  const { mesh, status } = useSession()
  const { value: all, error, reload } = useLoaded(useCallback(() => mesh.members({ all: true }), [mesh]))
  useRefresh(mesh, reload, ['trust'])
  const [[target, setTarget], [shown, setShown]] = [useState<Target>(), useState(ROWS_AT_ONCE)]
  const byId = new Map(all?.map((member) => [member.operatorId, member]))
  const members = all?.filter((member) => member.status === 'active') ?? []
  const others = all?.filter((member) => member.status !== 'active') ?? []
  const devices = members.reduce((sum, member) => sum + member.agents.length, 0)
  const rows = (list: Member[]) =>
    list
      .slice(0, shown)
      .map((member) => <Row key={member.operatorId} member={member} byId={byId} onRevoke={setTarget} />)

  return (
    <>
      <Heading title="Members">
        {members.length > 0
          ? `${count(members.length, 'member')} with ${count(devices, 'device')}`
          : 'Who is in, and on whose word'}
      </Heading>
      {!status.meshId && <NoMesh />}
      <Failure error={error} />
      {!all && !error && <Loading>Reading the list…</Loading>}
      {all && all.length > 0 && (
        <>
          <div class="card">
            <TrustGraph members={all} own={status.operatorId} />
          </div>
          <ul class="card rows" aria-label="Members">
            {rows(members)}
          </ul>
        </>
      )}
      {others.length > 0 && (
        <ul class="card rows" aria-label="Not in the mesh">
          {rows(others)}
        </ul>
      )}
      {Math.max(members.length, others.length) > shown && (
        <button type="button" onClick={() => setShown(shown + ROWS_AT_ONCE)}>
          Show more
        </button>
      )}
      {status.member && (
        <div class="panels">
          <Invitations />
          <Endorse />
        </div>
      )}
      {target && <Revoke target={target} onClose={() => setTarget(undefined)} />}
    </>
  )
}

function Row({
  member,
  byId,
  onRevoke,
}: {
  member: Member
  byId: Map<string, Member>
  onRevoke(target: Target): void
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
          <Why member={member} byId={byId} /> · <code title={operatorId}>{shortId(operatorId)}</code>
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

/** Of the revoked devices it shows only those whose lessons this user can bring back. */
function Devices({ member, onRevoke }: { member: Member; onRevoke(target: Target): void }) {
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

function Why({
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

const ORIGINS = { first: 'the first', rotation: 'by rotation', recovery: 'by recovery' }

function KeyHistory({ member: { keys } }: { member: Member }) {
  return (
    <details class="muted">
      <summary>{count(keys.length, 'key')}</summary>
      <ul aria-label="Key history">
        {keys.map(({ publicKey, origin, since, current }) => (
          <li key={publicKey}>
            <code title={publicKey}>{shortId(publicKey)}</code> {ORIGINS[origin]}
            {since !== null && `, ${fromNow(since)}`}
            {current && ' · current'}
          </li>
        ))}
      </ul>
    </details>
  )
}
