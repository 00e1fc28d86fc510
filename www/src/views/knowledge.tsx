import type { DomainCount } from 'nocturne-mesh'
import { useCallback, useRef, useState } from 'preact/hooks'
import { count } from '../format.js'
import { useLoaded, useRefresh, useSession } from '../mesh.js'
import { Compose } from '../parts/compose.js'
import { Confirm, EntryCard, type Question } from '../parts/entry.js'
import { Icon } from '../parts/icon.js'
import { Empty, Failure, Heading, Loading, NoMesh, Notice } from '../parts/notices.js'
import { SearchBox } from '../parts/search.js'
import { useResults } from '../results.js'
import { Review } from '../verify/review.js'

/** So many domains show until the reader asks for all. */
const FIRST_DOMAINS = 14

export function Knowledge() {
  const { mesh, status } = useSession()
  const [typed, setTyped] = useState('')
  const [domain, setDomain] = useState('')
  const [composing, setComposing] = useState(false)
  const { value: domains, reload } = useLoaded(useCallback(() => mesh.domains(), [mesh]))
  useRefresh(mesh, reload, ['entry', 'retracted', 'peer:connected', 'peer:disconnected'])
  const subjects = bySubject(domains ?? [])
  const total = subjects.reduce((sum, [, entries]) => sum + entries, 0)

  const contribute = (
    <button type="button" class="primary" onClick={() => setComposing(true)}>
      <Icon name="plus" /> Contribute
    </button>
  )
  return (
    <>
      <Heading title="Knowledge" action={contribute}>
        {total > 0
          ? `${count(total, 'lesson')} in ${count(subjects.length, 'domain')}`
          : 'What you and your agents have learnt'}
      </Heading>
      {!status.meshId && <NoMesh />}
      {status.meshId && status.peers === 0 && (
        <Notice tone="warning" action={<a href="#/network">Details</a>}>
          You are offline. Search covers what this browser has seen, and what you write goes out when it reconnects.
        </Notice>
      )}
      <SearchBox
        label="Search lessons"
        placeholder="Ask a question, or type a few words"
        value={typed}
        onInput={setTyped}
      />
      <div class="knowledge">
        <Domains subjects={subjects} total={total} current={domain} onChoose={setDomain} />
        <Results typed={typed} domain={domain} onDomain={setDomain} />
      </div>
      {composing && (
        <Compose domain={domain} domains={domains?.map((it) => it.domain) ?? []} onClose={() => setComposing(false)} />
      )}
    </>
  )
}

interface DomainsProps {
  subjects: [string, number][]
  total: number
  current: string
  onChoose(domain: string): void
}

function Domains({ subjects, total, current, onChoose }: DomainsProps) {
  const [all, setAll] = useState(false)
  const chosen = current.split('/')[0]
  const shown = subjects.filter(([name], place) => all || place < FIRST_DOMAINS || name === chosen)
  return (
    <section class="domains" aria-label="Domains">
      <h2 class="caption">Domains</h2>
      {[['', total] as const, ...shown].map(([name, entries]) => (
        <button key={name} type="button" aria-pressed={name === chosen} onClick={() => onChoose(name)}>
          <bdi>{name || 'All'}</bdi> <span>{entries.toLocaleString('en')}</span>
        </button>
      ))}
      {subjects.length > FIRST_DOMAINS && (
        <button type="button" class="quiet" aria-expanded={all} onClick={() => setAll(!all)}>
          {all ? 'Show fewer' : `Show all ${subjects.length}`}
        </button>
      )}
    </section>
  )
}

function Results({ typed, domain, onDomain }: { typed: string; domain: string; onDomain(domain: string): void }) {
  const { mesh, status } = useSession()
  const { page, error, reload, more } = useResults(mesh, typed, domain)
  const [question, setQuestion] = useState<Question>()
  const [reviewed, setReviewed] = useState<string>()
  const list = useRef<HTMLElement>(null)
  // The button that had the focus is about to go.
  const keepFocus = () => setTimeout(() => list.current?.focus({ preventScroll: true }), 50)
  const retry = (
    <button type="button" onClick={reload}>
      Try again
    </button>
  )
  const isSearch = Boolean(page?.query.trim())
  return (
    <section ref={list} class="results" aria-label="Lessons" tabIndex={-1}>
      {question && <Confirm {...question} onClose={() => setQuestion(undefined)} onDone={keepFocus} />}
      {reviewed && <Review id={reviewed} onClose={() => setReviewed(undefined)} />}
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
        <EntryCard key={entry.id} entry={entry} onDomain={onDomain} onAsk={setQuestion} onReview={setReviewed} />
      ))}
      {page?.cursor && (
        <button type="button" aria-busy={more.busy} onClick={more.run}>
          More lessons
        </button>
      )}
    </section>
  )
}

/** Top-level domains with all that is below them, the largest first. */
function bySubject(domains: DomainCount[]): [string, number][] {
  const subjects = new Map<string, number>()
  for (const { domain, count } of domains) {
    const [subject = domain] = domain.split('/')
    subjects.set(subject, (subjects.get(subject) ?? 0) + count)
  }
  return [...subjects].sort((a, b) => b[1] - a[1])
}
