// Groups the latest direct messages into conversations. It runs on every page, so that the navigation can show how
// many are unread.

import type { DirectMessage, Mesh, Status } from 'nocturne-mesh'
import { createContext } from 'preact'
import { useContext, useEffect, useMemo } from 'preact/hooks'
import { Feed, useFeedChanges } from '../chat/feed.js'
import { type ChatMessage, toChatMessage } from '../chat/message.js'
import { useRefresh } from '../ui/hooks.js'
import { useReadMarks } from './read-marks.js'

const PAGE_SIZE = 400

export interface Conversation {
  peerId: string
  last: ChatMessage
  unread: number
}

interface Inbox {
  feed: Feed
  /** The one with the latest message comes first. */
  conversations: Conversation[]
  unread: number
  markRead(peerId: string): void
}

export const InboxContext = createContext<Inbox | undefined>(undefined)

export function useInbox(): Inbox {
  const inbox = useContext(InboxContext)
  if (!inbox) throw new Error('this view needs the inbox')
  return inbox
}

/** Returns the peer id of the other side of a direct message. */
export function counterpart({ sender, recipient }: ChatMessage, ownPeerId: string): string {
  return sender === ownPeerId ? (recipient ?? ownPeerId) : sender
}

/** Loads the inbox and keeps it up to date. The shell calls this once, and views get the result from `useInbox`. */
export function useLoadedInbox(mesh: Mesh, { meshId, peerId: ownPeerId }: Status): Inbox {
  const feed = useMemo(
    () => new Feed(meshId ? (page) => mesh.directMessages(page) : undefined, PAGE_SIZE),
    [mesh, meshId],
  )
  useEffect(() => {
    if (!meshId) return
    const onMessage = (message: DirectMessage) => feed.add(toChatMessage(message))
    mesh.on('direct', onMessage)
    void feed.refresh()
    return () => void mesh.off('direct', onMessage)
  }, [mesh, meshId, feed])
  useRefresh(mesh, feed.refresh, ['peer:connected'])
  useFeedChanges(feed)
  const [marks, mark] = useReadMarks()

  const byPeer = new Map<string, Conversation>()
  for (const message of [...feed.messages].reverse()) {
    const peerId = counterpart(message, ownPeerId)
    const conversation = byPeer.get(peerId) ?? { peerId, last: message, unread: 0 }
    if (message.sender !== ownPeerId && message.id > (marks[peerId] ?? '')) conversation.unread++
    byPeer.set(peerId, conversation)
  }
  const conversations = [...byPeer.values()]
  return {
    feed,
    conversations,
    unread: conversations.reduce((sum, { unread }) => sum + unread, 0),
    markRead(peerId) {
      if (!byPeer.get(peerId)?.unread) return
      // The mark goes to their last message and not to one's own, since an earlier one of theirs may still arrive.
      const last = feed.messages.findLast(({ sender }) => sender === peerId)
      if (last) mark(peerId, last.id)
    },
  }
}
