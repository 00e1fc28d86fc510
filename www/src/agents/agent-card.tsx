// One agent's profile and capabilities.

import type { AgentProfile } from 'nocturne-mesh'
import { ContactAvatar, ContactLabel, PeerIdButton } from '../contacts/contact.js'
import { useDirectory } from '../contacts/directory.js'
import { useSession } from '../ui/session.js'
import type { Callee } from './call-dialog.js'

export function AgentCard({ agent, onCall }: { agent: AgentProfile; onCall(callee: Callee): void }) {
  const { status } = useSession()
  const { peerId, name, description, type, role, capabilities } = agent
  const contact = useDirectory().find(peerId)
  return (
    <article class="card agent" aria-label={contact.label}>
      <header>
        <ContactAvatar contact={contact} />
        <div>
          <h2>
            <ContactLabel contact={contact} />
          </h2>
          <div class="labels">
            <PeerIdButton contact={contact} />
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
