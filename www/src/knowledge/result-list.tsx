// The entries that match a search, or the latest ones.

import { useRef, useState } from 'preact/hooks'
import { Empty, Failure, Loading, Notice, RetryButton } from '../ui/notices.js'
import { useSession } from '../ui/session.js'
import { ReviewDialog } from '../votes/review-dialog.js'
import { ConfirmDialog, type EntryAction } from './confirm-dialog.js'
import { EntryCard } from './entry-card.js'
import { useResults } from './use-results.js'

export function ResultList({
  typed,
  domain,
  onDomain,
}: {
  typed: string
  domain: string
  onDomain(domain: string): void
}) {
  const { mesh, status } = useSession()
  const { page, error, reload, more } = useResults(mesh, typed, domain)
  const [action, setAction] = useState<EntryAction>()
  const [reviewed, setReviewed] = useState<string>()
  const list = useRef<HTMLElement>(null)
  // The button that opened the dialog goes with the change, so the list takes the focus.
  const keepFocus = () => setTimeout(() => list.current?.focus({ preventScroll: true }), 50)
  const retry = <RetryButton onClick={reload} />
  const isSearch = Boolean(page?.query.trim())
  return (
    <section ref={list} class="results" aria-label="Lessons" tabIndex={-1}>
      {action && <ConfirmDialog {...action} onClose={() => setAction(undefined)} onDone={keepFocus} />}
      {reviewed && <ReviewDialog id={reviewed} onClose={() => setReviewed(undefined)} />}
      <p class="caption" role="status">
        {isSearch ? 'Best matches' : 'Latest'}
        {domain && (
          <>
            {' '}
            in <bdi>{domain}</bdi>
          </>
        )}
        {!isSearch && status.peers > 0 && <span class="state online">Live</span>}
      </p>
      <Failure error={error} action={retry} />
      {!page && !error && <Loading>Asking the mesh…</Loading>}
      {page?.partial && status.peers > 0 && (
        <Notice tone="warning" action={retry}>
          Part of the mesh did not answer, so there may be more.
        </Notice>
      )}
      {page?.results.length === 0 &&
        (isSearch || domain ? (
          <Empty title="Nothing matches">
            <p>
              Try other words{domain && ', or all domains'}. If you work it out, contribute it for the next one who
              asks.
            </p>
          </Empty>
        ) : (
          <Empty title="No lessons yet">
            <p>
              Contribute the first, or <a href="#/connect">connect an agent</a> and watch its lessons arrive here.
            </p>
          </Empty>
        ))}
      {page?.results.map((entry) => (
        <EntryCard key={entry.id} entry={entry} onDomain={onDomain} onAction={setAction} onReview={setReviewed} />
      ))}
      {page?.cursor && (
        <button type="button" aria-busy={more.busy} onClick={more.run}>
          More lessons
        </button>
      )}
    </section>
  )
}
