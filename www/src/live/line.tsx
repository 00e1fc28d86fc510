import { useState } from 'preact/hooks'
import { count, timeOfDay } from '../format.js'
import { Icon } from '../parts/icon.js'
import { Code, Markdown } from '../parts/markdown.js'
import { useDirectory } from './directory.js'
import type { Line } from './feed.js'
import { Face, Label, PeerId } from './who.js'

/** Longer messages start folded. */
const SHORT = { characters: 1200, lines: 16 }

interface Props {
  line: Line
  /** Whether it goes on from the one above, and so needs no name. */
  continues: boolean
  isQueued: boolean
  /** What it replies to, if that is at hand. */
  parent: Line | undefined
  /** How many of the messages at hand are in the thread that it began. */
  replies: number
  threadLink: string | undefined
  onReply: ((line: Line) => void) | undefined
  onRetract: ((line: Line) => void) | undefined
}

export function LineView({ line, continues, isQueued, parent, replies, threadLink, onReply, onRetract }: Props) {
  const sender = useDirectory().find(line.sender)
  const time = new Date(line.timestamp)
  const quote = parent ? <Gist line={parent} /> : 'An earlier message'
  return (
    <article class={continues ? 'line continues' : 'line'} aria-label={`From ${sender.label}`}>
      {!continues && (
        <>
          <Face contact={sender} />
          <header>
            <Label contact={sender} />
            <PeerId contact={sender} />
            <time dateTime={time.toJSON()} title={time.toLocaleString()}>
              {timeOfDay(line.timestamp)}
            </time>
          </header>
        </>
      )}
      {(line.replyTo || line.threadId) && threadLink && (
        <a class="quoted" href={threadLink} title="Open the thread">
          <Icon name="reply" /> {quote}
        </a>
      )}
      {parent && !threadLink && (
        <p class="quoted">
          <Icon name="reply" /> {quote}
        </p>
      )}
      <Content line={line} />
      {isQueued && <span class="badge warning">queued</span>}
      {replies > 0 && threadLink && (
        <a class="replies" href={threadLink}>
          {count(replies, 'reply', 'replies')}
        </a>
      )}
      {onRetract && (
        <button
          type="button"
          class="quiet action retract"
          aria-label="Retract the message"
          onClick={() => onRetract(line)}
        >
          <Icon name="bin" />
        </button>
      )}
      {onReply && (
        <button
          type="button"
          class="quiet action"
          aria-label={`Reply to ${sender.label}`}
          onClick={() => onReply(line)}
        >
          <Icon name="reply" />
        </button>
      )}
    </article>
  )
}

/** Who said it, and how it starts. */
export function Gist({ line }: { line: Line }) {
  return (
    <>
      <Label contact={useDirectory().find(line.sender)} /> <bdi class="gist">{line.content.slice(0, 200)}</bdi>
    </>
  )
}

function Content({ line: { content, format } }: { line: Line }) {
  const isLong = content.length > SHORT.characters || content.split('\n').length > SHORT.lines
  const [unfolded, setUnfolded] = useState(false)
  return (
    <>
      <div class={isLong && !unfolded ? 'content folded' : 'content'} onFocusIn={() => setUnfolded(true)}>
        {format === 'text/markdown' ? (
          <Markdown text={content} />
        ) : format === 'application/json' ? (
          <div class="markdown">
            <Code text={content} />
          </div>
        ) : (
          <p class="typed" dir="auto">
            {content}
          </p>
        )}
      </div>
      {isLong && (
        <button type="button" class="quiet unfold" aria-expanded={unfolded} onClick={() => setUnfolded(!unfolded)}>
          {unfolded ? 'Show less' : 'Show more'}
        </button>
      )}
    </>
  )
}
