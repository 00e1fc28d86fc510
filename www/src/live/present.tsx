import type { Room } from 'nocturne-mesh'
import { useState } from 'preact/hooks'
import { useSession } from '../mesh.js'
import { useDirectory } from './directory.js'
import { usePresent } from './seat.js'
import { Face, Label, PeerId } from './who.js'

const MOST_SHOWN = 100

/** Who is in a room. It starts folded where it has no column of its own. */
export function Present({ room }: { room: Room }) {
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
        {present.slice(0, MOST_SHOWN).map(({ peerId, contact, status: presence }) => (
          <li key={peerId}>
            <Face contact={contact} />
            <div>
              <Label contact={contact} />
              <PeerId contact={contact} />
            </div>
            {peerId === status.peerId && <span class="badge accent">you</span>}
            {presence !== 'online' && <span class="badge">{presence}</span>}
          </li>
        ))}
        {present.length > MOST_SHOWN && <li class="muted">and {present.length - MOST_SHOWN} more</li>}
      </ul>
    </details>
  )
}
