// The list of top-level domains, which narrows a search to one.

import { useState } from 'preact/hooks'

/** This many domains are shown until the reader asks for all. */
const FIRST_DOMAINS = 14

interface DomainFilterProps {
  topLevel: [string, number][]
  total: number
  current: string
  onChoose(domain: string): void
}

export function DomainFilter({ topLevel, total, current, onChoose }: DomainFilterProps) {
  const [showsAll, setShowsAll] = useState(false)
  const chosen = current.split('/')[0]
  const shown = topLevel.filter(([name], index) => showsAll || index < FIRST_DOMAINS || name === chosen)
  return (
    <section class="domains" aria-label="Domains">
      <h2 class="caption">Domains</h2>
      {[['', total] as const, ...shown].map(([name, entries]) => (
        <button key={name} type="button" aria-pressed={name === chosen} onClick={() => onChoose(name)}>
          <bdi>{name || 'All'}</bdi> <span>{entries.toLocaleString('en')}</span>
        </button>
      ))}
      {topLevel.length > FIRST_DOMAINS && (
        <button type="button" class="quiet" aria-expanded={showsAll} onClick={() => setShowsAll(!showsAll)}>
          {showsAll ? 'Show fewer' : `Show all ${topLevel.length}`}
        </button>
      )}
    </section>
  )
}
