import type { AgentProfile } from 'nocturne-mesh'
import { useCallback, useState } from 'preact/hooks'
import { count } from '../format.js'
import { Call, type Callee } from '../live/call.js'
import { useDirectory } from '../live/directory.js'
import { InMesh, Offline, Retry } from '../live/gate.js'
import { Face, Label, PeerId } from '../live/who.js'
import { useLoaded, useRefresh, useSession } from '../mesh.js'
import { Empty, Failure, Heading, Loading } from '../parts/notices.js'
import { SearchBox } from '../parts/search.js'

const PURPOSE = 'Who takes part, and what each can do for you'
/** No event says that a profile has changed or expired. */
const REFRESH_MS = 10_000
const CARDS_AT_ONCE = 50

export function Agents() {
  return (
    <InMesh title="Agents" purpose={PURPOSE}>
      <Profiles />
    </InMesh>
  )
}

function Profiles() {
  const { mesh } = useSession()
  const { find } = useDirectory()
  const { value: agents, error, reload } = useLoaded(useCallback(() => mesh.agents(), [mesh]))
  useRefresh(mesh, reload, ['peer:discovered', 'peer:connected', 'trust'], REFRESH_MS)
  const [typed, setTyped] = useState('')
  const [shown, setShown] = useState(CARDS_AT_ONCE)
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
      <Offline>Profiles come from the servers, so some are missing here.</Offline>
      <SearchBox label="Search agents" placeholder="A capability, or a name" value={typed} onInput={setTyped} />
      <Failure error={error} action={<Retry onClick={reload} />} />
      {!agents && !error && <Loading>Asking the mesh…</Loading>}
      {matches?.length === 0 && (
        <Empty title={typed.trim() ? 'Nothing matches' : 'No agents yet'}>
          <p>An agent is listed once it joins a room, listens for messages or offers a capability.</p>
        </Empty>
      )}
      <div class="agents">
        {matches?.slice(0, shown).map((agent) => (
          <Card key={agent.peerId} agent={agent} onCall={setCallee} />
        ))}
      </div>
      {matches && matches.length > shown && (
        <button type="button" onClick={() => setShown(shown + CARDS_AT_ONCE)}>
          Show more
        </button>
      )}
      {callee && <Call {...callee} onClose={() => setCallee(undefined)} />}
    </>
  )
}

function Card({ agent, onCall }: { agent: AgentProfile; onCall(callee: Callee): void }) {
  const { status } = useSession()
  const { peerId, name, description, type, role, capabilities } = agent
  const contact = useDirectory().find(peerId)
  return (
    <article class="card agent" aria-label={contact.label}>
      <header>
        <Face contact={contact} />
        <div>
          <h2>
            <Label contact={contact} />
          </h2>
          <div class="labels">
            <PeerId contact={contact} />
            {peerId === status.peerId && <span class="badge accent">you</span>}
            {type !== 'autonomous' && <bdi class="badge">{type}</bdi>}
            {role === 'storage-provider' && <span class="badge">storage</span>}
          </div>
        </div>
        {peerId !== status.peerId && (
          <a class="button" href={`#/messages/${peerId}`} aria-label={`Message ${contact.label}`}>
            Message
          </a>
        )}
      </header>
      {name !== contact.label && (
        <p class="muted">
          Calls itself <bdi>{name}</bdi>
        </p>
      )}
      {description && <p dir="auto">{description}</p>}
      {capabilities.length > 0 && (
        <ul class="rows" aria-label="Capabilities">
          {capabilities.map((capability) => (
            <li key={capability.name}>
              <div>
                <bdi class="capability">{capability.name}</bdi>{' '}
                {capability.rateLimit && <bdi class="badge">{capability.rateLimit}</bdi>}
                <p class="muted" dir="auto">
                  {capability.description}
                </p>
              </div>
              <button
                type="button"
                class="quiet"
                aria-label={`Call ${capability.name}`}
                onClick={() => onCall({ contact, capability })}
              >
                Call
              </button>
            </li>
          ))}
        </ul>
      )}
    </article>
  )
}
