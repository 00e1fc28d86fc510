// Makes sure that no option of a command is misread, or silently has no effect.

import type { Command } from 'commander'
import { readList, spellsNoValue } from '../shared/literals.js'
import type { GlobalOptions } from './context.js'
import { printNotice } from './terminal.js'

/** These commands write down how to start the MCP server, and open no node themselves. */
const LAUNCH_COMMANDS = ['config', 'install']
/** These options take a name or an id, so `None` is how a model says that it has none to give. */
const NAMING_OPTIONS = ['domain', 'cursor', 'supersedes', 'task', 'topic', 'replyTo', 'before']

/** Call this once all commands have been added. */
export function checkOptions(program: Command): void {
  listOptionsAfterErrors(program)
  program.hook('preAction', (_, command) => {
    if (command === program) return
    readValuesGivenAsText(command)
    const { domain, supersedes } = command.opts()
    if (command.name() === 'contribute' && domain === undefined && supersedes === undefined) {
      command.error('error: give --domain, such as git or go/concurrency; only a correction may leave it out')
    }
    const { tools, allowSecrets } = program.opts<GlobalOptions>()
    const writesLaunch = LAUNCH_COMMANDS.includes(command.name())
    if (tools && !writesLaunch) printNotice('Ignored: --tools. It is for the MCP server, `config` and `install`.')
    if (allowSecrets && writesLaunch) printNotice('Ignored: --allow-secrets. The MCP server never takes it.')
  })
}

function listOptionsAfterErrors(command: Command): void {
  const flags = command.options.filter((option) => !option.hidden).map((option) => option.long)
  const own = flags.length > 0 ? `Its options are ${flags.join(', ')}. ` : ''
  command.showHelpAfterError(`${own}Add --help to see what it takes.`)
  for (const subcommand of command.commands) listOptionsAfterErrors(subcommand)
}

function readValuesGivenAsText(command: Command): void {
  for (const name of NAMING_OPTIONS) {
    const value: unknown = command.getOptionValue(name)
    if (typeof value === 'string' && value !== '' && spellsNoValue(value)) command.setOptionValue(name, undefined)
  }
  // The option is repeated for each source, and not split, because a URL may have a comma in it.
  const sources: string[] | undefined = command.getOptionValue('sources')
  if (sources) {
    const items = sources.flatMap((source) => readList(source, /\n/))
    command.setOptionValue('sources', items)
  }
}
