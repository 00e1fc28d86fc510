// The screen on which a browser joins a mesh.

import { useEffect, useRef, useState } from 'preact/hooks'
import { Field, type Fields, Form, Submit } from '../ui/form.js'
import { useAction } from '../ui/hooks.js'
import { Standalone } from '../ui/layout.js'
import { Failure } from '../ui/notices.js'
import { useSession } from '../ui/session.js'
import { heldTicket, holdTicket } from './ticket.js'

export function JoinView() {
  const { mesh, status, refreshStatus, announce } = useSession()
  const [ticket, setTicket] = useState(heldTicket)
  const [wasMember] = useState(status.member)
  const nameInput = useRef<HTMLInputElement>(null)
  useEffect(() => nameInput.current?.focus(), [])

  const leave = () => {
    holdTicket(null)
    location.replace('#/')
  }
  const { run, busy, error } = useAction(async (field: Fields) => {
    await mesh.setLabel(field('name'))
    await mesh.join(ticket ?? field('ticket')).catch((error) => {
      // This ticket will never work, or is not enough alone, so the form asks for another.
      if (['INVITE_INVALID', 'UNTRUSTED_NODE'].includes(error.code)) setTicket(null)
      throw error
    })
    // The browser would otherwise be free to clear the keys when its disk runs low.
    void navigator.storage?.persist?.()
    await refreshStatus()
    announce('You are in. Back up your identity when you have a minute.')
    leave()
  })

  if (wasMember) {
    return (
      <Standalone>
        <h1>You are already a member</h1>
        <p>
          This browser is in a mesh as{' '}
          <strong>
            <bdi>{status.label}</bdi>
          </strong>
          , so the invitation was not used. To join another mesh, open its link in another browser profile.
        </p>
        <button type="button" class="primary" onClick={leave}>
          Open the dashboard
        </button>
      </Standalone>
    )
  }
  return (
    <Standalone>
      <h1>{ticket ? 'You are invited' : 'Join a mesh'}</h1>
      <p class="muted">
        A mesh is a memory that a team and its AI agents share. This browser gets keys of its own, and signs what you
        write. Every member can read that, and in an open mesh anyone can, unless you mark it private.
      </p>
      <Form onSubmit={run}>
        <Field label="Your name" hint="Other members see it beside your lessons.">
          {(control) => <input {...control} ref={nameInput} name="name" required autocomplete="name" />}
        </Field>
        {!ticket && (
          <Field
            label="Invitation"
            hint="The links, tickets or endorsements that members sent you, or an open mesh’s address."
          >
            {(control) => <input {...control} name="ticket" required autocomplete="off" spellcheck={false} />}
          </Field>
        )}
        <Failure error={error} />
        <Submit busy={busy}>Join</Submit>
      </Form>
      <p class="muted aside">
        Been here before? <a href="#/identity">Restore a backup</a>.
      </p>
    </Standalone>
  )
}
