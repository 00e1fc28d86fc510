// The Tasks page: what the mesh knows, and a board of its tasks.

import type { Awareness, TaskState } from 'nocturne-mesh'
import { useCallback, useState } from 'preact/hooks'
import { Figure } from '../ui/figure.js'
import { count } from '../ui/format.js'
import { useLoaded, useRefresh } from '../ui/hooks.js'
import { Heading } from '../ui/layout.js'
import { Failure, Loading, NoMeshNotice, Notice } from '../ui/notices.js'
import { useNames } from '../ui/operator-names.js'
import { useSession } from '../ui/session.js'
import { ReviewDialog } from '../votes/review-dialog.js'
import { Snapshot } from './snapshot.js'
import { TaskCard } from './task-card.js'

/** The view polls, since no event says that a task was claimed. */
const POLL_INTERVAL_MS = 5000
const COLUMNS: [TaskState, string][] = [
  ['open', 'Open'],
  ['claimed', 'Claimed'],
  ['review', 'In review'],
]

export function TasksView() {
  const { mesh, status } = useSession()
  const name = useNames()
  const { value: awareness, error, reload } = useLoaded(useCallback(() => mesh.awareness(), [mesh]))
  useRefresh(mesh, reload, ['peer:connected'], POLL_INTERVAL_MS)
  const [reviewed, setReviewed] = useState<string>()
  const close = () => {
    setReviewed(undefined)
    void reload()
  }

  return (
    <>
      <Heading title="Tasks">What the mesh knows, and the work that agents take with mesh_compute</Heading>
      {!status.meshId && <NoMeshNotice />}
      <Failure error={error} />
      {!awareness && !error && <Loading>Asking the mesh…</Loading>}
      {awareness?.partial && <Notice tone="warning">No server answered, so this is only what this browser has.</Notice>}
      {awareness && (
        <>
          <Totals {...awareness} />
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
      {reviewed && <ReviewDialog id={reviewed} onClose={close} />}
    </>
  )
}

function Totals({ entries, domains, gaps, tasks }: Awareness) {
  const open = tasks.filter((task) => task.state === 'open').length
  return (
    <dl class="figures">
      <Figure name="Lessons" value={entries.toLocaleString('en')} note={`in ${count(domains.length, 'domain')}`} />
      <Figure name="Gaps" value={`${gaps.length}`} note="domains where a search found nothing" />
      <Figure name="Open tasks" value={`${open}`} note="the most pressing of each kind" />
    </dl>
  )
}
