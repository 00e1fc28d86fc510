// Opens the node inside a Durable Object: the wasm core, on the object's SQLite and WebSockets.

import { type core, instantiate } from '../../build/wasm/core.js'
import wasm from '../../build/wasm/core.wasm'
import { MeshError, toMeshError } from '../../web/src/shared/errors.js'
import type { Settings } from './settings.js'
import { Sockets } from './sockets.js'
import { ObjectStore } from './store.js'
import { web } from './web.js'

/** Sockets beyond the clients' quota, for servers, newcomers, and clients who are being told that there is no room. */
const SPARE_SOCKETS = 48

export interface RunningNode {
  node: core.Node
  sockets: Sockets
}

/** Returns an instance with a memory and a task queue of its own, so that no object ever runs another's I/O. */
export async function loadCore(): Promise<typeof core> {
  return instantiate(wasm)
}

export async function startNode(
  object: DurableObjectState,
  { Node }: typeof core,
  settings: Settings,
  origin: string,
): Promise<RunningNode> {
  const { ticket, publicUrl = origin, maxConnections, maxStorage, nexusDht, logLevel } = settings
  const sockets = new Sockets(maxConnections + SPARE_SOCKETS)
  const log = (line: string) => {
    console.log(line.replace(/\p{Cc}/gu, ' '))
    // A panic leaves the instance unusable, and a new object has a new one.
    if (line.startsWith('ERROR panicked')) object.abort(line)
  }
  const serving = { addresses: [publicUrl], relays: true, maxConnections, maxStorage, nexusDht }
  const dial = (url: string) => sockets.dial(url)
  const host = { ...serving, store: new ObjectStore(object.storage), dial, web, log, logLevel, defaultLabel: 'edge' }

  const node = await Node.open(host)
  try {
    if (!(await adoptTicket(node, ticket))) return { node, sockets }
  } catch (thrown) {
    await node.close()
    throw thrown
  }
  await node.close()
  return { node: await Node.open(host), sockets }
}

/**
 * Takes on the identity in the ticket, and returns whether the node has to be opened again for that. Once the identity
 * is in the store, the ticket is only compared with it.
 */
async function adoptTicket(node: core.Node, ticket: string | undefined): Promise<boolean> {
  if (!ticket) {
    if (node.isInAMesh()) return false
    const advice = 'deploy with `--secrets-file .dev.vars`, which `nocturne-mesh edge` wrote'
    throw new MeshError('INVALID_REQUEST', `this relay has no identity, because NOCTURNE_TICKET is not set; ${advice}`)
  }
  return node.adopt(ticket).catch((thrown) => {
    const { code, message } = toMeshError(thrown)
    const taken = 'it is not the identity that this relay has. Restore or delete the secret, or deploy under a new name'
    const cause = code === 'INVALID_REQUEST' && node.isInAMesh() ? taken : message
    throw new MeshError(code, `NOCTURNE_TICKET cannot be used: ${cause}`)
  })
}
