// The two ways to bring someone in.

import type { Endorsed } from 'nocturne-mesh'
import { useState } from 'preact/hooks'
import { count } from '../format.js'
import { useAction, useSession } from '../mesh.js'
import { Field, type Fields, Form, Snippet, Submit } from '../parts/controls.js'
import { Failure } from '../parts/notices.js'

export function Invitations() {
  const { mesh } = useSession()
  const [made, setMade] = useState<{ device: boolean; link: string; used: boolean }>()
  const { run, error } = useAction(async (device: boolean) => {
    const { ticket, link } = await mesh.invite({ device })
    setMade({ device, link, used: false })
    const markUsed = () => setMade((shown) => (shown?.link === link ? { ...shown, used: true } : shown))
    mesh.awaitRedemption(ticket).then(markUsed, () => {})
  })
  return (
    <section class="card stack" aria-label="Invitations">
      <div>
        <h2>Invite</h2>
        <p class="muted">
          A person joins on your word, and can read all that is shared. Another device of yours joins as you.
        </p>
      </div>
      <div class="buttons start">
        <button type="button" class="primary" onClick={() => run(false)}>
          Invite a person
        </button>
        <button type="button" onClick={() => run(true)}>
          Add another device
        </button>
      </div>
      <Failure error={error} />
      {made && !made.used && <Snippet name="the invitation link" text={made.link} />}
      {made && (
        <p class="muted" role="status">
          {made.used
            ? 'The invitation has been used.'
            : `${made.device ? 'Open this link on the other device' : 'Send this link to one person'}. It works once, within seven days, and only while a tab of yours is open.`}
        </p>
      )}
    </section>
  )
}

export function Endorse() {
  const { mesh } = useSession()
  const [made, setMade] = useState<Endorsed>()
  const { run, busy, error } = useAction(async (field: Fields) => setMade(await mesh.endorse(field('operator'))))

  return (
    <section class="card stack" aria-label="Endorse">
      <div>
        <h2>Endorse</h2>
        <p class="muted">Vouch for someone by their key. They can join with it while you are away.</p>
      </div>
      <Form onSubmit={run} onInput={() => setMade(undefined)}>
        <Field label="Their operator key">
          {(control) => <input {...control} name="operator" required autocomplete="off" spellcheck={false} />}
        </Field>
        <Failure error={error} />
        <div class="buttons start">
          <Submit busy={busy} tone="">
            Endorse
          </Submit>
        </div>
      </Form>
      {made && (
        <>
          <Snippet name="the endorsement" text={made.endorsement} />
          <p class="muted" role="status">
            Send them this.{' '}
            {made.missing > 0 ? `They need ${count(made.missing, 'more endorsement')}.` : 'It is all that they need.'}
          </p>
        </>
      )}
    </section>
  )
}
