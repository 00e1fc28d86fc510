// One message in a chat.

import { useState } from 'preact/hooks'
import { ContactAvatar, ContactLabel, PeerIdButton } from '../contacts/contact.js'
import { useDirectory } from '../contacts/directory.js'
import { count, timeOfDay } from '../ui/format.js'
import { Icon } from '../ui/icon.js'
import { Code, Markdown } from '../ui/markdown.js'
import type { ChatMessage } from './message.js'

/** Longer messages start folded. */
const FOLD_PAST = { characters: 1200, lines: 16 }

interface Props {
  message: ChatMessage
  /** Whether it shares the heading of the message above. */
  continues: boolean
  isQueued: boolean
  /** The message that it replies to, if that is loaded. */
  parent: ChatMessage | undefined
  /** How many of the loaded messages are in the thread that it began. */
  replies: number
  threadLink: string | undefined
  onReply: ((message: ChatMessage) => void) | undefined
  onRetract: ((message: ChatMessage) => void) | undefined
}

export function MessageView({ message, continues, isQueued, parent, replies, threadLink, onReply, onRetract }: Props) {
  const sender = useDirectory().find(message.sender)
  const time = new Date(message.timestamp)
  const quote = parent ? <MessageExcerpt message={parent} /> : 'An earlier message'
  return (
    <article class={continues ? 'message continues' : 'message'} aria-label={`From ${sender.label}`}>
      {!continues && (
        <>
          <ContactAvatar contact={sender} />
          <header>
            <ContactLabel contact={sender} />
            <PeerIdButton contact={sender} />
            <time dateTime={time.toJSON()} title={time.toLocaleString()}>
              {timeOfDay(message.timestamp)}
            </time>
          </header>
        </>
      )}
      {(message.replyTo || message.threadId) && threadLink && (
        <a class="quoted" href={threadLink} title="Open the thread">
          <Icon name="reply" /> {quote}
        </a>
      )}
      {parent && !threadLink && (
        <p class="quoted">
          <Icon name="reply" /> {quote}
        </p>
      )}
      <Content message={message} />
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
          onClick={() => onRetract(message)}
        >
          <Icon name="bin" />
        </button>
      )}
      {onReply && (
        <button
          type="button"
          class="quiet action"
          aria-label={`Reply to ${sender.label}`}
          onClick={() => onReply(message)}
        >
          <Icon name="reply" />
        </button>
      )}
    </article>
  )
}

/** Shows a message's sender and its start. */
export function MessageExcerpt({ message }: { message: ChatMessage }) {
  return (
    <>
      <ContactLabel contact={useDirectory().find(message.sender)} />{' '}
      <bdi class="excerpt">{message.content.slice(0, 200)}</bdi>
    </>
  )
}

function Content({ message: { content, format } }: { message: ChatMessage }) {
  const isLong = content.length > FOLD_PAST.characters || content.split('\n').length > FOLD_PAST.lines
  const [unfolded, setUnfolded] = useState(false)
  return (
    <>
      <div class={isLong && !unfolded ? 'content folded' : 'content'} onFocusIn={() => setUnfolded(true)}>
        <FormattedText content={content} format={format} />
      </div>
      {isLong && (
        <button type="button" class="quiet unfold" aria-expanded={unfolded} onClick={() => setUnfolded(!unfolded)}>
          {unfolded ? 'Show less' : 'Show more'}
        </button>
      )}
    </>
  )
}

function FormattedText({ content, format }: Pick<ChatMessage, 'content' | 'format'>) {
  if (format === 'text/markdown') return <Markdown text={content} />
  if (format === 'application/json') {
    return (
      <div class="markdown">
        <Code text={content} />
      </div>
    )
  }
  return (
    <p class="typed" dir="auto">
      {content}
    </p>
  )
}
