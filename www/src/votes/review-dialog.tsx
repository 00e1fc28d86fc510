// Shows an entry's text, level, votes and corrections, and lets the user vote on it.

import type { Entry, Provenance } from 'nocturne-mesh'
import { useCallback, useState } from 'preact/hooks'
import { Dialog } from '../ui/dialog.js'
import { download } from '../ui/files.js'
import { count, fromNow } from '../ui/format.js'
import { useLoaded, useRefresh } from '../ui/hooks.js'
import { Markdown } from '../ui/markdown.js'
import { Failure, Loading, Notice } from '../ui/notices.js'
import { useNames } from '../ui/operator-names.js'
import { useSession } from '../ui/session.js'
import { VoteForm } from './vote-form.js'
import { VoteList } from './vote-list.js'

/** A pending vote is polled, since no event says that it was sealed or revealed. */
const POLL_INTERVAL_MS = 4000

/** Following a link to a correction shows that entry in the same dialog. */
export function ReviewDialog({ id: firstId, onClose }: { id: string; onClose(): void }) {
  const [id, setId] = useState(firstId)
  return (
    <Dialog title="Votes and history" onClose={onClose}>
      <EntryReview key={id} id={id} onOpen={setId} onClose={onClose} />
    </Dialog>
  )
}

function EntryReview({ id, onOpen, onClose }: { id: string; onOpen(id: string): void; onClose(): void }) {
  const { mesh, status } = useSession()
  const name = useNames()
  const load = useCallback(async () => {
    const provenance = await mesh.provenance(id)
    const entry = await mesh.get(id)
    return entry && provenance && { entry, provenance }
  }, [mesh, id])
  const { value, error, reload } = useLoaded(load)
  useRefresh(mesh, reload, ['tally', 'retracted'], value?.provenance.pending ? POLL_INTERVAL_MS : undefined)
  const mayVote = value && status.member && value.entry.author.operatorId !== status.operatorId

  return (
    <div class="stack">
      <Failure error={error} />
      {value === undefined && !error && <Loading>Asking its holders…</Loading>}
      {value === null && <Notice tone="warning">This lesson was retracted, or has expired.</Notice>}
      {value && (
        <>
          <Quote entry={value.entry} />
          {value.entry.visibility === 'private' ? (
            <p>Nobody can vote on a private lesson.</p>
          ) : (
            <LevelProgress {...value} />
          )}
          <VoteList {...value.provenance} name={name} />
          <History {...value} onOpen={onOpen} />
        </>
      )}
      {mayVote ? (
        <VoteForm
          answers={{ up: 'It is right', down: 'It is wrong' }}
          cast={(vote, reason) => mesh.vote(id, vote, { reason })}
          onCast={reload}
          onClose={onClose}
        />
      ) : (
        <div class="buttons">
          <button type="button" onClick={onClose}>
            Close
          </button>
        </div>
      )}
    </div>
  )
}

function Quote({ entry: { title, content, author, domain, createdAt } }: { entry: Entry }) {
  return (
    <section class="quote" aria-label="The lesson">
      {title && <strong dir="auto">{title}</strong>}
      <Markdown text={content} />
      <small>
        Signed by <bdi>{author.label}</bdi> in <bdi>{domain}</bdi>, {fromNow(createdAt)}
      </small>
    </section>
  )
}

function LevelProgress({ entry, provenance }: { entry: Entry; provenance: Provenance }) {
  const { votersMedium, votersHigh } = provenance
  const { level, disputed, confidence, verifiedBy } = entry
  const next = level === 'low' ? 'medium' : 'high'
  const needed = level === 'low' ? votersMedium : votersHigh
  const missing = needed - verifiedBy.length
  const lack = missing > 0 ? `${count(missing, 'more vote')} for it` : 'more of the weight on its side'
  return (
    <div class="progress">
      <p>
        <strong>{disputed ? 'Disputed' : `Level: ${level}`}</strong>{' '}
        <span class="muted">
          Confidence {Math.round(100 * confidence)}%.{level !== 'high' && ` For ${next} it needs ${lack}.`}
        </span>
      </p>
      <progress
        class={disputed ? 'disputed' : undefined}
        aria-label="Votes for it, toward high"
        max={votersHigh}
        value={verifiedBy.length}
      />
      {entry.supersedes && (
        <small>This is a correction, so votes on it also decide whether it replaces the earlier lesson.</small>
      )}
    </div>
  )
}

function History({ entry, provenance, onOpen }: { entry: Entry; provenance: Provenance; onOpen(id: string): void }) {
  const { corrections, tallies } = provenance
  const links = corrections.map((id) => ({
    id,
    relation: id === entry.supersededBy ? 'Replaced by' : 'Correction offered:',
  }))
  if (entry.supersedes) links.unshift({ id: entry.supersedes, relation: 'Corrects' })
  const save = () => download(`tallies-${entry.id.slice(0, 8)}.json`, JSON.stringify(tallies))
  if (links.length + tallies.length === 0) return null
  return (
    <p class="history">
      {links.map(({ relation, id }) => (
        <button key={id} type="button" class="quiet" onClick={() => onOpen(id)}>
          {relation} <code>{id.slice(0, 8)}</code>
        </button>
      ))}
      {tallies.length > 0 && (
        <button type="button" class="quiet" onClick={save}>
          Download {count(tallies.length, 'signed tally', 'signed tallies')}
        </button>
      )}
    </p>
  )
}
