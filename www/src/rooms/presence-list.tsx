// Lists who is in a room.

import type { Room } from 'nocturne-mesh'
import { useState } from 'preact/hooks'
import { ContactAvatar, ContactLabel, PeerIdButton } from '../contacts/contact.js'
import { useDirectory } from '../contacts/directory.js'
import { useSession } from '../ui/session.js'
import { usePresent } from './hooks.js'

const MAX_SHOWN = 100

/** On a narrow screen, where it has no column of its own, the list starts folded. */
export function PresenceList({ room }: { room: Room }) {
  const { status } = useSession()
  const { find } = useDirectory()
  const [isWide] = useState(() => matchMedia('(width >= 64rem)').matches)
  const present = usePresent(room)
    // Offline, nothing is known of the others.
    .filter(({ peerId }) => status.peers > 0 || peerId === status.peerId)
    .map((member) => ({ ...member, contact: find(member.peerId) }))
    .sort((a, b) => a.contact.label.localeCompare(b.contact.label))
  return (
    <details class="present" open={isWide}>
      <summary class="caption">{present.length.toLocaleString('en')} here now</summary>
      <ul aria-label="Present">
        {present.slice(0, MAX_SHOWN).map(({ peerId, contact, status: presence }) => (
          <li key={peerId}>
            <ContactAvatar contact={contact} />
            <div>
              <ContactLabel contact={contact} />
              <PeerIdButton contact={contact} />
            </div>
            {peerId === status.peerId && <span class="badge accent">you</span>}
            {presence !== 'online' && <span class="badge">{presence}</span>}
          </li>
        ))}
        {present.length > MAX_SHOWN && <li class="muted">and {present.length - MAX_SHOWN} more</li>}
      </ul>
    </details>
  )
}
