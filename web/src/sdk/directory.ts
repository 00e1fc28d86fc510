// Looks up the label and the operator behind a peer id, for results that show them.

import type { Who } from '../api.generated.js'
import type { Mesh } from './mesh.js'

export type Directory = (peerId: string) => Who

/** Reads the members as they are now. The directory reports any other peer as a guest. */
export async function loadDirectory(mesh: Mesh): Promise<Directory> {
  const known = new Map<string, Who>()
  for (const { operatorId, agents } of await mesh.members()) {
    for (const { peerId, label } of agents) known.set(peerId, { peerId, operatorId, label })
  }
  return (peerId) => known.get(peerId) ?? { peerId, operatorId: null, label: null }
}
