// Follows the list of rooms, and a room's messages and members.

import type { Message, Room, RoomMember, SyncProgress } from 'nocturne-mesh'
import { useCallback, useEffect, useMemo, useState } from 'preact/hooks'
import { Feed } from '../chat/feed.js'
import { toChatMessage } from '../chat/message.js'
import { useLoaded, useRefresh } from '../ui/hooks.js'
import { useSession } from '../ui/session.js'

/** The list is polled, since no event says that a room was made, or how many are in it. */
const LIST_INTERVAL_MS = 5000

export function useRoomList() {
  const { mesh } = useSession()
  const loaded = useLoaded(useCallback(() => mesh.listRooms(), [mesh]))
  useRefresh(mesh, loaded.reload, ['peer:connected'], LIST_INTERVAL_MS)
  return loaded
}

/** Nothing stores what is said in an ephemeral room, so the tab goes on listening while it shows other views. */
const ephemeralFeeds = new Map<Room, { feed: Feed; onMessage(message: Message): void }>()

function ephemeralFeed(room: Room): Feed {
  const known = ephemeralFeeds.get(room)
  if (known) return known.feed
  const feed = new Feed()
  const onMessage = (message: Message) => feed.add(toChatMessage(message))
  ephemeralFeeds.set(room, { feed, onMessage })
  room.on('message', onMessage).on('retracted', feed.remove)
  return feed
}

export async function leaveRoom(room: Room): Promise<void> {
  await room.leave()
  const known = ephemeralFeeds.get(room)
  if (known) room.off('message', known.onMessage).off('retracted', known.feed.remove)
  ephemeralFeeds.delete(room)
}

/** Returns the messages of a joined room, or of one thread in a persistent room. */
export function useRoomFeed(room: Room, threadId: string | undefined): Feed {
  const { mesh } = useSession()
  const isPersistent = room.type === 'persistent'
  const feed = useMemo(
    () => (isPersistent ? new Feed((page) => room.getHistory({ ...page, threadId })) : ephemeralFeed(room)),
    [room, isPersistent, threadId],
  )
  useEffect(() => {
    if (!isPersistent) return
    const onMessage = (message: Message) => {
      if (!threadId || threadId === message.id || threadId === message.payload.threadId) {
        feed.add(toChatMessage(message))
      }
    }
    // Messages from before this node joined arrive by sync, with no `message` event.
    const onSync = ({ done, received }: SyncProgress) => {
      if (done && received > 0) void feed.refresh()
    }
    room.on('message', onMessage).on('retracted', feed.remove).on('sync', onSync)
    void feed.refresh()
    return () => void room.off('message', onMessage).off('retracted', feed.remove).off('sync', onSync)
  }, [room, isPersistent, threadId, feed])
  useRefresh(mesh, feed.refresh, ['peer:connected'])
  return feed
}

export function usePresent(room: Room): RoomMember[] {
  const [present, setPresent] = useState(room.members)
  useEffect(() => {
    const update = () => setPresent(room.members)
    update()
    room.on('presence', update)
    return () => void room.off('presence', update)
  }, [room])
  return present
}

/** Returns the progress while the node is fetching messages that it lacks. */
export function useSyncProgress(room: Room): SyncProgress | undefined {
  const [progress, setProgress] = useState<SyncProgress>()
  useEffect(() => {
    room.on('sync', setProgress)
    return () => void room.off('sync', setProgress)
  }, [room])
  return progress && !progress.done && progress.received > 0 ? progress : undefined
}
