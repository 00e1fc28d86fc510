import type { Mesh } from '../sdk/mesh.js'
import { tell } from './terminal.js'

/** For a command whose result does not say whether a server has taken what it sent. */
export async function tellIfQueued(mesh: Mesh): Promise<void> {
  const { outbox, problem } = await mesh.status()
  if (outbox > 0 && problem) tell(`It is queued, to be sent when this node next reaches a server: ${problem.message}`)
}
