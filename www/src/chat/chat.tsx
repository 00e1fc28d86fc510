// A history with a box to write in, for a room, a thread or a direct conversation.

import type { Sharing } from 'nocturne-mesh'
import { type ComponentChildren, Fragment } from 'preact'
import { useEffect, useRef, useState } from 'preact/hooks'
import { formatDay } from '../ui/format.js'
import { useAction } from '../ui/hooks.js'
import { Failure, Loading, RetryButton } from '../ui/notices.js'
import { useSession } from '../ui/session.js'
import { Composer } from './composer.js'
import { type Feed, useFeedChanges } from './feed.js'
import { type ChatMessage, keyOf } from './message.js'
import { MessageView } from './message-view.js'

/** One sender's messages share a heading if they are closer together than this. */
const GROUP_GAP_MS = 5 * 60_000
/** This far from the end, the reader is offered a button that goes back to it. */
const SCROLLED_AWAY_PX = 120

interface Props {
  feed: Feed
  /** Identifies the conversation, so that each has a draft of its own. */
  draftKey: string
  /** The label of the text box. */
  prompt: string
  /** Shown above the very first message. */
  introduction: ComponentChildren
  canReply?: boolean
  /** Set when the chat shows one thread. Replies to its first message then do not quote it. */
  threadId?: string
  threadLink?(threadId: string): string
  /** Given if this browser can retract its own messages here. */
  onRetract?(message: ChatMessage): void
  /** Resolves to the message's id, once it is in the feed. */
  send(content: string, parent: ChatMessage | undefined, sharing: Sharing): Promise<string>
}

export function Chat({ feed, draftKey, prompt, introduction, canReply, threadId, threadLink, onRetract, send }: Props) {
  useFeedChanges(feed)
  const { status } = useSession()
  const [replyTarget, setParent] = useState<ChatMessage>()
  const parent = replyTarget && !feed.isRetracted(replyTarget) ? replyTarget : undefined
  const [isScrolledAway, setScrolledAway] = useState(false)
  const [queued, noteSent] = useQueued()
  // The log is laid out from the bottom up, so a scroll position of 0 is its end, and the browser keeps it there.
  const log = useRef<HTMLDivElement>(null)
  const scrollToEnd = () => log.current?.scrollTo(0, 0)
  const earlier = useAction(async () => {
    await feed.loadEarlier()
    if (!feed.hasEarlier) log.current?.focus({ preventScroll: true })
  })

  const byId = new Map(feed.messages.map((message) => [message.id, message]))
  const replies = new Map<string, number>()
  for (const { threadId } of feed.messages) {
    if (threadId) replies.set(threadId, (replies.get(threadId) ?? 0) + 1)
  }
  const days = feed.messages.map((message) => formatDay(message.timestamp))

  return (
    <div class="card chat">
      <div
        ref={log}
        class="log"
        role="log"
        aria-label="Messages"
        // biome-ignore lint/a11y/noNoninteractiveTabindex: it scrolls, which a keyboard must be able to do
        tabIndex={0}
        onScroll={(event) => setScrolledAway(event.currentTarget.scrollTop < -SCROLLED_AWAY_PX)}
      >
        <div>
          {!feed.isLoaded && !feed.error && <Loading>Reading the history…</Loading>}
          {feed.isLoaded && !feed.hasEarlier && <p class="beginning">{introduction}</p>}
          {feed.hasEarlier && (
            <button type="button" class="earlier" aria-busy={earlier.busy} onClick={earlier.run}>
              Earlier messages
            </button>
          )}
          {feed.messages.map((message, index) => {
            const startsDay = days[index] !== days[index - 1]
            return (
              <Fragment key={keyOf(message)}>
                {startsDay && <p class="day caption">{days[index]}</p>}
                <MessageView
                  message={message}
                  continues={!startsDay && continuesGroup(message, feed.messages[index - 1])}
                  isQueued={queued.includes(message.id)}
                  parent={message.replyTo === threadId ? undefined : byId.get(message.replyTo ?? '')}
                  replies={replies.get(message.id) ?? 0}
                  threadLink={threadLink?.(message.threadId ?? message.id)}
                  onReply={canReply ? setParent : undefined}
                  onRetract={message.sender === status.peerId ? onRetract : undefined}
                />
              </Fragment>
            )
          })}
        </div>
      </div>
      <div class="below">
        {isScrolledAway && (
          <button
            type="button"
            class="latest"
            onClick={() => {
              scrollToEnd()
              log.current?.focus()
            }}
          >
            Go to the latest
          </button>
        )}
        <Failure error={feed.error} action={<RetryButton onClick={feed.refresh} />} />
        <Composer
          draftKey={draftKey}
          label={prompt}
          parent={parent}
          onParent={setParent}
          send={async (content, parent, sharing) => {
            noteSent(await send(content, parent, sharing))
            scrollToEnd()
          }}
        />
      </div>
    </div>
  )
}

function continuesGroup(message: ChatMessage, above: ChatMessage | undefined): boolean {
  return above?.sender === message.sender && message.timestamp - above.timestamp < GROUP_GAP_MS && !message.threadId
}

/**
 * Returns the ids of the messages that were sent from here and may still be in the outbox, and a function that adds one.
 * The node only tells the outbox's size, so they all count as queued until it is empty.
 */
function useQueued(): [string[], (id: string) => void] {
  const { status, refreshStatus } = useSession()
  const [queued, setQueued] = useState<string[]>([])
  const isEmpty = status.outbox === 0
  useEffect(() => {
    if (isEmpty && queued.length > 0) setQueued([])
  }, [isEmpty, queued])
  const noteSent = async (id: string) => {
    await refreshStatus()
    setQueued((ids) => [...ids, id])
  }
  return [isEmpty ? [] : queued, noteSent]
}
