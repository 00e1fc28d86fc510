import { useState } from 'preact/hooks'
import { shortPeerId } from '../format.js'
import { useSession } from '../mesh.js'
import { Dialog, Field, Form } from '../parts/controls.js'
import { isPeerId, useDirectory } from './directory.js'
import { Face, Label } from './who.js'

const MOST_SHOWN = 50

/** Chooses whom to write to. Enter takes the only match. */
export function Recipients({ onClose }: { onClose(): void }) {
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
  const takeOnly = () => {
    const [only, another] = matches
    if (!only || another) return
    location.assign(`#/messages/${only.peerId}`)
    onClose()
  }
  return (
    <Dialog title="New message" onClose={onClose}>
      <Form onSubmit={takeOnly}>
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
          {matches.slice(0, MOST_SHOWN).map((contact) => (
            <li key={contact.peerId}>
              <a href={`#/messages/${contact.peerId}`} onClick={onClose}>
                <Face contact={contact} />
                <Label contact={contact} />
                <code class="muted">{shortPeerId(contact.peerId)}</code>
                {contact.server && <span class="badge">server</span>}
              </a>
            </li>
          ))}
        </ul>
        <p class="muted" role="status">
          {matches.length === 0 && (wanted ? 'Nobody matches.' : 'Nobody else is in the mesh yet.')}
          {matches.length > MOST_SHOWN && `Type to find the other ${matches.length - MOST_SHOWN}.`}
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
