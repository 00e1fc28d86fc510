import type { DirectMessage, Sharing } from 'nocturne-mesh'
import { useEffect, useMemo } from 'preact/hooks'
import { useRefresh, useSession } from '../mesh.js'
import { Back } from './back.js'
import { Chat } from './chat.js'
import { useDirectory } from './directory.js'
import { Feed, lineOf } from './feed.js'
import { counterpart, useInbox } from './inbox.js'
import { Face, Label, PeerId } from './who.js'

/** The direct messages between this browser and one agent. */
export function Conversation({ peerId }: { peerId: string }) {
  const { mesh, status } = useSession()
  const own = status.peerId
  const contact = useDirectory().find(peerId)
  const inbox = useInbox()
  const feed = useMemo(() => new Feed((page) => mesh.directMessages({ ...page, peerId })), [mesh, peerId])
  useEffect(() => {
    const hear = (message: DirectMessage) => {
      const line = lineOf(message)
      if (counterpart(line, own) === peerId) feed.add(line)
    }
    // No event tells of what another tab has sent.
    const onReturn = () => document.hidden || void feed.refresh()
    mesh.on('direct', hear)
    document.addEventListener('visibilitychange', onReturn)
    void feed.refresh()
    return () => {
      mesh.off('direct', hear)
      document.removeEventListener('visibilitychange', onReturn)
    }
  }, [mesh, own, peerId, feed])
  useRefresh(mesh, feed.refresh, ['peer:connected'])
  useEffect(() => {
    const read = () => document.hidden || inbox.markRead(peerId)
    read()
    document.addEventListener('visibilitychange', read)
    return () => document.removeEventListener('visibilitychange', read)
  }, [inbox, peerId])

  const send = async (content: string, _parent: unknown, sharing: Sharing) => {
    const id = await mesh.sendDirect(peerId, content, sharing)
    for (const shown of [feed, inbox.feed]) {
      shown.add({ id, sender: own, recipient: peerId, timestamp: Date.now(), content })
    }
    return id
  }
  return (
    <section class="conversation" aria-label="Conversation">
      <div class="bar">
        <Back to="#/messages" label="All conversations" />
        <Face contact={contact} />
        <h2>
          <Label contact={contact} />
        </h2>
        <PeerId contact={contact} />
      </div>
      <Chat
        feed={feed}
        place={peerId}
        prompt="Write a message"
        beginning="Only this browser and that agent can read these messages. Servers hold them, encrypted, for 30 days."
        send={send}
      />
    </section>
  )
}
