// The Reputation page: each member's score, and the servers' reports.

import type { Case, Reputation } from 'nocturne-mesh'
import { useCallback, useState } from 'preact/hooks'
import { shortId } from '../../../web/src/shared/display.js'
import { Avatar } from '../ui/avatar.js'
import { count } from '../ui/format.js'
import { useLoaded, useRefresh } from '../ui/hooks.js'
import { Heading } from '../ui/layout.js'
import { Failure, Loading, NoMeshNotice } from '../ui/notices.js'
import { type NameOf, useNames } from '../ui/operator-names.js'
import { useSession } from '../ui/session.js'
import { AnomalyList } from './anomaly-list.js'
import { type Proposal, QuarantineDialog } from './quarantine-dialog.js'

/** The view polls, since no event says that a server has reported something. */
const POLL_INTERVAL_MS = 5000
const PAGE_SIZE = 100

export function ReputationView() {
  const { mesh, status } = useSession()
  const name = useNames()
  const scores = useLoaded(useCallback(() => mesh.reputation(), [mesh]))
  const anomalies = useLoaded(useCallback(() => mesh.anomalies(), [mesh]))
  const reload = async () => void (await Promise.all([scores.reload(), anomalies.reload()]))
  useRefresh(mesh, reload, ['trust', 'peer:connected'], POLL_INTERVAL_MS)
  const [proposal, setProposal] = useState<Proposal>()
  const [shown, setShown] = useState(PAGE_SIZE)
  const caseOf = (id: string) => anomalies.value?.cases.find(({ operatorId }) => operatorId === id)

  return (
    <>
      <Heading title="Reputation">What each member's vote weighs, and what servers have noticed</Heading>
      {!status.meshId && <NoMeshNotice />}
      <Failure error={scores.error ?? anomalies.error} />
      {!scores.value && !scores.error && <Loading>Asking the mesh…</Loading>}
      {scores.value && scores.value.length > 0 && (
        <ul class="card rows" aria-label="Reputation">
          {scores.value.slice(0, shown).map((score) => (
            <ScoreRow
              key={score.operatorId}
              score={score}
              openCase={caseOf(score.operatorId)}
              name={name}
              onVote={setProposal}
            />
          ))}
        </ul>
      )}
      {(scores.value?.length ?? 0) > shown && (
        <button type="button" onClick={() => setShown(shown + PAGE_SIZE)}>
          Show more
        </button>
      )}
      {status.meshId && anomalies.value && !anomalies.value.partial && (
        <AnomalyList reports={anomalies.value.reports} name={name} />
      )}
      {proposal && (
        <QuarantineDialog
          {...proposal}
          openCase={caseOf(proposal.id)}
          name={name}
          onCast={reload}
          onClose={() => setProposal(undefined)}
        />
      )}
    </>
  )
}

function ScoreRow({
  score,
  openCase,
  name,
  onVote,
}: {
  score: Reputation
  openCase?: Case
  name: NameOf
  onVote(proposal: Proposal): void
}) {
  const { status } = useSession()
  const { operatorId: id, quarantined, weight, explanation } = score
  const verb = quarantined ? 'Reinstate' : 'Quarantine'
  return (
    <li>
      <Avatar label={name(id)} operatorId={id} />
      <div>
        <strong title={`Operator ${shortId(id)}`}>
          <bdi>{name(id)}</bdi>
        </strong>{' '}
        {id === status.operatorId && <span class="badge accent">you</span>}
        {quarantined && <span class="badge warning">in quarantine</span>}{' '}
        {openCase && openCase.votes.length > 0 && (
          <span class="badge">
            {count(openCase.votes.length, 'vote')} on {quarantined ? 'reinstating' : 'quarantine'}
          </span>
        )}
        <p class="muted">{explanation}</p>
      </div>
      <p class="score">
        <strong>{score.score.toFixed(2)}</strong> <small>vote weight {quarantined ? 0 : weight.toFixed(2)}</small>
      </p>
      {status.member && id !== status.operatorId && (
        <button type="button" aria-label={`${verb} ${name(id)}`} onClick={() => onVote({ id, verb })}>
          {verb}
        </button>
      )}
    </li>
  )
}
