import { useState } from 'preact/hooks'
import { useAction, useSession } from '../mesh.js'
import { download, Field, type Fields, Form, Snippet, Submit, textOf } from '../parts/controls.js'
import { Failure } from '../parts/notices.js'

export function OperatorKey() {
  const { mesh, status, announce } = useSession()
  const { run, busy, error } = useAction(async () => {
    const { sequence, queued } = await mesh.rotateKey()
    const state = queued ? `Key ${sequence} is queued until a server is in reach.` : `You are on key ${sequence}.`
    announce(`${state} Earlier backups have the old one, so make a new backup.`)
  })

  return (
    <section class="card stack" aria-label="Operator key">
      <h2>Operator key</h2>
      <p class="muted">
        Send this to whoever is to endorse you. It is no secret, and stays the same when the key is rotated.
      </p>
      <Snippet name="the operator key" text={status.operatorKey} />
      <Failure error={error} />
      {status.meshId && status.holdsOperatorKey && (
        <div class="buttons start">
          <button type="button" aria-busy={busy} onClick={run}>
            Rotate key
          </button>
        </div>
      )}
    </section>
  )
}

export function RecoveryKey() {
  const { status } = useSession()
  return (
    <section class="card stack" aria-label="Recovery key">
      <h2>Recovery key</h2>
      {status.holdsRecoveryKey ? <MoveRecoveryKey /> : <Recover />}
    </section>
  )
}

/** A page cannot tell whether a download was saved, so the key is deleted only once the file has been shown. */
function MoveRecoveryKey() {
  const { mesh, refreshStatus, announce } = useSession()
  const [onShown, setOnShown] = useState<(text: string) => void>()
  const { run, error } = useAction(async () => {
    const save = (text: string) => {
      download('nocturne-recovery.key', text)
      return new Promise<string>((resolve) => setOnShown(() => resolve))
    }
    await mesh.moveRecoveryKey(save).finally(() => setOnShown(undefined))
    await refreshStatus()
    announce('It is gone from this browser. Keep the file off this machine.')
  })

  return (
    <>
      <p class="muted">It alone can take back a stolen identity, so it should not stay in this browser.</p>
      <Failure error={error} />
      {onShown ? (
        <Field label="The file that you saved" hint="Choose it, and the key is deleted here.">
          {(control) => (
            <input
              {...control}
              type="file"
              onChange={(event) => textOf(event.currentTarget.files?.[0]).then(onShown)}
            />
          )}
        </Field>
      ) : (
        <div class="buttons start">
          <button type="button" onClick={run}>
            Move it to a file
          </button>
        </div>
      )}
    </>
  )
}

function Recover() {
  const { mesh, refreshStatus, announce } = useSession()
  const [preview, setPreview] = useState<string>()
  const { run, busy, error } = useAction(async (field: Fields, form: FormData) => {
    const since = field('since') ? new Date(field('since')).toISOString() : undefined
    const readmit = field('readmit')
      .split(',')
      .filter((name) => name.trim())
    const recoveryKey = await textOf(form.get('file'))
    const { effect } = await mesh.recoverKey({ recoveryKey, since, readmit, dryRun: !preview })
    setPreview(preview ? undefined : effect.summary)
    if (effect.inForce) announce('You have a new key. Revoke any device that you have lost.')
    if (effect.queued) announce('The recovery is queued. The old key still works until a server has it.')
    await refreshStatus()
  })

  return (
    <Form onSubmit={run} onInput={() => setPreview(undefined)}>
      <p class="muted">If your operator key is lost or stolen, this replaces it and voids what a thief has signed.</p>
      <Field label="Recovery key file">{(control) => <input {...control} type="file" name="file" required />}</Field>
      <Field label="Lost since" hint="Needed only if the key was on another device.">
        {(control) => <input {...control} type="datetime-local" name="since" />}
      </Field>
      <Field label="Let back in" hint="Names or ids of those whom a thief revoked, separated by commas.">
        {(control) => <input {...control} name="readmit" autocomplete="off" spellcheck={false} />}
      </Field>
      {preview && (
        <p class="effect" role="status">
          {preview}
        </p>
      )}
      <Failure error={error} />
      <div class="buttons start">
        <Submit busy={busy} tone={preview ? 'danger' : ''}>
          {preview ? 'Recover' : 'See what would change'}
        </Submit>
      </div>
    </Form>
  )
}
