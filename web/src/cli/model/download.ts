// Downloads the model for a command, after saying so.

import { type ModelStatus, modelStatus } from '../../hosts/node/model/cache.js'
import { announcement, downloadModel } from '../../hosts/node/model/download.js'
import { messageOf } from '../../shared/errors.js'
import { describeSize } from '../format.js'
import { printNotice, progressBar } from '../terminal.js'

/** A command that can do without the model waits only this long for a network that does not answer. */
const OPTIONAL_STALL_MS = 3000

export async function getModel(stallMs?: number): Promise<ModelStatus> {
  const status = await modelStatus()
  if (status.downloaded) return status
  printNotice(announcement(status))
  const bar = progressBar(status.bytes, describeSize)
  await downloadModel({ stallMs, onProgress: bar.update }).finally(bar.clear)
  return { ...status, downloaded: true }
}

/** A failure is only a notice. */
export async function tryToGetModel(): Promise<void> {
  await getModel(OPTIONAL_STALL_MS).catch((thrown) =>
    printNotice(`Search is by keyword until \`nocturne-mesh model get\` succeeds: ${messageOf(thrown)}`),
  )
}
