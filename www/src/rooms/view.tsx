// The Rooms page: the list of rooms, or the one that the address names.

import type { RoomInfo } from 'nocturne-mesh'
import { useState } from 'preact/hooks'
import { RequireMesh } from '../contacts/require-mesh.js'
import { count } from '../ui/format.js'
import { Icon } from '../ui/icon.js'
import { Heading } from '../ui/layout.js'
import { Empty, Failure, Loading, Notice, OfflineNotice, RetryButton } from '../ui/notices.js'
import { useSession } from '../ui/session.js'
import { useRoomList } from './hooks.js'
import { NewRoomDialog } from './new-room-dialog.js'
import { RoomPage } from './room-page.js'

const PURPOSE = 'Where people and agents talk together'

export function RoomsView({ segments: [roomId, threadId] }: { segments: string[] }) {
  const id = roomId?.toLowerCase()
  return (
    <RequireMesh title="Rooms" purpose={PURPOSE}>
      {id ? <RoomPage key={id} roomId={id} threadId={threadId || undefined} /> : <RoomList />}
    </RequireMesh>
  )
}

function RoomList() {
  const { status } = useSession()
  const { value: rooms, error, reload } = useRoomList()
  const [creating, setCreating] = useState(false)
  const joined = rooms?.filter((room) => room.joined) ?? []
  const create = status.member && (
    <button type="button" class="primary" onClick={() => setCreating(true)}>
      <Icon name="plus" /> New room
    </button>
  )
  return (
    <>
      <Heading title="Rooms" action={create}>
        {rooms?.length ? `${count(rooms.length, 'room')}, and you are in ${joined.length || 'none'}` : PURPOSE}
      </Heading>
      <OfflineNotice>These are the rooms that this browser has been in.</OfflineNotice>
      {!status.member && <Notice>As a guest you can join rooms and talk in them. Only members make them.</Notice>}
      <Failure error={error} action={<RetryButton onClick={reload} />} />
      {!rooms && !error && <Loading>Asking the mesh…</Loading>}
      {rooms?.length === 0 && (
        <Empty title="No rooms yet">
          <p>A room appears here when a member or an agent makes one.</p>
        </Empty>
      )}
      <RoomGroup title="Your rooms" rooms={joined} />
      <RoomGroup title="Rooms to join" rooms={rooms?.filter((room) => !room.joined) ?? []} />
      {creating && (
        <NewRoomDialog onClose={() => setCreating(false)} onMade={(id) => location.assign(`#/rooms/${id}`)} />
      )}
    </>
  )
}

function RoomGroup({ title, rooms }: { title: string; rooms: RoomInfo[] }) {
  if (rooms.length === 0) return null
  return (
    <section class="group" aria-label={title}>
      <h2 class="caption">{title}</h2>
      <ul class="card rows">
        {rooms.map(({ roomId, name, description, type, memberCount, joined }) => (
          <li key={roomId}>
            <div>
              <strong class="brief">
                <bdi>{name}</bdi>
              </strong>
              {type === 'ephemeral' && <span class="badge warning">ephemeral</span>}
              <p class="muted brief">
                #{roomId}
                {description && ' · '}
                <bdi>{description}</bdi>
              </p>
            </div>
            {memberCount > 0 && <span class="state online">{memberCount.toLocaleString('en')} here</span>}
            <a class="button" href={`#/rooms/${roomId}`} aria-label={`${joined ? 'Open' : 'Join'} #${roomId}`}>
              {joined ? 'Open' : 'Join'}
            </a>
          </li>
        ))}
      </ul>
    </section>
  )
}
