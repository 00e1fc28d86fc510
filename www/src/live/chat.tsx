// A history with a box to write in, for a room, a thread or a direct conversation.

import type { Sharing } from 'nocturne-mesh'
import { type ComponentChildren, Fragment } from 'preact'
import { useEffect, useRef, useState } from 'preact/hooks'
import { day } from '../format.js'
import { useAction, useSession } from '../mesh.js'
import { Failure, Loading } from '../parts/notices.js'
import { Composer } from './composer.js'
import { type Feed, keyOf, type Line, useWatched } from './feed.js'
import { Retry } from './gate.js'
import { LineView } from './line.js'

/** One sender's messages share a heading while they are no further apart. */
const PAUSE_MS = 5 * 60_000
/** So far from the end, the reader has scrolled away. */
const AWAY_PX = 120

interface Props {
  feed: Feed
  /** Tells one conversation from another. */
  place: string
  /** Of the box. */
  prompt: string
  /** Shown above the first message that there is. */
  beginning: ComponentChildren
  canReply?: boolean
  /** If it shows one thread, whose first message is then not quoted. */
  threadId?: string
  threadLink?(threadId: string): string
  /** Given where this browser can take its own messages back. */
  onRetract?(line: Line): void
  /** Resolves to the message's id, once it is in the feed. */
  send(content: string, parent: Line | undefined, sharing: Sharing): Promise<string>
}

export function Chat({ feed, place, prompt, beginning, canReply, threadId, threadLink, onRetract, send }: Props) {
  useWatched(feed)
  const { status } = useSession()
  const [chosen, setParent] = useState<Line>()
  const parent = chosen && !feed.isRetracted(chosen) ? chosen : undefined
  const [isAway, setAway] = useState(false)
  const [queued, noteSent] = useQueued()
  // It is laid out from the bottom up, so 0 is the end, and the browser keeps it there.
  const log = useRef<HTMLDivElement>(null)
  const toEnd = () => log.current?.scrollTo(0, 0)
  const earlier = useAction(async () => {
    await feed.loadEarlier()
    if (!feed.hasEarlier) log.current?.focus({ preventScroll: true })
  })

  const byId = new Map(feed.lines.map((line) => [line.id, line]))
  const replies = new Map<string, number>()
  for (const { threadId } of feed.lines) if (threadId) replies.set(threadId, (replies.get(threadId) ?? 0) + 1)
  const days = feed.lines.map((line) => day(line.timestamp))

  return (
    <div class="card chat">
      <div
        ref={log}
        class="log"
        role="log"
        aria-label="Messages"
        // biome-ignore lint/a11y/noNoninteractiveTabindex: it scrolls, which a keyboard must be able to do
        tabIndex={0}
        onScroll={(event) => setAway(event.currentTarget.scrollTop < -AWAY_PX)}
      >
        <div>
          {!feed.isLoaded && !feed.error && <Loading>Reading the history…</Loading>}
          {feed.isLoaded && !feed.hasEarlier && <p class="beginning">{beginning}</p>}
          {feed.hasEarlier && (
            <button type="button" class="earlier" aria-busy={earlier.busy} onClick={earlier.run}>
              Earlier messages
            </button>
          )}
          {feed.lines.map((line, index) => {
            const startsDay = days[index] !== days[index - 1]
            return (
              <Fragment key={keyOf(line)}>
                {startsDay && <p class="day caption">{days[index]}</p>}
                <LineView
                  line={line}
                  continues={!startsDay && continues(line, feed.lines[index - 1])}
                  isQueued={queued.includes(line.id)}
                  parent={line.replyTo === threadId ? undefined : byId.get(line.replyTo ?? '')}
                  replies={replies.get(line.id) ?? 0}
                  threadLink={threadLink?.(line.threadId ?? line.id)}
                  onReply={canReply ? setParent : undefined}
                  onRetract={line.sender === status.peerId ? onRetract : undefined}
                />
              </Fragment>
            )
          })}
        </div>
      </div>
      <div class="below">
        {isAway && (
          <button
            type="button"
            class="latest"
            onClick={() => {
              toEnd()
              log.current?.focus()
            }}
          >
            Go to the latest
          </button>
        )}
        <Failure error={feed.error} action={<Retry onClick={feed.refresh} />} />
        <Composer
          place={place}
          label={prompt}
          parent={parent}
          onParent={setParent}
          send={async (content, parent, sharing) => {
            noteSent(await send(content, parent, sharing))
            toEnd()
          }}
        />
      </div>
    </div>
  )
}

function continues(line: Line, above: Line | undefined): boolean {
  return above?.sender === line.sender && line.timestamp - above.timestamp < PAUSE_MS && !line.threadId
}

/** The ids of the messages that were sent from here and have not left the outbox, which only says when it is empty. */
function useQueued(): [string[], (id: string) => void] {
  const { status, refreshStatus } = useSession()
  const [queued, setQueued] = useState<string[]>([])
  const isEmpty = status.outbox === 0
  useEffect(() => {
    if (isEmpty && queued.length > 0) setQueued([])
  }, [isEmpty, queued])
  return [isEmpty ? [] : queued, (id) => void refreshStatus().then(() => setQueued((ids) => [...ids, id]))]
}
