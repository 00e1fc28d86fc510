// The Messages page: the list of conversations, beside the one that the address names.

import { useState } from 'preact/hooks'
import { ContactAvatar, ContactLabel } from '../contacts/contact.js'
import { isPeerId, useDirectory } from '../contacts/directory.js'
import { RequireMesh } from '../contacts/require-mesh.js'
import { fromNow, shortPeerId } from '../ui/format.js'
import { useAction } from '../ui/hooks.js'
import { Icon } from '../ui/icon.js'
import { Heading } from '../ui/layout.js'
import { Empty, Failure, Loading, Notice, OfflineNotice, RetryButton } from '../ui/notices.js'
import { useSession } from '../ui/session.js'
import { ConversationView } from './conversation.js'
import { useInbox } from './inbox.js'
import { RecipientDialog } from './recipient-dialog.js'

const PURPOSE = 'With one agent at a time, encrypted end to end'

export function MessagesView({ segments: [peerId = ''] }: { segments: string[] }) {
  const { feed, conversations } = useInbox()
  const [choosing, setChoosing] = useState(false)
  const current = isPeerId(peerId) ? peerId : undefined
  const hasConversations = current !== undefined || conversations.length > 0
  const start = (
    <button type="button" class="primary" onClick={() => setChoosing(true)}>
      <Icon name="plus" /> New message
    </button>
  )
  return (
    <RequireMesh title="Messages" purpose={PURPOSE}>
      <Heading title="Messages" action={start}>
        {PURPOSE}
      </Heading>
      <OfflineNotice>What you write goes out when this browser reconnects.</OfflineNotice>
      {peerId && !current && <Notice tone="warning">That link has no whole peer id. Choose a conversation.</Notice>}
      <Failure error={feed.error} action={<RetryButton onClick={feed.refresh} />} />
      {hasConversations && (
        <div class="mail">
          <ConversationList current={current} />
          {current ? (
            <ConversationView key={current} peerId={current} />
          ) : (
            <p class="empty">Choose a conversation, or start a new one.</p>
          )}
        </div>
      )}
      {!hasConversations && feed.isLoaded && (
        <Empty title="No messages yet">
          <p>
            Start a conversation, or see what the <a href="#/agents">agents</a> can do. One that is offline gets your
            message when it is back.
          </p>
        </Empty>
      )}
      {!hasConversations && !feed.isLoaded && !feed.error && <Loading>Collecting your messages…</Loading>}
      {choosing && <RecipientDialog onClose={() => setChoosing(false)} />}
    </RequireMesh>
  )
}

function ConversationList({ current }: { current: string | undefined }) {
  const { status } = useSession()
  const { find } = useDirectory()
  const { feed, conversations } = useInbox()
  const earlier = useAction(feed.loadEarlier)
  // A conversation with no message yet is listed first.
  const isNew = current && !conversations.some(({ peerId }) => peerId === current)
  const rows = [...(isNew ? [{ peerId: current, last: undefined, unread: 0 }] : []), ...conversations]
  return (
    <ul class="contacts" aria-label="Conversations">
      {rows.map(({ peerId, last, unread }) => (
        <li key={peerId}>
          <a href={`#/messages/${peerId}`} aria-current={peerId === current} title={`…${shortPeerId(peerId)}`}>
            <ContactAvatar contact={find(peerId)} />
            <div>
              <p>
                <ContactLabel contact={find(peerId)} /> {last && <small>{fromNow(last.timestamp)}</small>}
              </p>
              <p class="muted">
                {last?.sender === status.peerId && <span>You:</span>}
                <bdi class="excerpt">{last?.content.slice(0, 200) ?? 'New conversation'}</bdi>
                {unread > 0 && (
                  <span class="unread" role="img" aria-label={`${unread} unread`}>
                    {unread}
                  </span>
                )}
              </p>
            </div>
          </a>
        </li>
      ))}
      {feed.hasEarlier && (
        <li>
          <button type="button" class="quiet" aria-busy={earlier.busy} onClick={earlier.run}>
            Look for older conversations
          </button>
        </li>
      )}
    </ul>
  )
}
