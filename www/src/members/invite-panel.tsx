// Makes an invitation for a person, or for another device of the user's.

import { useState } from 'preact/hooks'
import { useAction } from '../ui/hooks.js'
import { Failure } from '../ui/notices.js'
import { useSession } from '../ui/session.js'
import { Snippet } from '../ui/snippet.js'

export function InvitePanel() {
  const { mesh } = useSession()
  const [made, setMade] = useState<{ device: boolean; link: string; used: boolean }>()
  const { run, error } = useAction(async (device: boolean) => {
    const { ticket, link } = await mesh.invite({ device })
    setMade({ device, link, used: false })
    const markUsed = () => setMade((shown) => (shown?.link === link ? { ...shown, used: true } : shown))
    mesh.awaitRedemption(ticket).then(markUsed, () => {})
  })
  return (
    <section class="card stack" aria-label="Invitations">
      <div>
        <h2>Invite</h2>
        <p class="muted">
          A person joins on your word, and can read all that is shared. Another device of yours joins as you.
        </p>
      </div>
      <div class="buttons start">
        <button type="button" class="primary" onClick={() => run(false)}>
          Invite a person
        </button>
        <button type="button" onClick={() => run(true)}>
          Add another device
        </button>
      </div>
      <Failure error={error} />
      {made && !made.used && <Snippet name="the invitation link" text={made.link} />}
      {made && (
        <p class="muted" role="status">
          {made.used
            ? 'The invitation has been used.'
            : `${made.device ? 'Open this link on the other device' : 'Send this link to one person'}. It works once, within seven days, and only while a tab of yours is open.`}
        </p>
      )}
    </section>
  )
}
