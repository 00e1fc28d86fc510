// The box in which a message is written.

import type { Sharing } from 'nocturne-mesh'
import { useLayoutEffect, useRef, useState } from 'preact/hooks'
import { ShareAnyway } from '../ui/form.js'
import { asError } from '../ui/hooks.js'
import { Icon } from '../ui/icon.js'
import { Failure } from '../ui/notices.js'
import type { ChatMessage } from './message.js'
import { MessageExcerpt } from './message-view.js'

/**
 * The unsent text of each conversation. It is kept outside the component, so that it outlasts a visit to another view.
 */
const drafts = new Map<string, string>()

interface Props {
  /** Identifies the conversation, so that each has a draft of its own. */
  draftKey: string
  label: string
  /** The message that is being replied to. */
  parent: ChatMessage | undefined
  onParent(message: ChatMessage | undefined): void
  send(content: string, parent: ChatMessage | undefined, sharing: Sharing): Promise<void>
}

/** The box empties at once, so that typing can go on. Messages leave in order, and one that fails comes back to it. */
export function Composer({ draftKey, label, parent, onParent, send }: Props) {
  const box = useRef<HTMLTextAreaElement>(null)
  const lastSend = useRef(Promise.resolve())
  const [text, setText] = useState(drafts.get(draftKey) ?? '')
  const [sending, setSending] = useState<string[]>([])
  const [error, setError] = useState<Error>()
  // On a touch screen only a reply takes the focus, since the keyboard would cover the messages.
  useLayoutEffect(() => {
    if (parent || !matchMedia('(pointer: coarse)').matches) box.current?.focus({ preventScroll: true })
  }, [parent])

  const write = (draft: string) => {
    drafts.set(draftKey, draft)
    setText(draft)
  }
  const post = (sharing: Sharing) => {
    box.current?.focus()
    const content = drafts.get(draftKey) ?? ''
    if (!content.trim()) return
    write('')
    onParent(undefined)
    setError(undefined)
    setSending((all) => [...all, content])
    lastSend.current = lastSend.current
      .then(() => send(content, parent, sharing))
      .catch((thrown) => {
        write([content, drafts.get(draftKey)].filter(Boolean).join('\n'))
        if (parent) onParent(parent)
        setError(asError(thrown))
      })
      .finally(() => setSending((all) => all.slice(1)))
  }
  const submit = (event: Event) => {
    event.preventDefault()
    post({})
  }
  const onKeyDown = (event: KeyboardEvent) => {
    if (event.isComposing) return
    if (event.key === 'Escape') onParent(undefined)
    if (event.key === 'Enter' && !event.shiftKey) submit(event)
  }

  return (
    <form class="composer" onSubmit={submit}>
      <Failure error={error} action={<ShareAnyway error={error} onShare={() => post({ allowSecrets: true })} />} />
      {sending.length > 0 && (
        <p class="quoted sending">
          Sending <bdi class="excerpt">{sending.join(' · ').slice(0, 200)}</bdi>
        </p>
      )}
      {parent && (
        <p class="quoted">
          <Icon name="reply" /> <MessageExcerpt message={parent} />
          <button type="button" class="quiet" aria-label="Cancel the reply" onClick={() => onParent(undefined)}>
            Cancel
          </button>
        </p>
      )}
      <textarea
        ref={box}
        rows={1}
        dir="auto"
        aria-label={label}
        placeholder={label}
        title="Enter sends. Shift and Enter start a new line."
        enterkeyhint="send"
        value={text}
        onInput={(event) => write(event.currentTarget.value)}
        onKeyDown={onKeyDown}
      />
      <button type="submit" class="primary">
        Send
      </button>
    </form>
  )
}
