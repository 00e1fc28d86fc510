// Votes on anything: those that are counted, this device's until it is, and the form to cast one.

import type { Choice, CountedVote, PendingVote, Voted } from 'nocturne-mesh'
import { useRef } from 'preact/hooks'
import { fromNow, shortId } from '../format.js'
import { useAction, useSession } from '../mesh.js'
import { Avatar } from '../parts/avatar.js'
import { Field } from '../parts/controls.js'
import { Failure, Notice } from '../parts/notices.js'
import type { Name } from './names.js'

export function Votes({ votes, pending, name }: { votes: CountedVote[]; pending: PendingVote | null; name: Name }) {
  return (
    <>
      {votes.length > 0 && (
        <ul class="votes" aria-label="Votes">
          {votes.map(({ operatorId, vote, weight, sharedWith, reason, createdAt }) => (
            <li key={operatorId}>
              <span class="author" title={`Operator ${shortId(operatorId)}`}>
                <Avatar label={name(operatorId)} operatorId={operatorId} />
                <bdi>{name(operatorId)}</bdi>
              </span>
              <span class={vote === 1 ? 'badge accent' : 'badge warning'}>{vote === 1 ? 'for' : 'against'}</span>
              <small>
                {weight > 0 ? `weight ${weight}` : 'no weight yet'}
                {sharedWith && (
                  <>
                    , shared with <bdi>{name(sharedWith)}</bdi>
                  </>
                )}{' '}
                · {fromNow(createdAt)}
              </small>
              {reason && <p dir="auto">{reason}</p>}
            </li>
          ))}
        </ul>
      )}
      {pending && (
        <Notice>
          Your vote {pending.vote === 1 ? 'for' : 'against'} {progressOf(pending)}
        </Notice>
      )}
    </>
  )
}

function progressOf({ revealAt }: PendingVote): string {
  if (revealAt === null) return 'is saved, and waits for the servers to take it.'
  if (revealAt <= Date.now()) return 'is being revealed. It is counted once the others in its round are.'
  const when = fromNow(revealAt).replace('just now', 'in a moment')
  return `is sealed. This browser reveals it ${when}, or seals it anew when it is next open.`
}

interface BallotProps {
  /** What the buttons say. */
  answers: { up: string; down: string }
  cast(vote: Choice, reason: string): Promise<Voted>
  onCast(): Promise<void>
  onClose(): void
}

/** It has no default answer, so Enter casts nothing. */
export function Ballot({ answers, cast, onCast, onClose }: BallotProps) {
  const { announce } = useSession()
  const reason = useRef<HTMLInputElement>(null)
  const { run, busy, error } = useAction(async (vote: Choice) => {
    const { state, note } = await cast(vote, reason.current?.value ?? '')
    if (note) announce(`Your vote is saved. ${note}`)
    else announce(state === 'counted' ? 'Your vote is counted.' : 'Your vote is saved.')
    await onCast()
  })
  return (
    <>
      <Field label="Reason (optional)" hint="Members can read it. Your latest vote counts.">
        {(control) => <input {...control} ref={reason} autocomplete="off" />}
      </Field>
      <Failure error={error} />
      <div class="buttons">
        <button type="button" onClick={onClose}>
          Close
        </button>
        <button type="button" aria-disabled={busy} onClick={() => run(-1)}>
          {answers.down}
        </button>
        <button type="button" class="primary" aria-disabled={busy} onClick={() => run(1)}>
          {answers.up}
        </button>
      </div>
    </>
  )
}
