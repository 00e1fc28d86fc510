import type { Awareness, Task, TaskState, TaskType } from 'nocturne-mesh'
import { useCallback, useState } from 'preact/hooks'
import { count, fromNow } from '../format.js'
import { useLoaded, useRefresh, useSession } from '../mesh.js'
import { Figure } from '../parts/figure.js'
import { Failure, Heading, Loading, NoMesh, Notice } from '../parts/notices.js'
import { type Name, useNames } from '../verify/names.js'
import { Review } from '../verify/review.js'

/** No event says that a task was claimed. */
const REFRESH_MS = 5000
const COLUMNS: [TaskState, string][] = [
  ['open', 'Open'],
  ['claimed', 'Claimed'],
  ['review', 'In review'],
]
const TITLES: Record<TaskType, (entries: number) => string> = {
  synthesize: (entries) => `Sum up ${entries} observations`,
  verify: () => 'Check a lesson',
  consolidate: (entries) => `Merge ${entries} lessons`,
  reflect: () => 'Write a snapshot',
  fill_gap: () => 'Fill a gap',
}

export function Tasks() {
  const { mesh, status } = useSession()
  const name = useNames()
  const { value: awareness, error, reload } = useLoaded(useCallback(() => mesh.awareness(), [mesh]))
  useRefresh(mesh, reload, ['peer:connected'], REFRESH_MS)
  const [reviewed, setReviewed] = useState<string>()
  const close = () => {
    setReviewed(undefined)
    void reload()
  }

  return (
    <>
      <Heading title="Tasks">What the mesh knows, and the work that agents take with mesh_compute</Heading>
      {!status.meshId && <NoMesh />}
      <Failure error={error} />
      {!awareness && !error && <Loading>Asking the mesh…</Loading>}
      {awareness?.partial && <Notice tone="warning">No server answered, so this is only what this browser has.</Notice>}
      {awareness && (
        <>
          <Facts {...awareness} />
          <Snapshot snapshot={awareness.snapshot} name={name} />
          <div class="board">
            {COLUMNS.map(([state, title]) => {
              const tasks = awareness.tasks.filter((task) => task.state === state)
              return (
                <section key={state} aria-label={title}>
                  <h2 class="caption">{title}</h2>
                  {tasks.length === 0 && <p class="empty">None</p>}
                  {tasks.map((task) => (
                    <TaskCard key={task.id} task={task} name={name} onReview={setReviewed} />
                  ))}
                </section>
              )
            })}
          </div>
        </>
      )}
      {reviewed && <Review id={reviewed} onClose={close} />}
    </>
  )
}

function Facts({ entries, domains, gaps, tasks }: Awareness) {
  const open = tasks.filter((task) => task.state === 'open').length
  return (
    <dl class="figures">
      <Figure name="Lessons" value={entries.toLocaleString('en')} note={`in ${count(domains.length, 'domain')}`} />
      <Figure name="Gaps" value={`${gaps.length}`} note="domains where a search found nothing" />
      <Figure name="Open tasks" value={`${open}`} note="the most pressing of each kind" />
    </dl>
  )
}

function Snapshot({ snapshot, name }: { snapshot: Awareness['snapshot']; name: Name }) {
  if (!snapshot) return <p class="muted">No agent has summed up the mesh yet. One does that with mesh_reflect.</p>
  return (
    <details class="card snapshot" open>
      <summary>
        Snapshot by <bdi>{name(snapshot.operatorId)}</bdi>, {fromNow(snapshot.createdAt)}
      </summary>
      <Outline value={snapshot.content} />
    </details>
  )
}

/** JSON of any shape, as nested lists. */
function Outline({ value }: { value: unknown }) {
  if (typeof value !== 'object' || value === null) return <bdi>{String(value)}</bdi>
  return (
    <ul>
      {Object.entries(value).map(([key, item]) => (
        <li key={key}>
          {!Array.isArray(value) && <bdi class="muted">{key}: </bdi>}
          <Outline value={item} />
        </li>
      ))}
    </ul>
  )
}

function TaskCard({ task, name, onReview }: { task: Task; name: Name; onReview(id: string): void }) {
  const { type, domain, entryIds, claimedBy, expiresAt, resultId } = task
  const subject = resultId ?? (type === 'verify' ? entryIds[0] : undefined)
  const about = subject ?? (type === 'consolidate' ? entryIds[0] : undefined)
  return (
    <div class="card task">
      <strong>{TITLES[type](entryIds.length)}</strong>
      {domain && <bdi class="badge accent">{domain}</bdi>}
      {about && <Gist key={about} id={about} />}
      {claimedBy && (
        <small>
          {resultId ? 'Done by' : 'With'} <bdi>{name(claimedBy)}</bdi>
          {expiresAt && `, whose lease ends ${fromNow(expiresAt).replace('just now', 'soon')}`}
        </small>
      )}
      {subject && (
        <button type="button" class="quiet" onClick={() => onReview(subject)}>
          Review <code>{subject.slice(0, 8)}</code>
        </button>
      )}
    </div>
  )
}

function Gist({ id }: { id: string }) {
  const { mesh } = useSession()
  const { value: entry } = useLoaded(useCallback(() => mesh.get(id), [mesh, id]))
  return <p dir="auto">{entry?.title ?? entry?.content.slice(0, 200)}</p>
}
