// Revokes a member or a device, or brings back the lessons of one that was revoked.

import { useCallback, useState } from 'preact/hooks'
import { Dialog } from '../ui/dialog.js'
import { Field, type Fields, Form, Submit } from '../ui/form.js'
import { useAction, useLoaded } from '../ui/hooks.js'
import { Failure, Loading } from '../ui/notices.js'
import { useSession } from '../ui/session.js'

/** An operator, or one of the user's own devices. */
export interface RevokeTarget {
  id: string
  name: string
  isDevice: boolean
  /** Whether it was revoked before, and its lessons are now to come back. */
  restores?: boolean
}

/** Nothing is signed before a dry run has shown the effect. */
export function RevokeDialog({
  target: { id, name, isDevice, restores = false },
  onClose,
}: {
  target: RevokeTarget
  onClose(): void
}) {
  const { mesh, announce } = useSession()
  const [keep, setKeep] = useState(isDevice || restores)
  const dryRun = useLoaded(
    useCallback(async () => ({ keep, ...(await mesh.revoke(id, { keep, dryRun: true })) }), [mesh, id, keep]),
  )
  const effect = dryRun.value?.keep === keep ? dryRun.value : undefined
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
        {!effect && !dryRun.error && <Loading>Working out what would change…</Loading>}
        <Field label="Reason" hint="Members can read it.">
          {(control) => <input {...control} name="reason" autocomplete="off" />}
        </Field>
        <Failure error={dryRun.error ?? error} />
        <div class="buttons">
          <button type="button" onClick={onClose}>
            Cancel
          </button>
          <Submit busy={busy || (!effect && !dryRun.error)} tone={restores ? '' : 'danger'}>
            {restores ? 'Bring them back' : 'Revoke for good'}
          </Submit>
        </div>
      </Form>
    </Dialog>
  )
}
