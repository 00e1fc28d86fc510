// Asks before an entry is published or retracted, since neither can be undone.

import { Dialog } from '../ui/dialog.js'
import { Field, Form, ShareAnyway, Submit } from '../ui/form.js'
import { useAction } from '../ui/hooks.js'
import { Failure } from '../ui/notices.js'
import { useSession } from '../ui/session.js'

const CONSEQUENCES = {
  Publish: 'Every member will be able to find and read it. It cannot be made private again.',
  Retract: 'It disappears for everyone, and cannot be brought back.',
}

/** What the user wants done to an entry, and has yet to confirm. */
export interface EntryAction {
  verb: keyof typeof CONSEQUENCES
  id: string
}

/** The list renders this, and not the entry's card, which new entries may push off the page meanwhile. */
export function ConfirmDialog({ verb, id, onClose, onDone }: EntryAction & { onClose(): void; onDone(): void }) {
  const { mesh, announce } = useSession()
  const { run, busy, error } = useAction(async (reason: string, allowSecrets: boolean) => {
    const { queued } = await (verb === 'Publish'
      ? mesh.publish(id, { allowSecrets })
      : mesh.retract(id, { reason, allowSecrets }))
    announce(queued ? `${verb}ed here. The mesh will hear of it when you are back online.` : `${verb}ed.`)
    onClose()
    onDone()
  })
  return (
    <Dialog title={`${verb} this lesson?`} onClose={onClose}>
      <Form onSubmit={(field) => run(field('reason'), false)}>
        <p>{CONSEQUENCES[verb]}</p>
        {verb === 'Retract' && (
          <Field label="Reason (optional)">{(control) => <input {...control} name="reason" />}</Field>
        )}
        <Failure error={error} action={<ShareAnyway error={error} onShare={(field) => run(field('reason'), true)} />} />
        <div class="buttons">
          <button type="button" onClick={onClose}>
            Cancel
          </button>
          <Submit busy={busy} tone={verb === 'Retract' ? 'danger' : 'primary'}>
            {verb}
          </Submit>
        </div>
      </Form>
    </Dialog>
  )
}
