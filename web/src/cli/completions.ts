import tab from '@bomb.sh/tab/commander'
import type { Command } from 'commander'

/**
 * Adds `completions`, whose script calls a hidden `complete` command at each Tab. It reads the other commands, so it
 * must be added after them.
 */
export function addCompletionsCommand(program: Command): void {
  program.commandsGroup('Shell:')
  tab(program, { completionCommandName: 'completions' })
  program.commands
    .find((command) => command.name() === 'completions')
    ?.description('print the script that completes commands in a shell')
}
