// The list of all commands. Each folder beside this file declares those of one subject, and formats their output.

import type { Command } from 'commander'
import { addAgentCommands } from './agent/commands.js'
import { addInstallCommand } from './agent/install.js'
import { addBrowserCommands } from './browser/commands.js'
import { addCompletionsCommand } from './completions.js'
import { addContentCommands } from './content/commands.js'
import { addEdgeCommand } from './edge/commands.js'
import { addExamples } from './examples.js'
import { addKnowledgeCommands } from './knowledge/commands.js'
import { addConversationCommands } from './live/conversation.js'
import { addRoomCommands } from './live/rooms.js'
import { addMembershipCommands } from './membership/commands.js'
import { addModelCommands } from './model/commands.js'
import { addTransferCommands } from './transfer/commands.js'
import { addTrustCommands } from './trust/commands.js'
import { addKeyCommands } from './trust/keys.js'
import { addVoteCommands } from './votes/commands.js'

/** Adds every command, in the order in which the help lists them. */
export function addCommands(program: Command): void {
  addMembershipCommands(program)
  addEdgeCommand(program)
  addTrustCommands(program)
  addKeyCommands(program)
  addKnowledgeCommands(program)
  addTransferCommands(program)
  addVoteCommands(program)
  addRoomCommands(program)
  addConversationCommands(program)
  addContentCommands(program)
  addBrowserCommands(program)
  addInstallCommand(program)
  addAgentCommands(program)
  addModelCommands(program)
  addCompletionsCommand(program)
  addExamples(program)
}
