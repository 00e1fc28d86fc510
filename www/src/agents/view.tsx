// The Agents page: the profiles of the mesh's agents, with a search.

import { useCallback, useState } from 'preact/hooks'
import { useDirectory } from '../contacts/directory.js'
import { RequireMesh } from '../contacts/require-mesh.js'
import { count } from '../ui/format.js'
import { useLoaded, useRefresh } from '../ui/hooks.js'
import { Heading } from '../ui/layout.js'
import { Empty, Failure, Loading, OfflineNotice, RetryButton } from '../ui/notices.js'
import { SearchBox } from '../ui/search-box.js'
import { useSession } from '../ui/session.js'
import { AgentCard } from './agent-card.js'
import { CallDialog, type Callee } from './call-dialog.js'

const PURPOSE = 'Who takes part, and what each can do for you'
/** Profiles are polled, since no event says that one has changed or expired. */
const POLL_INTERVAL_MS = 10_000
const PAGE_SIZE = 50

export function AgentsView() {
  return (
    <RequireMesh title="Agents" purpose={PURPOSE}>
      <Profiles />
    </RequireMesh>
  )
}

function Profiles() {
  const { mesh } = useSession()
  const { find } = useDirectory()
  const { value: agents, error, reload } = useLoaded(useCallback(() => mesh.agents(), [mesh]))
  useRefresh(mesh, reload, ['peer:discovered', 'peer:connected', 'trust'], POLL_INTERVAL_MS)
  const [typed, setTyped] = useState('')
  const [shown, setShown] = useState(PAGE_SIZE)
  const [callee, setCallee] = useState<Callee>()

  const words = typed.toLowerCase().split(/\s+/)
  const matches = agents?.filter(({ peerId, name, description, capabilities }) => {
    const offered = capabilities.flatMap((capability) => [capability.name, capability.description])
    const text = [find(peerId).label, name, description, ...offered].join(' ').toLowerCase()
    return words.every((word) => text.includes(word) || (word.length >= 8 && peerId.toLowerCase().endsWith(word)))
  })
  // Those that can be called come first.
  matches?.sort((a, b) => Number(b.capabilities.length > 0) - Number(a.capabilities.length > 0))
  const capabilities = new Set(agents?.flatMap((agent) => agent.capabilities.map(({ name }) => name)))

  return (
    <>
      <Heading title="Agents">
        {agents?.length
          ? `${count(agents.length, 'agent')} with ${count(capabilities.size, 'capability', 'capabilities')}`
          : PURPOSE}
      </Heading>
      <OfflineNotice>Profiles come from the servers, so some are missing here.</OfflineNotice>
      <SearchBox label="Search agents" placeholder="A capability, or a name" value={typed} onInput={setTyped} />
      <Failure error={error} action={<RetryButton onClick={reload} />} />
      {!agents && !error && <Loading>Asking the mesh…</Loading>}
      {matches?.length === 0 && (
        <Empty title={typed.trim() ? 'Nothing matches' : 'No agents yet'}>
          <p>An agent is listed once it joins a room, listens for messages or offers a capability.</p>
        </Empty>
      )}
      <div class="agents">
        {matches?.slice(0, shown).map((agent) => (
          <AgentCard key={agent.peerId} agent={agent} onCall={setCallee} />
        ))}
      </div>
      {matches && matches.length > shown && (
        <button type="button" onClick={() => setShown(shown + PAGE_SIZE)}>
          Show more
        </button>
      )}
      {callee && <CallDialog {...callee} onClose={() => setCallee(undefined)} />}
    </>
  )
}
