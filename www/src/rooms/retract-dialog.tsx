// Asks before one of this browser's own messages is retracted.

import type { Room } from 'nocturne-mesh'
import type { ChatMessage } from '../chat/message.js'
import { Dialog } from '../ui/dialog.js'
import { Form, Submit } from '../ui/form.js'
import { useAction } from '../ui/hooks.js'
import { Failure } from '../ui/notices.js'
import { useSession } from '../ui/session.js'

export function RetractDialog({ room, message, onClose }: { room: Room; message: ChatMessage; onClose(): void }) {
  const { announce } = useSession()
  const { run, busy, error } = useAction(async () => {
    const { queued } = await room.retract(message.id)
    announce(queued ? 'Retracted here. The room will hear of it when you are back online.' : 'Retracted.')
    onClose()
  })
  return (
    <Dialog title="Retract this message?" onClose={onClose}>
      <Form onSubmit={() => run()}>
        <p>It disappears for everyone, and cannot be brought back. Someone may have read it already.</p>
        <Failure error={error} />
        <div class="buttons">
          <button type="button" onClick={onClose}>
            Cancel
          </button>
          <Submit busy={busy} tone="danger">
            Retract
          </Submit>
        </div>
      </Form>
    </Dialog>
  )
}
