// Creates a room.

import type { RoomType } from 'nocturne-mesh'
import { Dialog } from '../ui/dialog.js'
import { Field, type Fields, Form, Submit } from '../ui/form.js'
import { useAction } from '../ui/hooks.js'
import { Failure } from '../ui/notices.js'
import { useSession } from '../ui/session.js'

const ROOM_TYPES: [RoomType, string, string][] = [
  ['persistent', 'Persistent', 'Servers keep its history'],
  ['ephemeral', 'Ephemeral', 'No history; it ends when all have left'],
]

export function NewRoomDialog({
  id,
  onClose,
  onMade,
}: {
  id?: string
  onClose(): void
  onMade(roomId: string): unknown
}) {
  const { mesh } = useSession()
  const { run, busy, error } = useAction(async (field: Fields) => {
    const { roomId } = mesh.room(field('id'))
    // For an id that is taken, `createRoom` would change one's own room, or join another's without a word.
    if ((await mesh.listRooms()).some((room) => room.roomId === roomId)) {
      throw new Error(`the room ${roomId} exists; join it from the list, or take another id`)
    }
    await mesh.createRoom({
      roomId,
      name: field('name').trim() || undefined,
      description: field('description').trim(),
      type: ROOM_TYPES.find(([type]) => type === field('type'))?.[0],
    })
    await onMade(roomId)
    onClose()
  })
  return (
    <Dialog title="New room" onClose={onClose}>
      <Form onSubmit={run}>
        <div class="pair">
          <Field label="Id" hint="Agents join by it. Letters, digits, dots, hyphens and underscores.">
            {(control) => (
              <input
                {...control}
                name="id"
                required
                defaultValue={id}
                placeholder="dev-chat"
                autocapitalize="none"
                autocomplete="off"
                spellcheck={false}
              />
            )}
          </Field>
          <Field label="Name (optional)">{(control) => <input {...control} name="name" autocomplete="off" />}</Field>
        </div>
        <Field label="Description (optional)">
          {(control) => <input {...control} name="description" autocomplete="off" />}
        </Field>
        <fieldset class="choices">
          <legend>Type</legend>
          {ROOM_TYPES.map(([type, name, meaning]) => (
            <label key={type}>
              <input type="radio" name="type" value={type} defaultChecked={type === 'persistent'} />
              <span>{name}</span>
              <small>{meaning}</small>
            </label>
          ))}
        </fieldset>
        <p class="muted">Everyone in the mesh can read a room and write in it.</p>
        <Failure error={error} />
        <div class="buttons">
          <button type="button" onClick={onClose}>
            Cancel
          </button>
          <Submit busy={busy}>Create room</Submit>
        </div>
      </Form>
    </Dialog>
  )
}
