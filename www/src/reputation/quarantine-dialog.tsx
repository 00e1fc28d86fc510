// Votes on putting a member in quarantine, or on reinstating one.

import type { Case } from 'nocturne-mesh'
import { Dialog } from '../ui/dialog.js'
import type { NameOf } from '../ui/operator-names.js'
import { useSession } from '../ui/session.js'
import { VoteForm } from '../votes/vote-form.js'
import { VoteList } from '../votes/vote-list.js'

/** It is fixed when the dialog opens, so that the buttons keep their meaning if the vote passes meanwhile. */
export interface Proposal {
  id: string
  verb: 'Quarantine' | 'Reinstate'
}

interface QuarantineDialogProps extends Proposal {
  openCase?: Case
  name: NameOf
  onCast(): Promise<void>
  onClose(): void
}

export function QuarantineDialog({ id, verb, openCase, name, onCast, onClose }: QuarantineDialogProps) {
  const { mesh } = useSession()
  const method = verb === 'Quarantine' ? 'quarantine' : 'reinstate'
  const hasPassed = (openCase?.quarantined ?? false) === (method === 'quarantine')
  return (
    <Dialog title={`${verb} ${name(id)}?`} onClose={onClose}>
      <div class="stack">
        <p class="effect" role="status">
          {hasPassed
            ? 'The vote has passed.'
            : 'In quarantine a member is refused by every server, and its lessons and votes are hidden. Starting or ' +
              'ending one takes two members, two thirds of the weight that votes, and a third of all weight.'}
        </p>
        {openCase && !hasPassed && <VoteList {...openCase} name={name} />}
        <VoteForm
          answers={{ up: `Vote to ${method}`, down: 'Vote against' }}
          cast={(vote, reason) => mesh[method](id, { vote, reason })}
          onCast={onCast}
          onClose={onClose}
        />
      </div>
    </Dialog>
  )
}
