// The commands `dashboard` and `worker`.

import { cpSync, readdirSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import type { Command } from 'commander'
import { onDisk } from '../../hosts/node/disk.js'
import { resolveUserPath } from '../../hosts/node/paths.js'
import { loadCore } from '../../hosts/node/wasm.js'
import { toMeshError } from '../../shared/errors.js'
import { type GlobalOptions, printer, stopSignal, withMesh } from '../context.js'
import { printNotice } from '../terminal.js'

/** A browser keeps its identity by origin, so the port should be the same each time. */
const DASHBOARD_PORT = 9091

export function addBrowserCommands(program: Command): void {
  program.commandsGroup('Browser:')

  program
    .command('dashboard')
    .description(
      `serve the dashboard on --port (default: ${DASHBOARD_PORT}), with a link that adds a browser as your device`,
    )
    .action(async (_, command: Command) => {
      const { port = DASHBOARD_PORT, host, insecureDashboard } = command.optsWithGlobals<GlobalOptions>()
      const { WebSockets } = await import('../../hosts/node/websockets.js')
      const routes = loadCore()
      const server = new WebSockets()
      const url = `http://${(await server.listen(port, host, insecureDashboard))[0]}`
      server.route(routes)
      const stopped = stopSignal()
      // These options are for the dashboard here, so they must not make the node a server.
      for (const name of ['port', 'host', 'insecureDashboard']) program.setOptionValue(name, undefined)
      await withMesh(command, async (mesh, print) => {
        const invite = await mesh.invite({ device: true }).catch((thrown) => {
          printNotice(
            `The link has no invitation, so the browser will be a memory of its own: ${toMeshError(thrown).message}`,
          )
        })
        const link = invite ? `${url}/#join=${invite.ticket}` : url
        print({ url, link }, () => `Open the dashboard:\n\n  ${link}\n\nStop with Ctrl-C.`)
        await stopped
      }).finally(() => server.close())
    })

  program
    .command('worker')
    .description('write the files that the SDK needs in a browser')
    .requiredOption('--out <folder>', 'a folder that your site serves at its root, such as public')
    .action(({ out }: { out: string }, command: Command) => {
      const source = fileURLToPath(new URL('../../../browser', import.meta.url))
      onDisk(`write to ${out}`, () => cpSync(source, resolveUserPath(out), { recursive: true }))
      printer(command)({ files: readdirSync(source) }, ({ files }) => `Wrote ${files.join(', ')} to ${out}.`)
    })
}
