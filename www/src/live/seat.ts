// This tab's place in a room: joining it, and following what is said there and who is present.

import type { Message, Room, RoomMember, SyncProgress } from 'nocturne-mesh'
import { useCallback, useEffect, useMemo, useState } from 'preact/hooks'
import { useLoaded, useRefresh, useSession } from '../mesh.js'
import { Feed, lineOf } from './feed.js'

/** No event says that a room was made, or how many are in it. */
const LIST_EVERY_MS = 5000

export function useRoomList() {
  const { mesh } = useSession()
  const loaded = useLoaded(useCallback(() => mesh.listRooms(), [mesh]))
  useRefresh(mesh, loaded.reload, ['peer:connected'], LIST_EVERY_MS)
  return loaded
}

/** Nothing stores what is said in an ephemeral room, so the tab goes on listening while it shows other views. */
const overheard = new Map<Room, { feed: Feed; hear(message: Message): void }>()

function overhear(room: Room): Feed {
  const known = overheard.get(room)
  if (known) return known.feed
  const feed = new Feed()
  const hear = (message: Message) => feed.add(lineOf(message))
  overheard.set(room, { feed, hear })
  room.on('message', hear).on('retracted', feed.remove)
  return feed
}

export async function leave(room: Room): Promise<void> {
  await room.leave()
  const known = overheard.get(room)
  if (known) room.off('message', known.hear).off('retracted', known.feed.remove)
  overheard.delete(room)
}

/** What is said in a room that has been joined, or in one thread of a persistent one. */
export function useRoomFeed(room: Room, threadId: string | undefined): Feed {
  const { mesh } = useSession()
  const isStored = room.type === 'persistent'
  const feed = useMemo(
    () => (isStored ? new Feed((page) => room.getHistory({ ...page, threadId })) : overhear(room)),
    [room, isStored, threadId],
  )
  useEffect(() => {
    if (!isStored) return
    const hear = (message: Message) => {
      if (!threadId || threadId === message.id || threadId === message.payload.threadId) feed.add(lineOf(message))
    }
    // What a sync brings from before this node joined comes as no event.
    const onSync = ({ done, received }: SyncProgress) => done && received > 0 && void feed.refresh()
    room.on('message', hear).on('retracted', feed.remove).on('sync', onSync)
    void feed.refresh()
    return () => void room.off('message', hear).off('retracted', feed.remove).off('sync', onSync)
  }, [room, isStored, threadId, feed])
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

/** Set while the node is fetching messages that it lacks. */
export function useSync(room: Room): SyncProgress | undefined {
  const [progress, setProgress] = useState<SyncProgress>()
  useEffect(() => {
    room.on('sync', setProgress)
    return () => void room.off('sync', setProgress)
  }, [room])
  return progress && !progress.done && progress.received > 0 ? progress : undefined
}
