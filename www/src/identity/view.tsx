// The Identity page: this browser's name, keys and backups.

import { Field, type Fields, Form, Submit } from '../ui/form.js'
import { useAction } from '../ui/hooks.js'
import { Heading } from '../ui/layout.js'
import { Failure } from '../ui/notices.js'
import { useSession } from '../ui/session.js'
import { BackupPanel, ExportPanel, RestorePanel } from './backup-panels.js'
import { OperatorKeyPanel, RecoveryKeyPanel } from './key-panels.js'

export function IdentityView() {
  const { status } = useSession()
  return (
    <>
      <Heading title="Identity">Your keys are in this browser only, and clearing its site data deletes them</Heading>
      <div class="panels">
        {!status.meshId && <RestorePanel />}
        <BackupPanel />
        <DevicePanel />
        <OperatorKeyPanel />
        <RecoveryKeyPanel />
        <ExportPanel />
      </div>
    </>
  )
}

function DevicePanel() {
  const { mesh, status, refreshStatus, announce } = useSession()
  const { run, busy, error } = useAction(async (field: Fields) => {
    await mesh.setLabel(field('label'))
    await refreshStatus()
    announce('Your name is changed, on earlier lessons too.')
  })
  return (
    <section class="card stack">
      <h2>This device</h2>
      <Form onSubmit={run}>
        <Field label="Name">
          {(control) => <input {...control} key={status.label} name="label" required defaultValue={status.label} />}
        </Field>
        <Failure error={error} />
        <div class="buttons start">
          <Submit busy={busy} tone="">
            Change name
          </Submit>
        </div>
      </Form>
      <dl class="ids">
        <dt>Operator</dt>
        <dd>
          <code>{status.operatorId}</code>
        </dd>
        <dt>Agent</dt>
        <dd>
          <code>{status.agentId}</code>
        </dd>
      </dl>
    </section>
  )
}
