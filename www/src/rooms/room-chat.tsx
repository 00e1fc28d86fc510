// The chat of a joined room, or of one of its threads.

import type { Room, Sharing } from 'nocturne-mesh'
import { useState } from 'preact/hooks'
import { Chat } from '../chat/chat.js'
import type { ChatMessage } from '../chat/message.js'
import { useSession } from '../ui/session.js'
import { useRoomFeed } from './hooks.js'
import { RetractDialog } from './retract-dialog.js'

export function RoomChat({ room, threadId }: { room: Room; threadId: string | undefined }) {
  const { status } = useSession()
  const feed = useRoomFeed(room, threadId)
  const [retracting, setRetracting] = useState<ChatMessage>()
  const { roomId } = room
  const isPersistent = room.type === 'persistent'
  const send = async (content: string, parent: ChatMessage | undefined, sharing: Sharing) => {
    const links = { replyTo: parent?.id ?? threadId, threadId: threadId ?? parent?.threadId ?? parent?.id }
    const id = await room.send(content, { ...links, ...sharing })
    // The node emits no event for its own messages.
    feed.add({ id, sender: status.peerId, timestamp: Date.now(), content, ...links })
    return id
  }
  const describeBeginning = () => {
    if (!isPersistent) return 'This room has no history. You see what is said while this tab is in it.'
    if (status.peers === 0) return 'This browser has nothing earlier.'
    return `This is the start of ${threadId ? 'the thread' : `#${roomId}`}.`
  }
  return (
    <>
      <Chat
        feed={feed}
        draftKey={`${roomId}/${threadId ?? ''}`}
        prompt={threadId ? 'Reply in the thread' : 'Write to the room'}
        introduction={describeBeginning()}
        canReply
        threadId={threadId}
        threadLink={isPersistent && !threadId ? (id) => `#/rooms/${roomId}/${id}` : undefined}
        onRetract={setRetracting}
        send={send}
      />
      {retracting && <RetractDialog room={room} message={retracting} onClose={() => setRetracting(undefined)} />}
    </>
  )
}
