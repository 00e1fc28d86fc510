// The commands `config` and `serve`.

import type { Command } from 'commander'
import { launchOf, SERVER_NAME } from '../../install/launch.js'
import { type GlobalOptions, stopSignal, withMesh } from '../context.js'
import { describeStatus } from '../membership/describe.js'
import { printJson, printText } from '../terminal.js'

export function addAgentCommands(program: Command): void {
  program.commandsGroup('Agent:')

  program
    .command('config')
    .description('print the MCP configuration to give your agent')
    .action((_, command: Command) => {
      const options = command.optsWithGlobals<GlobalOptions>()
      const config = { mcpServers: { [SERVER_NAME]: launchOf(options) } }
      if (options.json) printJson(config)
      else printText(JSON.stringify(config, null, 2))
    })

  program
    .command('serve')
    .description('run the node alone, to send what is queued, answer invitations or, with --port, hold entries')
    .action((_, command) =>
      withMesh(command, async (mesh, print) => {
        const failed = new Promise<never>((_, reject) => mesh.on('error', reject))
        const stopped = stopSignal()
        print(await mesh.status(), (status) => `${describeStatus(status)}\n\nRunning. Stop with Ctrl-C.`)
        await Promise.race([stopped, failed])
      }),
    )
}
