// Endorses someone by their operator key, which needs neither side to stay online.

import type { Endorsed } from 'nocturne-mesh'
import { useState } from 'preact/hooks'
import { Field, type Fields, Form, Submit } from '../ui/form.js'
import { count } from '../ui/format.js'
import { useAction } from '../ui/hooks.js'
import { Failure } from '../ui/notices.js'
import { useSession } from '../ui/session.js'
import { Snippet } from '../ui/snippet.js'

export function EndorsePanel() {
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
