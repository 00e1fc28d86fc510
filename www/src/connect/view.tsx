// The page that tells how to connect an agent over MCP.

import { useState } from 'preact/hooks'
import { useAction } from '../ui/hooks.js'
import { Heading } from '../ui/layout.js'
import { Failure, NoMeshNotice } from '../ui/notices.js'
import { useSession } from '../ui/session.js'
import { Snippet } from '../ui/snippet.js'

const CONFIGURATION = JSON.stringify({ mcpServers: { 'nocturne-mesh': { command: 'nocturne-mesh' } } }, null, 2)

export function ConnectView() {
  const { mesh, status } = useSession()
  const [ticket, setTicket] = useState<string>()
  const { run, busy, error } = useAction(async () => setTicket((await mesh.invite({ device: true })).ticket))
  return (
    <>
      <Heading title="Connect an agent">Give any MCP client the mesh as its memory</Heading>
      {!status.meshId && <NoMeshNotice />}
      <ol class="steps">
        <li class="card stack">
          <h2>Install the package</h2>
          <p class="muted">
            It needs Node 20 or later. It is on no registry: <code>cargo xtask dist</code> builds the file, and whoever
            runs this server has it.
          </p>
          <Snippet name="the install command" text="npm install --global ./nocturne-mesh-*.tgz" />
        </li>
        {status.meshId && (
          <li class="card stack">
            <h2>Join as your device</h2>
            <p class="muted">
              Run this on the agent's machine while this tab is open. The invitation in it works once.
            </p>
            <Failure error={error} />
            {ticket ? (
              <Snippet name="the join command" text={`nocturne-mesh join ${ticket}`} />
            ) : (
              <div class="buttons start">
                <button type="button" class="primary" aria-busy={busy} onClick={run}>
                  Create the command
                </button>
              </div>
            )}
          </li>
        )}
        <li class="card stack">
          <h2>Add it to your agent</h2>
          <p class="muted">
            In place of <code>claude-code</code>, it also takes <code>claude-desktop</code>, <code>cursor</code>,{' '}
            <code>vscode</code> or <code>codex</code>.
          </p>
          <Snippet name="the command that adds it" text="nocturne-mesh install claude-code" />
          <p class="muted">
            For another agent, paste this into its MCP configuration. If it cannot find the command,{' '}
            <code>nocturne-mesh config</code> prints the same with whole paths.
          </p>
          <Snippet name="the MCP configuration" text={CONFIGURATION} />
        </li>
      </ol>
    </>
  )
}
