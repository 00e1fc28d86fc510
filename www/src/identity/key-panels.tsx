// Rotates the operator key, and moves or uses the recovery key.

import { useState } from 'preact/hooks'
import { download, readTextFile } from '../ui/files.js'
import { Field, type Fields, Form, Submit } from '../ui/form.js'
import { useAction } from '../ui/hooks.js'
import { Failure } from '../ui/notices.js'
import { useSession } from '../ui/session.js'
import { Snippet } from '../ui/snippet.js'

export function OperatorKeyPanel() {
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

export function RecoveryKeyPanel() {
  const { status } = useSession()
  return (
    <section class="card stack" aria-label="Recovery key">
      <h2>Recovery key</h2>
      {status.holdsRecoveryKey ? <MoveRecoveryKey /> : <RecoverForm />}
    </section>
  )
}

/** A page cannot tell whether a download was saved, so the key is deleted only once the user has chosen the file. */
function MoveRecoveryKey() {
  const { mesh, refreshStatus, announce } = useSession()
  // While the file is awaited, this is the function that passes its text on.
  const [onFileChosen, setOnFileChosen] = useState<(text: string) => void>()
  const { run, error } = useAction(async () => {
    const save = (text: string) => {
      download('nocturne-recovery.key', text)
      return new Promise<string>((resolve) => setOnFileChosen(() => resolve))
    }
    await mesh.moveRecoveryKey(save).finally(() => setOnFileChosen(undefined))
    await refreshStatus()
    announce('It is gone from this browser. Keep the file off this machine.')
  })

  return (
    <>
      <p class="muted">It alone can take back a stolen identity, so it should not stay in this browser.</p>
      <Failure error={error} />
      {onFileChosen ? (
        <Field label="The file that you saved" hint="Choose it, and the key is deleted here.">
          {(control) => (
            <input
              {...control}
              type="file"
              onChange={(event) => readTextFile(event.currentTarget.files?.[0]).then(onFileChosen)}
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

/** The first submit shows what would change, and the second recovers. */
function RecoverForm() {
  const { mesh, refreshStatus, announce } = useSession()
  const [preview, setPreview] = useState<string>()
  const { run, busy, error } = useAction(async (field: Fields, form: FormData) => {
    const since = field('since') ? new Date(field('since')).toISOString() : undefined
    const readmit = field('readmit')
      .split(',')
      .filter((name) => name.trim())
    const recoveryKey = await readTextFile(form.get('file'))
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
