// One entry under review: its text, how far it is verified and by whom, its corrections, and the ballot.

import type { Entry, Provenance } from 'nocturne-mesh'
import { useCallback, useState } from 'preact/hooks'
import { count, fromNow } from '../format.js'
import { useLoaded, useRefresh, useSession } from '../mesh.js'
import { Dialog, download } from '../parts/controls.js'
import { Markdown } from '../parts/markdown.js'
import { Failure, Loading, Notice } from '../parts/notices.js'
import { useNames } from './names.js'
import { Ballot, Votes } from './votes.js'

/** While a vote is pending, since no event says that it was sealed or revealed. */
const REFRESH_MS = 4000

export function Review({ id: first, onClose }: { id: string; onClose(): void }) {
  const [id, setId] = useState(first)
  return (
    <Dialog title="Votes and history" onClose={onClose}>
      <Reviewed key={id} id={id} onOpen={setId} onClose={onClose} />
    </Dialog>
  )
}

function Reviewed({ id, onOpen, onClose }: { id: string; onOpen(id: string): void; onClose(): void }) {
  const { mesh, status } = useSession()
  const name = useNames()
  const load = useCallback(async () => {
    const [provenance, entry] = [await mesh.provenance(id), await mesh.get(id)]
    return entry && provenance && { entry, provenance }
  }, [mesh, id])
  const { value, error, reload } = useLoaded(load)
  useRefresh(mesh, reload, ['tally', 'retracted'], value?.provenance.pending ? REFRESH_MS : undefined)
  const mayVote = value && status.member && value.entry.author.operatorId !== status.operatorId

  return (
    <div class="stack">
      <Failure error={error} />
      {value === undefined && !error && <Loading>Asking its holders…</Loading>}
      {value === null && <Notice tone="warning">This lesson was retracted, or has expired.</Notice>}
      {value && (
        <>
          <Quote entry={value.entry} />
          {value.entry.visibility === 'private' ? <p>Nobody can vote on a private lesson.</p> : <Progress {...value} />}
          <Votes {...value.provenance} name={name} />
          <History {...value} onOpen={onOpen} />
        </>
      )}
      {mayVote ? (
        <Ballot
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

function Progress({ entry, provenance }: { entry: Entry; provenance: Provenance }) {
  const { votersMedium, votersHigh } = provenance
  const { level, disputed, confidence, verifiedBy } = entry
  const [next, needed] = level === 'low' ? ['medium', votersMedium] : ['high', votersHigh]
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
  const links = [
    ...(entry.supersedes ? [['Corrects', entry.supersedes] as const] : []),
    ...corrections.map((id) => [id === entry.supersededBy ? 'Replaced by' : 'Correction offered:', id] as const),
  ]
  const save = () => download(`tallies-${entry.id.slice(0, 8)}.json`, JSON.stringify(tallies))
  if (links.length + tallies.length === 0) return null
  return (
    <p class="history">
      {links.map(([relation, id]) => (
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
