import { useState } from 'preact/hooks'
import { fromNow, shortPeerId } from '../format.js'
import { Conversation } from '../live/conversation.js'
import { isPeerId, useDirectory } from '../live/directory.js'
import { InMesh, Offline, Retry } from '../live/gate.js'
import { useInbox } from '../live/inbox.js'
import { Recipients } from '../live/recipients.js'
import { Face, Label } from '../live/who.js'
import { useAction, useSession } from '../mesh.js'
import { Icon } from '../parts/icon.js'
import { Empty, Failure, Heading, Loading, Notice } from '../parts/notices.js'

const PURPOSE = 'With one agent at a time, encrypted end to end'

export function Messages({ within: [peerId = ''] }: { within: string[] }) {
  const { feed, conversations } = useInbox()
  const [choosing, setChoosing] = useState(false)
  const current = isPeerId(peerId) ? peerId : undefined
  const start = (
    <button type="button" class="primary" onClick={() => setChoosing(true)}>
      <Icon name="plus" /> New message
    </button>
  )
  return (
    <InMesh title="Messages" purpose={PURPOSE}>
      <Heading title="Messages" action={start}>
        {PURPOSE}
      </Heading>
      <Offline>What you write goes out when this browser reconnects.</Offline>
      {peerId && !current && <Notice tone="warning">That link has no whole peer id. Choose a conversation.</Notice>}
      <Failure error={feed.error} action={<Retry onClick={feed.refresh} />} />
      {current || conversations.length > 0 ? (
        <div class="mail">
          <Conversations current={current} />
          {current ? (
            <Conversation key={current} peerId={current} />
          ) : (
            <p class="empty">Choose a conversation, or start a new one.</p>
          )}
        </div>
      ) : feed.isLoaded ? (
        <Empty title="No messages yet">
          <p>
            Start a conversation, or see what the <a href="#/agents">agents</a> can do. One that is offline gets your
            message when it is back.
          </p>
        </Empty>
      ) : (
        !feed.error && <Loading>Collecting your messages…</Loading>
      )}
      {choosing && <Recipients onClose={() => setChoosing(false)} />}
    </InMesh>
  )
}

function Conversations({ current }: { current: string | undefined }) {
  const { status } = useSession()
  const { find } = useDirectory()
  const { feed, conversations } = useInbox()
  const earlier = useAction(feed.loadEarlier)
  const isNew = current && !conversations.some(({ peerId }) => peerId === current)
  const rows = [...(isNew ? [{ peerId: current, last: undefined, unread: 0 }] : []), ...conversations]
  return (
    <ul class="contacts" aria-label="Conversations">
      {rows.map(({ peerId, last, unread }) => (
        <li key={peerId}>
          <a href={`#/messages/${peerId}`} aria-current={peerId === current} title={`…${shortPeerId(peerId)}`}>
            <Face contact={find(peerId)} />
            <div>
              <p>
                <Label contact={find(peerId)} /> {last && <small>{fromNow(last.timestamp)}</small>}
              </p>
              <p class="muted">
                {last?.sender === status.peerId && <span>You:</span>}
                <bdi class="gist">{last?.content.slice(0, 200) ?? 'New conversation'}</bdi>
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
