// The Members page: who is in the mesh and on whose word, and the ways to bring someone in.

import type { Member } from 'nocturne-mesh'
import { useCallback, useState } from 'preact/hooks'
import { count } from '../ui/format.js'
import { useLoaded, useRefresh } from '../ui/hooks.js'
import { Heading } from '../ui/layout.js'
import { Failure, Loading, NoMeshNotice } from '../ui/notices.js'
import { useSession } from '../ui/session.js'
import { EndorsePanel } from './endorse-panel.js'
import { InvitePanel } from './invite-panel.js'
import { MemberRow } from './member-row.js'
import { RevokeDialog, type RevokeTarget } from './revoke-dialog.js'
import { TrustGraph } from './trust-graph.js'

const PAGE_SIZE = 100

export function MembersView() {
  const { mesh, status } = useSession()
  const { value: all, error, reload } = useLoaded(useCallback(() => mesh.members({ all: true }), [mesh]))
  useRefresh(mesh, reload, ['trust'])
  const [target, setTarget] = useState<RevokeTarget>()
  const [shown, setShown] = useState(PAGE_SIZE)
  const byId = new Map(all?.map((member) => [member.operatorId, member]))
  const members = all?.filter((member) => member.status === 'active') ?? []
  const others = all?.filter((member) => member.status !== 'active') ?? []
  const devices = members.reduce((sum, member) => sum + member.agents.length, 0)
  const rows = (list: Member[]) =>
    list
      .slice(0, shown)
      .map((member) => <MemberRow key={member.operatorId} member={member} byId={byId} onRevoke={setTarget} />)

  return (
    <>
      <Heading title="Members">
        {members.length > 0
          ? `${count(members.length, 'member')} with ${count(devices, 'device')}`
          : 'Who is in, and on whose word'}
      </Heading>
      {!status.meshId && <NoMeshNotice />}
      <Failure error={error} />
      {!all && !error && <Loading>Reading the list…</Loading>}
      {all && all.length > 0 && (
        <>
          <div class="card">
            <TrustGraph members={all} ownId={status.operatorId} />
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
        <button type="button" onClick={() => setShown(shown + PAGE_SIZE)}>
          Show more
        </button>
      )}
      {status.member && (
        <div class="panels">
          <InvitePanel />
          <EndorsePanel />
        </div>
      )}
      {target && <RevokeDialog target={target} onClose={() => setTarget(undefined)} />}
    </>
  )
}
