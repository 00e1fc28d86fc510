// Lists the counted votes on an entry or a member, and this device's vote until that is counted.

import type { CountedVote, PendingVote } from 'nocturne-mesh'
import { shortId } from '../../../web/src/shared/display.js'
import { Avatar } from '../ui/avatar.js'
import { fromNow } from '../ui/format.js'
import { Notice } from '../ui/notices.js'
import type { NameOf } from '../ui/operator-names.js'

export function VoteList({
  votes,
  pending,
  name,
}: {
  votes: CountedVote[]
  pending: PendingVote | null
  name: NameOf
}) {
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
          Your vote {pending.vote === 1 ? 'for' : 'against'} {describePending(pending)}
        </Notice>
      )}
    </>
  )
}

function describePending({ revealAt }: PendingVote): string {
  if (revealAt === null) return 'is saved, and waits for the servers to take it.'
  if (revealAt <= Date.now()) return 'is being revealed. It is counted once the others in its round are.'
  const when = fromNow(revealAt).replace('just now', 'in a moment')
  return `is sealed. This browser reveals it ${when}, or seals it anew when it is next open.`
}
