import type { Entry, Level } from 'nocturne-mesh'
import { useState } from 'preact/hooks'
import { fromNow, safeUrl, shortId } from '../format.js'
import { useAction, useSession } from '../mesh.js'
import { Avatar } from './avatar.js'
import { Dialog, Field, Form, ShareAnyway, Snippet, Submit } from './controls.js'
import { Icon } from './icon.js'
import { ExternalLink, Markdown } from './markdown.js'
import { Failure } from './notices.js'

const LEVELS: Record<Level, string> = {
  low: 'Signed by its author, and not yet confirmed by other members',
  medium: 'Confirmed by other members',
  high: 'Confirmed by many other members',
}
/** Longer entries start folded. */
const SHORT = { characters: 520, lines: 12 }

export interface Question {
  verb: keyof typeof QUESTIONS
  id: string
}

interface Props {
  entry: Entry
  onDomain(domain: string): void
  onAsk(question: Question): void
  onReview(id: string): void
}

export function EntryCard({ entry, onDomain, onAsk, onReview }: Props) {
  const { author, content, passage } = entry
  const isLong = content.length > SHORT.characters || content.split('\n').length > SHORT.lines
  const [unfolded, setUnfolded] = useState(false)
  const [showsId, setShowsId] = useState(false)
  return (
    <article class="card entry" aria-label={entry.title ?? `A lesson in ${entry.domain}`}>
      <div class="labels">
        <button type="button" class="domain" title={`Show only ${entry.domain}`} onClick={() => onDomain(entry.domain)}>
          <bdi>{entry.domain}</bdi>
        </button>
        {entry.type !== 'observation' && <bdi class="badge">{entry.type}</bdi>}
        {entry.visibility !== 'public' && <span class="badge warning">{entry.visibility}</span>}
        {entry.disputed && <span class="badge warning">disputed</span>}
        {entry.supersededBy && <span class="badge warning">replaced</span>}
        {entry.pendingCorrections && <span class="badge warning">correction waiting</span>}
        {entry.tags.map((tag) => (
          <bdi key={tag} class="tag">
            #{tag}
          </bdi>
        ))}
      </div>
      {entry.title && <h2 dir="auto">{entry.title}</h2>}
      {passage && !unfolded ? (
        <Passage passage={passage} content={content} />
      ) : (
        <div class={isLong && !unfolded ? 'folded' : undefined} onFocusIn={() => setUnfolded(true)}>
          <Markdown text={content} />
        </div>
      )}
      {isLong && (
        <button type="button" class="quiet unfold" aria-expanded={unfolded} onClick={() => setUnfolded(!unfolded)}>
          {unfolded ? 'Show less' : passage ? 'Show the whole lesson' : 'Show more'}
        </button>
      )}
      {entry.sources.length > 0 && (
        <ul class="sources" aria-label="Sources">
          {entry.sources.map((source) => (
            <li key={source}>
              <Icon name="link" />
              <ExternalLink to={source}>{safeUrl(source)?.replace(/^https?:\/\//, '') ?? source}</ExternalLink>
            </li>
          ))}
        </ul>
      )}
      <footer>
        <span class="author" title={`Operator ${shortId(author.operatorId)}`}>
          <Avatar label={author.label} operatorId={author.operatorId} />
          <bdi>{author.label}</bdi>
        </span>
        {author.vouchedBy && (
          <span>
            from outside, vouched for by <bdi>{author.vouchedBy.label ?? shortId(author.vouchedBy.operatorId)}</bdi>
          </span>
        )}
        <span title={new Date(entry.createdAt).toLocaleString()}>{fromNow(entry.createdAt)}</span>
        <button
          type="button"
          class={`quiet level ${entry.level}`}
          title={LEVELS[entry.level]}
          onClick={() => onReview(entry.id)}
        >
          Level: {entry.level}
        </button>
        {entry.expiresAt && <span>expires {fromNow(entry.expiresAt).replace('just now', 'soon')}</span>}
        <button
          type="button"
          class="quiet id"
          title="Show the whole id"
          aria-expanded={showsId}
          onClick={() => setShowsId(!showsId)}
        >
          <code>{entry.id.slice(0, 8)}</code>
        </button>
        <Actions entry={entry} onAsk={onAsk} onReview={onReview} />
      </footer>
      {showsId && <Snippet name="the id" text={entry.id} />}
    </article>
  )
}

/** As typed, since it may begin in the middle of a list or of code. */
function Passage({ passage, content }: { passage: string; content: string }) {
  const whole = content.trim()
  return (
    <p class="typed" dir="auto">
      {!whole.startsWith(passage.trim()) && '… '}
      {passage}
      {!whole.endsWith(passage) && ' …'}
    </p>
  )
}

function Actions({ entry, onAsk, onReview }: Omit<Props, 'onDomain'>) {
  const { status } = useSession()

  if (entry.author.operatorId !== status.operatorId) {
    if (!status.member) return null
    return (
      <div class="actions">
        <button type="button" class="quiet" onClick={() => onReview(entry.id)}>
          Vote
        </button>
      </div>
    )
  }
  const canPublish = status.meshId && entry.visibility !== 'public' && entry.author.agentId === status.agentId
  return (
    <div class="actions">
      {canPublish && (
        <button type="button" class="quiet" onClick={() => onAsk({ verb: 'Publish', id: entry.id })}>
          Publish
        </button>
      )}
      <button type="button" class="quiet" onClick={() => onAsk({ verb: 'Retract', id: entry.id })}>
        Retract
      </button>
    </div>
  )
}

const QUESTIONS = {
  Publish: 'Every member will be able to find and read it. It cannot be made private again.',
  Retract: 'It disappears for everyone, and cannot be brought back.',
}

/** It belongs to the list and not to a card, which new entries may push off the page. */
export function Confirm({ verb, id, onClose, onDone }: Question & { onClose(): void; onDone(): void }) {
  const { mesh, announce } = useSession()
  const { run, busy, error } = useAction(async (reason: string, allowSecrets: boolean) => {
    const { queued } = await (verb === 'Publish'
      ? mesh.publish(id, { allowSecrets })
      : mesh.retract(id, { reason, allowSecrets }))
    announce(queued ? `${verb}ed here. The mesh will hear of it when you are back online.` : `${verb}ed.`)
    onClose()
    onDone()
  })
  return (
    <Dialog title={`${verb} this lesson?`} onClose={onClose}>
      <Form onSubmit={(field) => run(field('reason'), false)}>
        <p>{QUESTIONS[verb]}</p>
        {verb === 'Retract' && (
          <Field label="Reason (optional)">{(control) => <input {...control} name="reason" />}</Field>
        )}
        <Failure error={error} action={<ShareAnyway error={error} onShare={(field) => run(field('reason'), true)} />} />
        <div class="buttons">
          <button type="button" onClick={onClose}>
            Cancel
          </button>
          <Submit busy={busy} tone={verb === 'Retract' ? 'danger' : 'primary'}>
            {verb}
          </Submit>
        </div>
      </Form>
    </Dialog>
  )
}
