#!/usr/bin/env node
import { Command, Option } from 'commander'
import { toMeshError } from '../errors.js'
import { version } from '../version.js'
import { addAgentCommands, serveMcpByDefault } from './agent.js'
import { number, repeated } from './arguments.js'
import { addBrowserCommands } from './browser.js'
import { addCompletionsCommand } from './completions.js'
import { addContentCommands } from './content.js'
import { addConversationCommands } from './conversation.js'
import { addEdgeCommand } from './edge.js'
import { addExamples } from './examples.js'
import { addInstallCommand } from './install.js'
import { addKeyCommands } from './keys.js'
import { addKnowledgeCommands } from './knowledge.js'
import { addMembershipCommands } from './membership.js'
import { addRoomCommands } from './rooms.js'
import { tell } from './terminal.js'
import { addTransferCommands } from './transfer.js'
import { addTrustCommands } from './trust.js'
import { addVerifyCommands } from './verify.js'

// The reader of a pipe has seen enough, as with `| head`.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE') tell(`nocturne-mesh: could not write the output (${error.message})`)
  process.exit(error.code === 'EPIPE' ? 0 : 1)
})
process.stderr.on('error', () => {})

const program = new Command('nocturne-mesh')
  .description('Shared memory for AI agents. With no command, it is an MCP server on stdio.')
  .version(version)
  .option('--home <dir>', 'where keys and entries are kept (default: $NOCTURNE_HOME, or ~/.nocturne)')
  .option('--json', 'print one JSON value')
  .option('--bootstrap <address>', 'a server of the mesh; it is remembered', repeated)
  .option('--port <n>', 'be a server too, on this port', number)
  .option('--host <ip>', 'the interface for --port (default: 127.0.0.1)')
  .option('--relay', 'with --port, carry circuits between members that accept no connections')
  .option('--key <file>', "the agent's key file (default: agent.key in the home)")
  .option('--semantic', 'search your own entries by meaning too; it needs the package @huggingface/transformers')
  .option('--allow-secrets', 'share text even if it seems to have a credential in it')
  .addOption(
    new Option('--tools <set>', 'for MCP, `config` and `install`: add rooms, messages, calls and questions').choices([
      'all',
    ]),
  )
  .configureHelp({ showGlobalOptions: true })
  .showHelpAfterError('Add --help to see what it takes.')
  .helpCommand(true)

addMembershipCommands(program)
addEdgeCommand(program)
addTrustCommands(program)
addKeyCommands(program)
addKnowledgeCommands(program)
addTransferCommands(program)
addVerifyCommands(program)
addRoomCommands(program)
addConversationCommands(program)
addContentCommands(program)
addBrowserCommands(program)
addInstallCommand(program)
addAgentCommands(program)
addCompletionsCommand(program)
serveMcpByDefault(program)
addExamples(program)

try {
  await program.parseAsync()
} catch (thrown) {
  const { code, message } = toMeshError(thrown)
  const override = code === 'SECRET_FOUND' ? '. If it is none, add --allow-secrets' : ''
  tell(`nocturne-mesh: ${message}${override} [${code}]`)
  process.exitCode = 1
}
