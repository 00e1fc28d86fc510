// One node runs for each home. Whoever gets the home's lock hosts it, and the others attach to that host's socket.

import { setTimeout as sleep } from 'node:timers/promises'
import type { Connect, PortListener } from '../../sdk/client.js'
import type { OpenOptions } from '../../sdk/options.js'
import { MeshError } from '../../shared/errors.js'
import { Home } from './home.js'
import { attach } from './socket.js'

export { builtInModel } from './minilm.js'

/** How long another process may take between getting the lock and answering on the socket. */
const PATIENCE_MS = 15_000

export function connector(options: OpenOptions): Connect {
  const home = new Home(options)
  let wasOpen = false
  const host = async (listener: PortListener) => {
    // To make a new identity here would hide the loss, and get in the way of a backup that is being put back.
    if (wasOpen && !home.exists()) throw goneError(home)
    // A process that only attaches loads neither SQLite nor the wasm.
    const { tryToHost } = await import('./host.js')
    return tryToHost(home, options, listener)
  }
  return async (listener) => {
    const deadline = Date.now() + PATIENCE_MS
    while (Date.now() < deadline) {
      const port = (await attach(home, listener)) ?? (await host(listener))
      if (port) {
        wasOpen = true
        return port
      }
      await sleep(10 + Math.random() * 30)
    }
    throw new MeshError('TIMEOUT', `another process has ${home.path} open and does not answer; resume it or end it`)
  }
}

/** The host reads the key file as it starts. One that is named on attaching has to be checked against the node's. */
export function suppliedKey(options: OpenOptions): number[] | undefined {
  return options.key ? [...(new Home(options).readKey() ?? [])] : undefined
}

function goneError(home: Home): MeshError {
  const cause = `the home ${home.path} was deleted, moved or replaced while it was open, and has no mesh.db now`
  return new MeshError('STORAGE_FAILED', `${cause}; put it back and try again, or restart to begin a new one`)
}
