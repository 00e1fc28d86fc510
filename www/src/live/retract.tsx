// Asks before one of this browser's own messages is taken back.

import type { Room } from 'nocturne-mesh'
import { useAction, useSession } from '../mesh.js'
import { Dialog, Form, Submit } from '../parts/controls.js'
import { Failure } from '../parts/notices.js'
import type { Line } from './feed.js'

export function RetractMessage({ room, line, onClose }: { room: Room; line: Line; onClose(): void }) {
  const { announce } = useSession()
  const { run, busy, error } = useAction(async () => {
    const { queued } = await room.retract(line.id)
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
