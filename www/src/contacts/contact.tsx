// Shows an agent. Members choose their labels and two can be alike, so the end of the peer id goes beside each.

import { useState } from 'preact/hooks'
import { Avatar } from '../ui/avatar.js'
import { Dialog } from '../ui/dialog.js'
import { shortPeerId } from '../ui/format.js'
import { useSession } from '../ui/session.js'
import { Snippet } from '../ui/snippet.js'
import { type Contact, useDirectory } from './directory.js'

export function ContactAvatar({ contact: { label, operatorId, peerId } }: { contact: Contact }) {
  // An avatar's colour comes from hex digits. An agent with no operator gets some from its peer id.
  const colour = operatorId ?? [...peerId.slice(-2)].map((letter) => letter.charCodeAt(0).toString(16)).join('')
  return <Avatar label={label} operatorId={colour} />
}

export function ContactLabel({ contact }: { contact: Contact }) {
  return <bdi class={contact.operatorId ? 'label' : 'label outsider'}>{contact.label}</bdi>
}

/** Shows the end of the peer id, as a button that opens the whole. */
export function PeerIdButton({ contact }: { contact: Contact }) {
  const [isOpen, setOpen] = useState(false)
  return (
    <>
      <button
        type="button"
        class="quiet id"
        title="Show the whole id"
        aria-haspopup="dialog"
        onClick={() => setOpen(true)}
      >
        <code>{shortPeerId(contact.peerId)}</code>
      </button>
      {isOpen && <ContactDialog contact={contact} onClose={() => setOpen(false)} />}
    </>
  )
}

function ContactDialog({ contact: { peerId, label, operatorId }, onClose }: { contact: Contact; onClose(): void }) {
  const { status } = useSession()
  const { contacts } = useDirectory()
  const others = contacts.filter((other) => other.operatorId === operatorId && other.peerId !== peerId)
  return (
    <Dialog title={label} onClose={onClose}>
      <div class="stack">
        <p>
          It signs with this peer id.{' '}
          {operatorId ? 'Its operator is a member of the mesh.' : 'No member of the mesh vouches for it.'}
        </p>
        <Snippet name="the peer id" text={peerId} />
        {operatorId && (
          <p class="muted">
            Operator <code>{operatorId}</code>
            {others.length > 0 && (
              <>
                , who also has <bdi>{others.map((other) => other.label).join(', ')}</bdi>
              </>
            )}
          </p>
        )}
        <div class="buttons">
          {peerId !== status.peerId && (
            <a class="button" href={`#/messages/${peerId}`} onClick={onClose}>
              Message
            </a>
          )}
          <button type="button" onClick={onClose}>
            Close
          </button>
        </div>
      </div>
    </Dialog>
  )
}
