// One room. Opening it joins it, but only if it exists, since joining would make a room of every mistyped link.

import type { Room, RoomInfo } from 'nocturne-mesh'
import { useCallback, useLayoutEffect, useState } from 'preact/hooks'
import { count } from '../ui/format.js'
import { useAction, useLoaded } from '../ui/hooks.js'
import { BackLink } from '../ui/layout.js'
import { Empty, Failure, Loading, OfflineNotice, RetryButton } from '../ui/notices.js'
import { useSession } from '../ui/session.js'
import { leaveRoom, useRoomList, useSyncProgress } from './hooks.js'
import { NewRoomDialog } from './new-room-dialog.js'
import { PresenceList } from './presence-list.js'
import { RoomChat } from './room-chat.js'

export function RoomPage({ roomId, threadId }: { roomId: string; threadId: string | undefined }) {
  const [info, setInfo] = useState<RoomInfo>()
  return info ? <JoinedRoom info={info} threadId={threadId} /> : <RoomLookup roomId={roomId} onFound={setInfo} />
}

function RoomLookup({ roomId, onFound }: { roomId: string; onFound(info: RoomInfo): void }) {
  const { status } = useSession()
  const { value: rooms, error, reload } = useRoomList()
  const [creating, setCreating] = useState(false)
  const found = rooms?.find((room) => room.roomId === roomId)
  useLayoutEffect(() => {
    if (found) onFound(found)
  }, [found, onFound])
  if (found) return null
  return (
    <>
      <div class="bar">
        <BackLink to="#/rooms" label="All rooms" />
        <h1>#{roomId}</h1>
      </div>
      <OfflineNotice>Only the rooms that this browser has been in can be opened.</OfflineNotice>
      <Failure error={error} action={<RetryButton onClick={reload} />} />
      {!rooms && !error && <Loading>Looking for the room…</Loading>}
      {rooms && status.peers > 0 && (
        <Empty title="There is no such room">
          <p>The link may be mistyped, or it was an ephemeral room and everyone has left.</p>
          {status.member && (
            <button type="button" onClick={() => setCreating(true)}>
              Create it
            </button>
          )}
        </Empty>
      )}
      {creating && (
        <NewRoomDialog
          id={roomId}
          onClose={() => setCreating(false)}
          onMade={(made) => (made === roomId ? reload() : location.replace(`#/rooms/${made}`))}
        />
      )}
    </>
  )
}

function JoinedRoom({ info, threadId }: { info: RoomInfo; threadId: string | undefined }) {
  const { mesh, announce } = useSession()
  const { roomId, name, description, type } = info
  const { value: room, error, reload } = useLoaded(useCallback(() => mesh.joinRoom(roomId), [mesh, roomId]))
  const leaving = useAction(async (room: Room) => {
    await leaveRoom(room)
    announce(`You have left #${roomId}.`)
    location.replace('#/rooms')
  })
  const thread = type === 'persistent' ? threadId : undefined
  return (
    <>
      <div class="bar">
        {thread ? (
          <BackLink to={`#/rooms/${roomId}`} label="Back to the room" />
        ) : (
          <BackLink to="#/rooms" label="All rooms" />
        )}
        <div>
          <h1>
            {thread && 'Thread in '}
            <bdi>{name}</bdi>
          </h1>
          <p title={description}>
            #{roomId} {type === 'ephemeral' && <span class="badge warning">ephemeral</span>}
            {description && ' · '}
            <bdi>{description}</bdi>
          </p>
        </div>
        {room && (
          <button type="button" aria-busy={leaving.busy} onClick={() => leaving.run(room)}>
            Leave
          </button>
        )}
      </div>
      <OfflineNotice>
        {type === 'persistent'
          ? 'What you write goes out when this browser reconnects.'
          : 'Nothing can be sent or heard in an ephemeral room.'}
      </OfflineNotice>
      <Failure error={error} action={<RetryButton onClick={reload} />} />
      <Failure error={leaving.error} />
      {!room && !error && <Loading>Joining…</Loading>}
      {room && (
        <>
          <SyncProgressBar room={room} />
          <div class="room">
            <PresenceList room={room} />
            <RoomChat key={thread} room={room} threadId={thread} />
          </div>
        </>
      )}
    </>
  )
}

function SyncProgressBar({ room }: { room: Room }) {
  const { status } = useSession()
  const progress = useSyncProgress(room)
  if (!progress || status.peers === 0) return null
  const { received, total } = progress
  return (
    <label class="progress caption">
      Catching up: {received.toLocaleString('en')} fetched, of {count(total, 'message')} in the room
      <progress value={received} max={total} />
    </label>
  )
}
