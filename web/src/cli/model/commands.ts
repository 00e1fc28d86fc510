// The commands of the group `model`.

import type { Command } from 'commander'
import { type ModelStatus, modelStatus } from '../../hosts/node/model/cache.js'
import { MeshError } from '../../shared/errors.js'
import { printer, withMesh } from '../context.js'
import { type ProgressBar, progressBar } from '../terminal.js'
import { getModel } from './download.js'
import { waitUntilRead } from './unread.js'

export function addModelCommands(program: Command): void {
  const model = program.commandsGroup('Agent:').command('model').description('the model for search by meaning')

  model
    .command('get')
    .description('download it to the cache folder, unless it is there')
    .action(async (_, command) => printer(command)(await getModel(), describeModel))

  model
    .command('status')
    .description('say whether it is in the cache folder')
    .action(async (_, command) => printer(command)(await modelStatus(), describeModel))

  model
    .command('index')
    .description('have it read your entries now, which an MCP server or `serve` does in the background')
    .action((_, command) =>
      withMesh(command, async (mesh, print) => {
        let total = 0
        let bar: ProgressBar | undefined
        const status = await waitUntilRead(mesh, ({ ready, pending }) => {
          total ||= pending
          if (ready) bar ??= progressBar(total)
          bar?.update(Math.max(total - pending, 0))
          return false
        })
        bar?.clear()
        if (status?.problem) throw new MeshError(status.problem.code, status.problem.message)
        if (!status) {
          const advice = "add --semantic, which downloads it if need be, and replaces another model's vectors"
          throw new MeshError('INVALID_REQUEST', `the model is not in use for this home; ${advice}`)
        }
        print(status, () => 'The model has read every entry.')
      }),
    )
}

function describeModel({ model, folder, downloaded }: ModelStatus): string {
  return downloaded
    ? `${model} is in ${folder}`
    : `${model} is not in ${folder}. To download it: nocturne-mesh model get`
}
