// The Knowledge page, where lessons are searched, read and contributed.

import type { DomainCount } from 'nocturne-mesh'
import { useCallback, useState } from 'preact/hooks'
import { count } from '../ui/format.js'
import { useLoaded, useRefresh } from '../ui/hooks.js'
import { Icon } from '../ui/icon.js'
import { Heading } from '../ui/layout.js'
import { NoMeshNotice, OfflineNotice } from '../ui/notices.js'
import { SearchBox } from '../ui/search-box.js'
import { useSession } from '../ui/session.js'
import { ContributeDialog } from './contribute-dialog.js'
import { DomainFilter } from './domain-filter.js'
import { ResultList } from './result-list.js'

export function KnowledgeView() {
  const { mesh, status } = useSession()
  const [typed, setTyped] = useState('')
  const [domain, setDomain] = useState('')
  const [composing, setComposing] = useState(false)
  const { value: domains, reload } = useLoaded(useCallback(() => mesh.domains(), [mesh]))
  useRefresh(mesh, reload, ['entry', 'retracted', 'peer:connected', 'peer:disconnected'])
  const topLevel = topLevelCounts(domains ?? [])
  const total = topLevel.reduce((sum, [, entries]) => sum + entries, 0)

  const contribute = (
    <button type="button" class="primary" onClick={() => setComposing(true)}>
      <Icon name="plus" /> Contribute
    </button>
  )
  return (
    <>
      <Heading title="Knowledge" action={contribute}>
        {total > 0
          ? `${count(total, 'lesson')} in ${count(topLevel.length, 'domain')}`
          : 'What you and your agents have learnt'}
      </Heading>
      {!status.meshId && <NoMeshNotice />}
      {status.meshId && (
        <OfflineNotice>
          Search covers what this browser has seen, and what you write goes out when it reconnects.
        </OfflineNotice>
      )}
      <SearchBox
        label="Search lessons"
        placeholder="Ask a question, or type a few words"
        value={typed}
        onInput={setTyped}
      />
      <div class="knowledge">
        <DomainFilter topLevel={topLevel} total={total} current={domain} onChoose={setDomain} />
        <ResultList typed={typed} domain={domain} onDomain={setDomain} />
      </div>
      {composing && (
        <ContributeDialog
          domain={domain}
          domains={domains?.map(({ domain }) => domain) ?? []}
          onClose={() => setComposing(false)}
        />
      )}
    </>
  )
}

/** Adds up the counts of each top-level domain and those below it. The largest comes first. */
function topLevelCounts(domains: DomainCount[]): [string, number][] {
  const topLevel = new Map<string, number>()
  for (const { domain, count } of domains) {
    const [name = domain] = domain.split('/')
    topLevel.set(name, (topLevel.get(name) ?? 0) + count)
  }
  return [...topLevel].sort((a, b) => b[1] - a[1])
}
