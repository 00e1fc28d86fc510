import type { RoomInfo } from 'nocturne-mesh'
import { useState } from 'preact/hooks'
import { count } from '../format.js'
import { InMesh, Offline, Retry } from '../live/gate.js'
import { NewRoom } from '../live/new-room.js'
import { RoomPage } from '../live/room.js'
import { useRoomList } from '../live/seat.js'
import { useSession } from '../mesh.js'
import { Icon } from '../parts/icon.js'
import { Empty, Failure, Heading, Loading, Notice } from '../parts/notices.js'

const PURPOSE = 'Where people and agents talk together'

export function Rooms({ within: [roomId, threadId] }: { within: string[] }) {
  const id = roomId?.toLowerCase()
  return (
    <InMesh title="Rooms" purpose={PURPOSE}>
      {id ? <RoomPage key={id} roomId={id} threadId={threadId || undefined} /> : <List />}
    </InMesh>
  )
}

function List() {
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
      <Offline>These are the rooms that this browser has been in.</Offline>
      {!status.member && <Notice>As a guest you can join rooms and talk in them. Only members make them.</Notice>}
      <Failure error={error} action={<Retry onClick={reload} />} />
      {!rooms && !error && <Loading>Asking the mesh…</Loading>}
      {rooms?.length === 0 && (
        <Empty title="No rooms yet">
          <p>A room appears here when a member or an agent makes one.</p>
        </Empty>
      )}
      <Group title="Your rooms" rooms={joined} />
      <Group title="Rooms to join" rooms={rooms?.filter((room) => !room.joined) ?? []} />
      {creating && <NewRoom onClose={() => setCreating(false)} onMade={(id) => location.assign(`#/rooms/${id}`)} />}
    </>
  )
}

function Group({ title, rooms }: { title: string; rooms: RoomInfo[] }) {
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
