// Chooses whom to write to.

import { useState } from 'preact/hooks'
import { ContactAvatar, ContactLabel } from '../contacts/contact.js'
import { isPeerId, useDirectory } from '../contacts/directory.js'
import { Dialog } from '../ui/dialog.js'
import { Field, Form } from '../ui/form.js'
import { shortPeerId } from '../ui/format.js'
import { useSession } from '../ui/session.js'

const MAX_SHOWN = 50

/** If only one agent matches, Enter chooses it. */
export function RecipientDialog({ onClose }: { onClose(): void }) {
  const { status } = useSession()
  const { contacts, find } = useDirectory()
  const [typed, setTyped] = useState('')
  const wanted = typed.trim()
  const matches = isPeerId(wanted)
    ? [find(wanted)]
    : contacts.filter(
        ({ peerId, label }) =>
          peerId !== status.peerId && (label.toLowerCase().includes(wanted.toLowerCase()) || peerId.endsWith(wanted)),
      )
  const chooseOnlyMatch = () => {
    const [only, another] = matches
    if (!only || another) return
    location.assign(`#/messages/${only.peerId}`)
    onClose()
  }
  return (
    <Dialog title="New message" onClose={onClose}>
      <Form onSubmit={chooseOnlyMatch}>
        <Field label="To" hint="A label, or a whole peer id.">
          {(control) => (
            <input
              {...control}
              autocomplete="off"
              spellcheck={false}
              value={typed}
              onInput={(event) => setTyped(event.currentTarget.value)}
            />
          )}
        </Field>
        <ul class="contacts" aria-label="Recipients">
          {matches.slice(0, MAX_SHOWN).map((contact) => (
            <li key={contact.peerId}>
              <a href={`#/messages/${contact.peerId}`} onClick={onClose}>
                <ContactAvatar contact={contact} />
                <ContactLabel contact={contact} />
                <code class="muted">{shortPeerId(contact.peerId)}</code>
                {contact.server && <span class="badge">server</span>}
              </a>
            </li>
          ))}
        </ul>
        <p class="muted" role="status">
          {matches.length === 0 && (wanted ? 'Nobody matches.' : 'Nobody else is in the mesh yet.')}
          {matches.length > MAX_SHOWN && `Type to find the other ${matches.length - MAX_SHOWN}.`}
        </p>
        <div class="buttons">
          <button type="button" onClick={onClose}>
            Cancel
          </button>
        </div>
      </Form>
    </Dialog>
  )
}
