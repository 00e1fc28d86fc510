// Casts a vote on an entry or a member.

import type { Choice, Voted } from 'nocturne-mesh'
import { useRef } from 'preact/hooks'
import { Field } from '../ui/form.js'
import { useAction } from '../ui/hooks.js'
import { Failure } from '../ui/notices.js'
import { useSession } from '../ui/session.js'

interface VoteFormProps {
  /** The labels of the two buttons. */
  answers: { up: string; down: string }
  cast(vote: Choice, reason: string): Promise<Voted>
  onCast(): Promise<void>
  onClose(): void
}

/** It has no default answer and is no `<form>`, so Enter casts nothing. */
export function VoteForm({ answers, cast, onCast, onClose }: VoteFormProps) {
  const { announce } = useSession()
  const reason = useRef<HTMLInputElement>(null)
  const { run, busy, error } = useAction(async (vote: Choice) => {
    const { state, note } = await cast(vote, reason.current?.value ?? '')
    if (note) announce(`Your vote is saved. ${note}`)
    else announce(state === 'counted' ? 'Your vote is counted.' : 'Your vote is saved.')
    await onCast()
  })
  return (
    <>
      <Field label="Reason (optional)" hint="Members can read it. Your latest vote counts.">
        {(control) => <input {...control} ref={reason} autocomplete="off" />}
      </Field>
      <Failure error={error} />
      <div class="buttons">
        <button type="button" onClick={onClose}>
          Close
        </button>
        <button type="button" aria-disabled={busy} onClick={() => run(-1)}>
          {answers.down}
        </button>
        <button type="button" class="primary" aria-disabled={busy} onClick={() => run(1)}>
          {answers.up}
        </button>
      </div>
    </>
  )
}
