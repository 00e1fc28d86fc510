// One room, by its address. Opening it joins it, but only if it exists: joining would make a room of every mistyped link.

import type { Room, RoomInfo, Sharing } from 'nocturne-mesh'
import { useCallback, useLayoutEffect, useState } from 'preact/hooks'
import { count } from '../format.js'
import { useAction, useLoaded, useSession } from '../mesh.js'
import { Empty, Failure, Loading } from '../parts/notices.js'
import { Back } from './back.js'
import { Chat } from './chat.js'
import type { Line } from './feed.js'
import { Offline, Retry } from './gate.js'
import { NewRoom } from './new-room.js'
import { Present } from './present.js'
import { RetractMessage } from './retract.js'
import { leave, useRoomFeed, useRoomList, useSync } from './seat.js'

export function RoomPage({ roomId, threadId }: { roomId: string; threadId: string | undefined }) {
  const [info, setInfo] = useState<RoomInfo>()
  return info ? <Joining info={info} threadId={threadId} /> : <Finding roomId={roomId} onFound={setInfo} />
}

function Finding({ roomId, onFound }: { roomId: string; onFound(info: RoomInfo): void }) {
  const { status } = useSession()
  const { value: rooms, error, reload } = useRoomList()
  const [creating, setCreating] = useState(false)
  const found = rooms?.find((room) => room.roomId === roomId)
  useLayoutEffect(() => found && onFound(found), [found, onFound])
  if (found) return null
  return (
    <>
      <div class="bar">
        <Back to="#/rooms" label="All rooms" />
        <h1>#{roomId}</h1>
      </div>
      <Offline>Only the rooms that this browser has been in can be opened.</Offline>
      <Failure error={error} action={<Retry onClick={reload} />} />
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
        <NewRoom
          id={roomId}
          onClose={() => setCreating(false)}
          onMade={(made) => (made === roomId ? reload() : location.replace(`#/rooms/${made}`))}
        />
      )}
    </>
  )
}

function Joining({ info, threadId }: { info: RoomInfo; threadId: string | undefined }) {
  const { mesh, announce } = useSession()
  const { roomId, name, description, type } = info
  const { value: room, error, reload } = useLoaded(useCallback(() => mesh.joinRoom(roomId), [mesh, roomId]))
  const leaving = useAction(async (room: Room) => {
    await leave(room)
    announce(`You have left #${roomId}.`)
    location.replace('#/rooms')
  })
  const thread = type === 'persistent' ? threadId : undefined
  return (
    <>
      <div class="bar">
        {thread ? <Back to={`#/rooms/${roomId}`} label="Back to the room" /> : <Back to="#/rooms" label="All rooms" />}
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
      <Offline>
        {type === 'persistent'
          ? 'What you write goes out when this browser reconnects.'
          : 'Nothing can be sent or heard in an ephemeral room.'}
      </Offline>
      <Failure error={error} action={<Retry onClick={reload} />} />
      <Failure error={leaving.error} />
      {!room && !error && <Loading>Joining…</Loading>}
      {room && (
        <>
          <Syncing room={room} />
          <div class="room">
            <Present room={room} />
            <Talk key={thread} room={room} threadId={thread} />
          </div>
        </>
      )}
    </>
  )
}

function Syncing({ room }: { room: Room }) {
  const { status } = useSession()
  const progress = useSync(room)
  if (!progress || status.peers === 0) return null
  const { received, total } = progress
  return (
    <label class="progress caption">
      Catching up: {received.toLocaleString('en')} fetched, of {count(total, 'message')} in the room
      <progress value={received} max={total} />
    </label>
  )
}

function Talk({ room, threadId }: { room: Room; threadId: string | undefined }) {
  const { status } = useSession()
  const feed = useRoomFeed(room, threadId)
  const [retracting, setRetracting] = useState<Line>()
  const { roomId } = room
  const isStored = room.type === 'persistent'
  const send = async (content: string, parent: Line | undefined, sharing: Sharing) => {
    const links = { replyTo: parent?.id ?? threadId, threadId: threadId ?? parent?.threadId ?? parent?.id }
    const id = await room.send(content, { ...links, ...sharing })
    // A sender hears no echo.
    feed.add({ id, sender: status.peerId, timestamp: Date.now(), content, ...links })
    return id
  }
  const beginning = !isStored
    ? 'This room has no history. You see what is said while this tab is in it.'
    : status.peers === 0
      ? 'This browser has nothing earlier.'
      : `This is the start of ${threadId ? 'the thread' : `#${roomId}`}.`
  return (
    <>
      <Chat
        feed={feed}
        place={`${roomId}/${threadId ?? ''}`}
        prompt={threadId ? 'Reply in the thread' : 'Write to the room'}
        beginning={beginning}
        canReply
        threadId={threadId}
        threadLink={isStored && !threadId ? (id) => `#/rooms/${roomId}/${id}` : undefined}
        onRetract={setRetracting}
        send={send}
      />
      {retracting && <RetractMessage room={room} line={retracting} onClose={() => setRetracting(undefined)} />}
    </>
  )
}
