// One entry in a list.

import type { Entry, Level } from 'nocturne-mesh'
import { useState } from 'preact/hooks'
import { DEFAULT_ENTRY_TYPE } from '../../../web/src/api.generated.js'
import { shortId } from '../../../web/src/shared/display.js'
import { Avatar } from '../ui/avatar.js'
import { fromNow, safeUrl } from '../ui/format.js'
import { Icon } from '../ui/icon.js'
import { ExternalLink, Markdown } from '../ui/markdown.js'
import { useSession } from '../ui/session.js'
import { Snippet } from '../ui/snippet.js'
import type { EntryAction } from './confirm-dialog.js'

const LEVEL_MEANINGS: Record<Level, string> = {
  low: 'Signed by its author, and not yet confirmed by other members',
  medium: 'Confirmed by other members',
  high: 'Confirmed by many other members',
}
/** Longer entries start folded. */
const FOLD_PAST = { characters: 520, lines: 12 }

interface Props {
  entry: Entry
  onDomain(domain: string): void
  onAction(action: EntryAction): void
  onReview(id: string): void
}

export function EntryCard({ entry, onDomain, onAction, onReview }: Props) {
  const { author, content, passage } = entry
  const isLong = content.length > FOLD_PAST.characters || content.split('\n').length > FOLD_PAST.lines
  const [unfolded, setUnfolded] = useState(false)
  const unfoldLabel = passage ? 'Show the whole lesson' : 'Show more'
  const [showsId, setShowsId] = useState(false)
  return (
    <article class="card entry" aria-label={entry.title ?? `A lesson in ${entry.domain}`}>
      <div class="labels">
        <button type="button" class="domain" title={`Show only ${entry.domain}`} onClick={() => onDomain(entry.domain)}>
          <bdi>{entry.domain}</bdi>
        </button>
        {entry.type !== DEFAULT_ENTRY_TYPE && <bdi class="badge">{entry.type}</bdi>}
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
          {unfolded ? 'Show less' : unfoldLabel}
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
          title={LEVEL_MEANINGS[entry.level]}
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
        <Actions entry={entry} onAction={onAction} onReview={onReview} />
      </footer>
      {showsId && <Snippet name="the id" text={entry.id} />}
    </article>
  )
}

/** Shows the part that matched a search. It is not rendered as Markdown, since it may begin inside a list or code. */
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

function Actions({ entry, onAction, onReview }: Omit<Props, 'onDomain'>) {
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
        <button type="button" class="quiet" onClick={() => onAction({ verb: 'Publish', id: entry.id })}>
          Publish
        </button>
      )}
      <button type="button" class="quiet" onClick={() => onAction({ verb: 'Retract', id: entry.id })}>
        Retract
      </button>
    </div>
  )
}
