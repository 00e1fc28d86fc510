// The command `install`, which adds the MCP server to an agent application's configuration file.

import type { Command } from 'commander'
import { resolveUserPath } from '../../hosts/node/paths.js'
import { AGENT_APPS, type AgentApp, findAgentApp } from '../../install/agent-apps.js'
import type { Installation } from '../../install/install.js'
import { launchOf, SERVER_NAME } from '../../install/launch.js'
import { type GlobalOptions, printer } from '../context.js'
import { tryToGetModel } from '../model/download.js'

interface InstallOptions extends GlobalOptions {
  file?: string
  dryRun?: boolean
  undo?: boolean
}

const WORDING = {
  added: { done: 'Added', planned: 'Would add', preposition: 'to' },
  updated: { done: 'Updated', planned: 'Would update', preposition: 'in' },
  removed: { done: 'Removed', planned: 'Would remove', preposition: 'from' },
}

export function addInstallCommand(program: Command): void {
  program
    .commandsGroup('Agent:')
    .command('install')
    .description("add this MCP server to your agent's configuration, and download the model for search by meaning")
    .argument('<host...>', `one of ${AGENT_APPS.map(({ id }) => id).join(', ')}`)
    .option('--dry-run', 'show the change, and write nothing')
    .option('--undo', 'take the server out again; its memory stays')
    .option('--file <path>', "edit this file, such as a project's, instead of the user's")
    .action(async (words: string[], _, command: Command) => {
      const { file, dryRun = false, undo, ...options } = command.optsWithGlobals<InstallOptions>()
      const app = findAgentApp(words.join(' '))
      const { install } = await import('../../install/install.js')
      const installation = install(app, resolveUserPath(file ?? app.file()), undo ? null : launchOf(options), dryRun)
      printer(command)(installation, () => describeInstallation(app, installation))
      if (!dryRun && !undo && options.semantic !== false) await tryToGetModel()
    })
}

function describeInstallation(app: AgentApp, { file, change, dryRun, before, after }: Installation): string {
  if (change === 'none') return `Nothing to change: ${SERVER_NAME} is ${after ? 'already' : 'not'} in ${file}.`
  const { done, planned, preposition } = WORDING[change]
  const marked = (mark: string, entry: string | null) => entry?.split('\n').map((line) => `${mark} ${line}`) ?? []
  const undo = change === 'added' ? ' To take it out, repeat this with --undo.' : ''
  return [
    `${dryRun ? planned : done} ${SERVER_NAME} ${preposition} ${file}`,
    '',
    ...marked('-', before),
    ...marked('+', after),
    '',
    dryRun ? 'Nothing was written.' : `Restart ${app.name} for it to take effect.${undo}`,
  ].join('\n')
}
