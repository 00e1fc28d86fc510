// The direct messages between this browser and one agent.

import type { DirectMessage, Sharing } from 'nocturne-mesh'
import { useEffect, useMemo } from 'preact/hooks'
import { Chat } from '../chat/chat.js'
import { Feed } from '../chat/feed.js'
import { toChatMessage } from '../chat/message.js'
import { ContactAvatar, ContactLabel, PeerIdButton } from '../contacts/contact.js'
import { useDirectory } from '../contacts/directory.js'
import { useRefresh } from '../ui/hooks.js'
import { BackLink } from '../ui/layout.js'
import { useSession } from '../ui/session.js'
import { counterpart, useInbox } from './inbox.js'

export function ConversationView({ peerId }: { peerId: string }) {
  const { mesh, status } = useSession()
  const ownPeerId = status.peerId
  const contact = useDirectory().find(peerId)
  const inbox = useInbox()
  const feed = useMemo(() => new Feed((page) => mesh.directMessages({ ...page, peerId })), [mesh, peerId])
  useEffect(() => {
    const onMessage = (message: DirectMessage) => {
      const received = toChatMessage(message)
      if (counterpart(received, ownPeerId) === peerId) feed.add(received)
    }
    // No event tells of what another tab has sent.
    const refreshIfVisible = () => {
      if (!document.hidden) void feed.refresh()
    }
    mesh.on('direct', onMessage)
    document.addEventListener('visibilitychange', refreshIfVisible)
    void feed.refresh()
    return () => {
      mesh.off('direct', onMessage)
      document.removeEventListener('visibilitychange', refreshIfVisible)
    }
  }, [mesh, ownPeerId, peerId, feed])
  useRefresh(mesh, feed.refresh, ['peer:connected'])
  useEffect(() => {
    const markRead = () => {
      if (!document.hidden) inbox.markRead(peerId)
    }
    markRead()
    document.addEventListener('visibilitychange', markRead)
    return () => document.removeEventListener('visibilitychange', markRead)
  }, [inbox, peerId])

  const send = async (content: string, _parent: unknown, sharing: Sharing) => {
    const id = await mesh.sendDirect(peerId, content, sharing)
    for (const shown of [feed, inbox.feed]) {
      shown.add({ id, sender: ownPeerId, recipient: peerId, timestamp: Date.now(), content })
    }
    return id
  }
  return (
    <section class="conversation" aria-label="Conversation">
      <div class="bar">
        <BackLink to="#/messages" label="All conversations" />
        <ContactAvatar contact={contact} />
        <h2>
          <ContactLabel contact={contact} />
        </h2>
        <PeerIdButton contact={contact} />
      </div>
      <Chat
        feed={feed}
        draftKey={peerId}
        prompt="Write a message"
        introduction="Only this browser and that agent can read these messages. Servers hold them, encrypted, for 30 days."
        send={send}
      />
    </section>
  )
}
