import type { AnomalyReport, AnomalyType, Case, Reputation as Score } from 'nocturne-mesh'
import { useCallback, useState } from 'preact/hooks'
import { count, fromNow, shortId } from '../format.js'
import { useLoaded, useRefresh, useSession } from '../mesh.js'
import { Avatar } from '../parts/avatar.js'
import { Dialog } from '../parts/controls.js'
import { Empty, Failure, Heading, Loading, NoMesh } from '../parts/notices.js'
import { type Name, useNames } from '../verify/names.js'
import { Ballot, Votes } from '../verify/votes.js'

/** No event says that a server has reported something. */
const REFRESH_MS = 5000
const ROWS_AT_ONCE = 100
const ANOMALIES: Record<AnomalyType, string> = {
  vote_burst: 'Burst of votes',
  domain_flood: 'Flood of lessons',
  coordinated_timing: 'Coordinated timing',
  accuracy_dropoff: 'Drop in accuracy',
  vote_mirroring: 'Mirrored votes',
}

export function Reputation() {
  const { mesh, status } = useSession()
  const name = useNames()
  const scores = useLoaded(useCallback(() => mesh.reputation(), [mesh]))
  const anomalies = useLoaded(useCallback(() => mesh.anomalies(), [mesh]))
  const reload = async () => void (await Promise.all([scores.reload(), anomalies.reload()]))
  useRefresh(mesh, reload, ['trust', 'peer:connected'], REFRESH_MS)
  const [[accused, setAccused], [shown, setShown]] = [useState<Motion>(), useState(ROWS_AT_ONCE)]
  const caseOf = (id: string) => anomalies.value?.cases.find((it) => it.operatorId === id)

  return (
    <>
      <Heading title="Reputation">What each member's vote weighs, and what servers have noticed</Heading>
      {!status.meshId && <NoMesh />}
      <Failure error={scores.error ?? anomalies.error} />
      {!scores.value && !scores.error && <Loading>Asking the mesh…</Loading>}
      {scores.value && scores.value.length > 0 && (
        <ul class="card rows" aria-label="Reputation">
          {scores.value.slice(0, shown).map((score) => (
            <Row key={score.operatorId} score={score} open={caseOf(score.operatorId)} name={name} onVote={setAccused} />
          ))}
        </ul>
      )}
      {(scores.value?.length ?? 0) > shown && (
        <button type="button" onClick={() => setShown(shown + ROWS_AT_ONCE)}>
          Show more
        </button>
      )}
      {status.meshId && anomalies.value && !anomalies.value.partial && (
        <Reports reports={anomalies.value.reports} name={name} />
      )}
      {accused && (
        <Hearing
          {...accused}
          open={caseOf(accused.id)}
          name={name}
          onCast={reload}
          onClose={() => setAccused(undefined)}
        />
      )}
    </>
  )
}

/** Fixed when the dialog opens, so that its buttons keep their meaning if the vote passes meanwhile. */
interface Motion {
  id: string
  verb: 'Quarantine' | 'Reinstate'
}

function Row({ score, open, name, onVote }: { score: Score; open?: Case; name: Name; onVote(motion: Motion): void }) {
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
        {open && open.votes.length > 0 && (
          <span class="badge">
            {count(open.votes.length, 'vote')} on {quarantined ? 'reinstating' : 'quarantine'}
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

interface HearingProps extends Motion {
  open?: Case
  name: Name
  onCast(): Promise<void>
  onClose(): void
}

function Hearing({ id, verb, open, name, onCast, onClose }: HearingProps) {
  const { mesh } = useSession()
  const motion = verb === 'Quarantine' ? 'quarantine' : 'reinstate'
  const hasPassed = (open?.quarantined ?? false) === (motion === 'quarantine')
  return (
    <Dialog title={`${verb} ${name(id)}?`} onClose={onClose}>
      <div class="stack">
        <p class="effect" role="status">
          {hasPassed
            ? 'The vote has passed.'
            : 'In quarantine a member is refused by every server, and its lessons and votes are hidden. Starting or ' +
              'ending one takes two members, two thirds of the weight that votes, and a third of all weight.'}
        </p>
        {open && !hasPassed && <Votes {...open} name={name} />}
        <Ballot
          answers={{ up: `Vote to ${motion}`, down: 'Vote against' }}
          cast={(vote, reason) => mesh[motion](id, { vote, reason })}
          onCast={onCast}
          onClose={onClose}
        />
      </div>
    </Dialog>
  )
}

function Reports({ reports, name }: { reports: AnomalyReport[]; name: Name }) {
  if (reports.length === 0) {
    return (
      <Empty title="No anomalies">
        <p>Servers report unusual voting and writing here. A report alone punishes nobody.</p>
      </Empty>
    )
  }
  return (
    <>
      <h2>Anomalies</h2>
      <ul class="card rows" aria-label="Anomalies">
        {reports.slice(0, ROWS_AT_ONCE).map(({ type, operatorId, reporter, evidence, createdAt }) => (
          <li key={`${type} ${operatorId} ${reporter} ${createdAt}`}>
            <div>
              <strong title={`Operator ${shortId(operatorId)}`}>
                <bdi>{name(operatorId)}</bdi>
              </strong>{' '}
              <span class="badge warning">{ANOMALIES[type]}</span>
              <p dir="auto">{evidence}</p>
              <small>
                Reported by <bdi>{name(reporter)}</bdi>, {fromNow(createdAt)}
              </small>
            </div>
          </li>
        ))}
      </ul>
    </>
  )
}
