// One task on the board.

import type { Task, TaskType } from 'nocturne-mesh'
import { useCallback } from 'preact/hooks'
import { fromNow } from '../ui/format.js'
import { useLoaded } from '../ui/hooks.js'
import type { NameOf } from '../ui/operator-names.js'
import { useSession } from '../ui/session.js'

const TITLES: Record<TaskType, (entries: number) => string> = {
  synthesize: (entries) => `Sum up ${entries} observations`,
  verify: () => 'Check a lesson',
  consolidate: (entries) => `Merge ${entries} lessons`,
  reflect: () => 'Write a snapshot',
  fill_gap: () => 'Fill a gap',
}

export function TaskCard({ task, name, onReview }: { task: Task; name: NameOf; onReview(id: string): void }) {
  const { type, domain, entryIds, claimedBy, expiresAt, resultId } = task
  // The entry that waits for a vote, if any, and the entry whose start is shown.
  const reviewId = resultId ?? (type === 'verify' ? entryIds[0] : undefined)
  const excerptId = reviewId ?? (type === 'consolidate' ? entryIds[0] : undefined)
  return (
    <div class="card task">
      <strong>{TITLES[type](entryIds.length)}</strong>
      {domain && <bdi class="badge accent">{domain}</bdi>}
      {excerptId && <EntryExcerpt key={excerptId} id={excerptId} />}
      {claimedBy && (
        <small>
          {resultId ? 'Done by' : 'With'} <bdi>{name(claimedBy)}</bdi>
          {expiresAt && `, whose lease ends ${fromNow(expiresAt).replace('just now', 'soon')}`}
        </small>
      )}
      {reviewId && (
        <button type="button" class="quiet" onClick={() => onReview(reviewId)}>
          Review <code>{reviewId.slice(0, 8)}</code>
        </button>
      )}
    </div>
  )
}

function EntryExcerpt({ id }: { id: string }) {
  const { mesh } = useSession()
  const { value: entry } = useLoaded(useCallback(() => mesh.get(id), [mesh, id]))
  return <p dir="auto">{entry?.title ?? entry?.content.slice(0, 200)}</p>
}
