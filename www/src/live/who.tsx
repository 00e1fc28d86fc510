// An agent, as its label and the end of the id that it signs with. Labels are chosen, and two can be alike.

import { useState } from 'preact/hooks'
import { shortPeerId } from '../format.js'
import { useSession } from '../mesh.js'
import { Avatar } from '../parts/avatar.js'
import { Dialog, Snippet } from '../parts/controls.js'
import { type Contact, useDirectory } from './directory.js'

export function Face({ contact: { label, operatorId, peerId } }: { contact: Contact }) {
  const colour = operatorId ?? [...peerId.slice(-2)].map((letter) => letter.charCodeAt(0).toString(16)).join('')
  return <Avatar label={label} operatorId={colour} />
}

export function Label({ contact }: { contact: Contact }) {
  return <bdi class={contact.operatorId ? 'label' : 'label outsider'}>{contact.label}</bdi>
}

/** Opens the whole id. */
export function PeerId({ contact }: { contact: Contact }) {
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
      {isOpen && <Details contact={contact} onClose={() => setOpen(false)} />}
    </>
  )
}

function Details({ contact: { peerId, label, operatorId }, onClose }: { contact: Contact; onClose(): void }) {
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
