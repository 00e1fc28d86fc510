import type { Member } from 'nocturne-mesh'
import { useCallback, useState } from 'preact/hooks'
import { count, shortId } from '../format.js'
import { useAction, useLoaded, useRefresh, useSession } from '../mesh.js'
import { Avatar } from '../parts/avatar.js'
import { Snippet } from '../parts/controls.js'
import { Failure, Heading, Loading, NoMesh } from '../parts/notices.js'

const REFRESH_MS = 2000

export function Members() {
  const { mesh, status } = useSession()
  const { value: members, error, reload } = useLoaded(useCallback(() => mesh.members(), [mesh]))
  useRefresh(mesh, reload, ['peer:connected'], REFRESH_MS)
  const names = new Map(members?.map((member) => [member.operatorId, nameOf(member)]))
  const devices = members?.reduce((sum, member) => sum + member.agents.length, 0) ?? 0
  return (
    <>
      <Heading title="Members">
        {members?.length
          ? `${count(members.length, 'member')} with ${count(devices, 'device')}`
          : 'Who is in, and on whose word'}
      </Heading>
      {status.meshId ? <Invitations /> : <NoMesh />}
      <Failure error={error} />
      {!members && !error && <Loading>Reading the list…</Loading>}
      {members && members.length > 0 && (
        <ul class="card rows" aria-label="Members">
          {members.map((member) => (
            <li key={member.operatorId}>
              <Avatar label={nameOf(member)} operatorId={member.operatorId} />
              <div>
                <strong>
                  <bdi>{nameOf(member)}</bdi>
                </strong>{' '}
                {member.operatorId === status.operatorId && <span class="badge accent">you</span>}
                <p class="muted">
                  {member.depth === 0 ? (
                    'Founder'
                  ) : (
                    <>
                      Endorsed by <bdi>{member.endorsedBy.map((id) => names.get(id)).join(', ')}</bdi>
                    </>
                  )}
                  {' · '}
                  <code title={member.operatorId}>{shortId(member.operatorId)}</code>
                </p>
              </div>
              <ul class="devices" aria-label="Devices">
                {member.agents.map((agent) => (
                  <li key={agent.agentId} class="badge">
                    <bdi>{agent.label}</bdi>
                    {agent.server && ' · server'}
                  </li>
                ))}
              </ul>
            </li>
          ))}
        </ul>
      )}
    </>
  )
}

function nameOf(member: Member): string {
  return member.label ?? 'Not yet connected'
}

function Invitations() {
  const { mesh } = useSession()
  const [made, setMade] = useState<{ device: boolean; link: string; used: boolean }>()
  const { run, error } = useAction(async (device: boolean) => {
    const { ticket, link } = await mesh.invite({ device })
    setMade({ device, link, used: false })
    const markUsed = () => setMade((shown) => (shown?.link === link ? { ...shown, used: true } : shown))
    mesh.awaitRedemption(ticket).then(markUsed, () => {})
  })
  return (
    <section class="card stack" aria-label="Invitations">
      <div>
        <h2>Invite</h2>
        <p class="muted">
          A person joins on your word, and can read all that is shared. Another device of yours joins as you.
        </p>
      </div>
      <div class="buttons start">
        <button type="button" class="primary" onClick={() => run(false)}>
          Invite a person
        </button>
        <button type="button" onClick={() => run(true)}>
          Add another device
        </button>
      </div>
      <Failure error={error} />
      {made && !made.used && <Snippet name="the invitation link" text={made.link} />}
      {made && (
        <p class="muted" role="status">
          {made.used
            ? 'The invitation has been used.'
            : `${made.device ? 'Open this link on the other device' : 'Send this link to one person'}. It works once, within seven days, and only while a tab of yours is open.`}
        </p>
      )}
    </section>
  )
}
