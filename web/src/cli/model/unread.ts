// The model reads entries only while a process that has it runs. These keep a command running for that.

import { setTimeout as sleep } from 'node:timers/promises'
import type { SemanticStatus } from '../../api.generated.js'
import type { Mesh } from '../../sdk/mesh.js'
import { count } from '../format.js'
import { printNotice } from '../terminal.js'

const POLL_MS = 50
const AFTER_QUERY_MS = 1000

/**
 * Resolves once the model has read every entry or has failed, or `shouldStop` says so. With no model it gives `null`.
 */
export async function waitUntilRead(
  mesh: Mesh,
  shouldStop: (status: SemanticStatus) => boolean,
): Promise<SemanticStatus | null> {
  while (true) {
    const { semantic } = await mesh.status()
    if (!semantic || semantic.problem || (semantic.ready && semantic.pending === 0) || shouldStop(semantic))
      return semantic
    await sleep(POLL_MS)
  }
}

/** Lets the model catch up a little, so that a memory that only commands use comes to be searched by meaning too. */
export async function readAfterQuery(mesh: Mesh): Promise<void> {
  const deadline = Date.now() + AFTER_QUERY_MS
  const status = await waitUntilRead(mesh, () => Date.now() > deadline)
  if (!status?.pending) return
  const unread = count(status.pending, 'entry', 'entries')
  printNotice(
    `The model has yet to read ${unread}, which only keywords find. \`nocturne-mesh model index\` reads them now.`,
  )
}
