// The latest direct messages, as conversations. It listens in every view, so that the navigation can say what is unread.

import type { DirectMessage, Mesh, Status } from 'nocturne-mesh'
import { createContext } from 'preact'
import { useContext, useEffect, useMemo } from 'preact/hooks'
import { useRefresh } from '../mesh.js'
import { Feed, type Line, lineOf, useWatched } from './feed.js'
import { useReadMarks } from './read-marks.js'

const PAGE = 400

export interface Conversation {
  peerId: string
  last: Line
  unread: number
}

interface Inbox {
  feed: Feed
  /** The latest first. */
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

export function counterpart({ sender, recipient }: Line, own: string): string {
  return sender === own ? (recipient ?? own) : sender
}

export function useInboxOf(mesh: Mesh, { meshId, peerId: own }: Status): Inbox {
  const feed = useMemo(() => new Feed(meshId ? (page) => mesh.directMessages(page) : undefined, PAGE), [mesh, meshId])
  useEffect(() => {
    if (!meshId) return
    const hear = (message: DirectMessage) => feed.add(lineOf(message))
    mesh.on('direct', hear)
    void feed.refresh()
    return () => void mesh.off('direct', hear)
  }, [mesh, meshId, feed])
  useRefresh(mesh, feed.refresh, ['peer:connected'])
  useWatched(feed)
  const [marks, mark] = useReadMarks()

  const byPeer = new Map<string, Conversation>()
  for (const line of [...feed.lines].reverse()) {
    const peerId = counterpart(line, own)
    const conversation = byPeer.get(peerId) ?? { peerId, last: line, unread: 0 }
    if (line.sender !== own && line.id > (marks[peerId] ?? '')) conversation.unread++
    byPeer.set(peerId, conversation)
  }
  const conversations = [...byPeer.values()]
  return {
    feed,
    conversations,
    unread: conversations.reduce((sum, { unread }) => sum + unread, 0),
    markRead(peerId) {
      // Not up to one's own last message: what the other wrote before it may still be on its way.
      const last = byPeer.get(peerId)?.unread && feed.lines.findLast(({ sender }) => sender === peerId)
      if (last) mark(peerId, last.id)
    },
  }
}
