import type { Command } from 'commander'
import { addAgentCommands } from './agent.js'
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
import { addTransferCommands } from './transfer.js'
import { addTrustCommands } from './trust.js'
import { addVerifyCommands } from './verify.js'

/** In the order of the help. */
export function addCommands(program: Command): void {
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
  addExamples(program)
}
