#!/usr/bin/env node
// The entry point of `nocturne-mesh`. With a command it runs that, and with none it serves MCP on stdio.

import { Command, Option } from 'commander'
import { version } from '../hosts/node/version.js'
import { toMeshError } from '../shared/errors.js'
import { number, repeated } from './arguments.js'
import { type GlobalOptions, openOptions, stopSignal } from './context.js'
import { printNotice } from './terminal.js'

// EPIPE is no failure: the reader of the pipe has seen enough, as with `| head`.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE') printNotice(`nocturne-mesh: could not write the output (${error.message})`)
  process.exit(error.code === 'EPIPE' ? 0 : 1)
})
process.stderr.on('error', () => {})

const programWithoutCommands = () =>
  new Command('nocturne-mesh')
    .description('Shared memory for AI agents. With no command, it is an MCP server on stdio.')
    .version(version)
    .option('--home <dir>', 'where keys and entries are kept (default: $NOCTURNE_HOME, or ~/.nocturne)')
    .option('--json', 'print one JSON value')
    .option('--bootstrap <address>', 'a server of the mesh; it is remembered', repeated)
    .option('--port <n>', 'be a server too, on this port', number)
    .option('--host <ip>', 'the interface for --port (default: 127.0.0.1)')
    .option(
      '--insecure-dashboard',
      "serve the dashboard over plain HTTP beyond this machine, where anyone on the network can take a browser's keys",
    )
    .option('--relay', 'with --port, carry circuits between members that accept no connections')
    .option('--key <file>', "the agent's key file (default: agent.key in the home)")
    .option('--semantic', 'search your own entries by meaning too, and download the model if need be')
    .option('--no-semantic', 'do not use or download the model (default: use it if it has been downloaded)')
    .option('--allow-secrets', 'share text even if it seems to have a credential in it')
    .addOption(
      new Option('--tools <set>', 'for MCP, `config` and `install`: add rooms, messages, calls and questions').choices([
        'all',
      ]),
    )
    .configureHelp({ showGlobalOptions: true })
    .showHelpAfterError('Add --help to see what it takes.')
    .helpCommand(true)

// An agent starts the MCP server with options alone, and need not wait for the commands to load.
const { operands, unknown } = programWithoutCommands().parseOptions(process.argv.slice(2))
const program = programWithoutCommands()
if (operands.length + unknown.length > 0) {
  const [{ addCommands }, { checkOptions }] = await Promise.all([import('./commands.js'), import('./option-checks.js')])
  addCommands(program)
  checkOptions(program)
}

// This comes after the commands, or they would inherit its excess arguments.
program.allowExcessArguments().action(async (options: GlobalOptions) => {
  if (program.args[0] !== undefined) program.error(`error: unknown command '${program.args[0]}'`)
  if (process.stdin.isTTY) printNotice('Serving MCP on stdio. For the commands, press Ctrl-C and add --help.')
  const { serveMcp } = await import('../mcp/server.js')
  await serveMcp(openOptions(program), options.tools, stopSignal())
})

try {
  await program.parseAsync()
} catch (thrown) {
  const { code, message } = toMeshError(thrown)
  const override = code === 'SECRET_FOUND' ? '. If it is none, add --allow-secrets' : ''
  printNotice(`nocturne-mesh: ${message}${override} [${code}]`)
  process.exitCode = 1
}
