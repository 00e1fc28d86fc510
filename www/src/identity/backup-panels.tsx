// Saves and restores this browser's identity, and exports its lessons.

import { download, readTextFile } from '../ui/files.js'
import { Field, type Fields, Form, Submit } from '../ui/form.js'
import { useAction } from '../ui/hooks.js'
import { Failure } from '../ui/notices.js'
import { useSession } from '../ui/session.js'

export function BackupPanel() {
  const { mesh, announce } = useSession()
  const { run, busy, error } = useAction(async (field: Fields) => {
    if (field('passphrase') !== field('again')) throw new Error('the two passphrases differ')
    download('nocturne-identity.json', `${await mesh.exportKey(field('passphrase'))}\n`)
    announce('Downloaded. Keep the file and its passphrase apart.')
  })
  return (
    <section class="card stack" aria-label="Back up">
      <h2>Back up</h2>
      <p class="muted">
        The file has your keys and your membership, encrypted. Restore it in a fresh browser, or with{' '}
        <code>nocturne-mesh key import</code>.
      </p>
      <Form onSubmit={run}>
        <Field label="Passphrase" hint="Eight characters or more. Nobody can reset it.">
          {(control) => <input {...control} type="password" name="passphrase" required autocomplete="new-password" />}
        </Field>
        <Field label="Repeat the passphrase">
          {(control) => <input {...control} type="password" name="again" required autocomplete="new-password" />}
        </Field>
        <Failure error={error} />
        <div class="buttons start">
          <Submit busy={busy}>Download backup</Submit>
        </div>
      </Form>
    </section>
  )
}

export function RestorePanel() {
  const { mesh, refreshStatus, announce } = useSession()
  const { run, busy, error } = useAction(async (field: Fields, form: FormData) => {
    const { label } = await mesh.importKey(await readTextFile(form.get('file')), field('passphrase'))
    // The browser would otherwise be free to clear the keys when its disk runs low.
    void navigator.storage?.persist?.()
    await refreshStatus()
    announce(`Welcome back, ${label}.`)
    location.hash = '#/'
  })
  return (
    <section class="card stack" aria-label="Restore">
      <h2>Restore</h2>
      <p class="muted">
        Become who you were, with a file from this page or from <code>nocturne-mesh key export</code>. This is for an
        identity that is lost or moving. To use two at once, choose “Add another device” under Members on the first.
      </p>
      <Form onSubmit={run}>
        <Field label="Backup file">{(control) => <input {...control} type="file" name="file" required />}</Field>
        <Field label="Its passphrase">
          {(control) => (
            <input {...control} type="password" name="passphrase" required autocomplete="current-password" />
          )}
        </Field>
        <Failure error={error} />
        <div class="buttons start">
          <Submit busy={busy}>Restore</Submit>
        </div>
      </Form>
    </section>
  )
}

export function ExportPanel() {
  const { mesh } = useSession()
  const { run, busy, error } = useAction(async () => {
    let lines = ''
    for await (const record of mesh.export()) lines += `${JSON.stringify(record)}\n`
    download('nocturne-lessons.jsonl', lines)
  })
  return (
    <section class="card stack">
      <h2>Your lessons</h2>
      <p class="muted">
        Private lessons are on no server and in no backup. This file has all that this browser keeps, unencrypted, for{' '}
        <code>nocturne-mesh import</code>.
      </p>
      <Failure error={error} />
      <div class="buttons start">
        <button type="button" aria-busy={busy} onClick={run}>
          Download lessons
        </button>
      </div>
    </section>
  )
}
