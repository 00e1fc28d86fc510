import { useCallback, useState } from 'preact/hooks'
import { useAction, useLoaded, useSession } from '../mesh.js'
import { Dialog, Field, type Fields, Form, Submit } from '../parts/controls.js'
import { Failure, Loading } from '../parts/notices.js'

/** An operator, or one of one's own devices. */
export interface Target {
  id: string
  name: string
  isDevice: boolean
  /** Whether it was revoked before, and its lessons are now to come back. */
  restores?: boolean
}

/** Nothing is signed before the effect has been shown. */
export function Revoke({
  target: { id, name, isDevice, restores = false },
  onClose,
}: {
  target: Target
  onClose(): void
}) {
  const { mesh, announce } = useSession()
  const [keep, setKeep] = useState(isDevice || restores)
  const trial = useLoaded(
    useCallback(async () => ({ keep, ...(await mesh.revoke(id, { keep, dryRun: true })) }), [mesh, id, keep]),
  )
  const effect = trial.value?.keep === keep ? trial.value : undefined
  const { run, busy, error } = useAction(async (field: Fields) => {
    if (!effect) return
    const { inForce, queued, signatures, needed } = await mesh.revoke(id, { keep, reason: field('reason') })
    if (inForce) announce(restores ? `The lessons of ${name} are back.` : `${name} is revoked.`)
    else if (queued) announce('Signed and queued. It has no effect until a server has it.')
    else announce(`Signed. It has ${signatures} of the ${needed} signatures that it needs.`)
    onClose()
  })

  return (
    <Dialog title={restores ? `Bring back the lessons of ${name}?` : `Revoke ${name}?`} onClose={onClose}>
      <Form onSubmit={run}>
        {!restores && (
          <label class="check">
            <input type="checkbox" checked={keep} onChange={(event) => setKeep(event.currentTarget.checked)} />
            {isDevice ? 'Keep its lessons and votes' : 'Keep their lessons, and the people they endorsed'}
          </label>
        )}
        {effect && (
          <p class="effect" role="status">
            {effect.summary}
          </p>
        )}
        {!effect && !trial.error && <Loading>Working out what would change…</Loading>}
        <Field label="Reason" hint="Members can read it.">
          {(control) => <input {...control} name="reason" autocomplete="off" />}
        </Field>
        <Failure error={trial.error ?? error} />
        <div class="buttons">
          <button type="button" onClick={onClose}>
            Cancel
          </button>
          <Submit busy={busy || (!effect && !trial.error)} tone={restores ? '' : 'danger'}>
            {restores ? 'Bring them back' : 'Revoke for good'}
          </Submit>
        </div>
      </Form>
    </Dialog>
  )
}
