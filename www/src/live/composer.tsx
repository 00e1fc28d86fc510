import type { Sharing } from 'nocturne-mesh'
import { useLayoutEffect, useRef, useState } from 'preact/hooks'
import { asError } from '../mesh.js'
import { ShareAnyway } from '../parts/controls.js'
import { Icon } from '../parts/icon.js'
import { Failure } from '../parts/notices.js'
import type { Line } from './feed.js'
import { Gist } from './line.js'

/** What was typed outlives a visit to another view. */
const drafts = new Map<string, string>()

interface Props {
  /** Tells one conversation from another. */
  place: string
  label: string
  parent: Line | undefined
  onParent(line: Line | undefined): void
  send(content: string, parent: Line | undefined, sharing: Sharing): Promise<void>
}

/** The box empties at once, so that typing can go on. Messages leave in order, and one that fails comes back to it. */
export function Composer({ place, label, parent, onParent, send }: Props) {
  const box = useRef<HTMLTextAreaElement>(null)
  const turn = useRef(Promise.resolve())
  const [text, setText] = useState(drafts.get(place) ?? '')
  const [sending, setSending] = useState<string[]>([])
  const [error, setError] = useState<Error>()
  // On a phone, the keyboard would cover what one has come to read.
  useLayoutEffect(() => {
    if (parent || !matchMedia('(pointer: coarse)').matches) box.current?.focus({ preventScroll: true })
  }, [parent])

  const write = (draft: string) => {
    drafts.set(place, draft)
    setText(draft)
  }
  const post = (sharing: Sharing) => {
    box.current?.focus()
    const content = drafts.get(place) ?? ''
    if (!content.trim()) return
    write('')
    onParent(undefined)
    setError(undefined)
    setSending((all) => [...all, content])
    turn.current = turn.current
      .then(() => send(content, parent, sharing))
      .catch((thrown) => {
        write([content, drafts.get(place)].filter(Boolean).join('\n'))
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
          Sending <bdi class="gist">{sending.join(' · ').slice(0, 200)}</bdi>
        </p>
      )}
      {parent && (
        <p class="quoted">
          <Icon name="reply" /> <Gist line={parent} />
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
