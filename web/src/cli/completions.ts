import tab from '@bomb.sh/tab/commander'
import type { Command } from 'commander'

/** After all other commands, since it reads them. The script that it prints calls the hidden `complete` at each Tab. */
export function addCompletionsCommand(program: Command): void {
  program.commandsGroup('Shell:')
  tab(program, { completionCommandName: 'completions' })
  program.commands
    .find((command) => command.name() === 'completions')
    ?.description('print the script that completes commands in a shell')
}
