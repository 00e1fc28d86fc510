// Who is behind a peer id, and which peer id a name stands for, for results that have to show it.

import type { Who } from '../api.generated.js'
import type { Mesh } from './mesh.js'

/** The members as they are now. To it, anyone else is a guest. */
export async function directory(mesh: Mesh): Promise<(peerId: string) => Who> {
  const known = new Map<string, Who>()
  for (const { operatorId, agents } of await mesh.members()) {
    for (const { peerId, label } of agents) known.set(peerId, { peerId, operatorId, label })
  }
  return (peerId) => known.get(peerId) ?? { peerId, operatorId: null, label: null }
}

/** Takes a label, a member's name in its profile, or the start of an id. */
export async function wholePeerId(mesh: Mesh, given: string): Promise<string> {
  return (await mesh.resolveAgent(given)).peerId
}
