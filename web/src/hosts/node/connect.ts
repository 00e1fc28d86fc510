// Connects a client to the one node that runs for its home. The process that gets the home's lock hosts the node, and
// the others attach to that host's socket.

import { setTimeout as sleep } from 'node:timers/promises'
import type { OpenOptions } from '../../sdk/options.js'
import type { Connect, PortListener } from '../../sdk/port.js'
import { MeshError } from '../../shared/errors.js'
import { Home } from './home.js'
import { attach } from './socket.js'

export { chooseModel } from './model/choose.js'

/** How long another process may take between getting the lock and answering on the socket. */
const ATTACH_TIMEOUT_MS = 15_000

export function connector(options: OpenOptions): Connect {
  const home = new Home(options)
  let wasOpen = false
  const becomeHost = async (listener: PortListener) => {
    // To make a new identity here would hide the loss, and get in the way of a backup that is being put back.
    if (wasOpen && !home.exists()) throw goneError(home)
    // A process that only attaches loads no SQLite.
    const { tryToHost } = await import('./host.js')
    return tryToHost(home, options, listener)
  }
  return async (listener) => {
    const deadline = Date.now() + ATTACH_TIMEOUT_MS
    while (Date.now() < deadline) {
      const port = (await attach(home, listener)) ?? (await becomeHost(listener))
      if (port) {
        wasOpen = true
        return port
      }
      await sleep(10 + Math.random() * 30)
    }
    throw new MeshError('TIMEOUT', `another process has ${home.path} open and does not answer; resume it or end it`)
  }
}

/** Returns the bytes of a key file that the options name, so that the node can check it against its own key. */
export function suppliedKey(options: OpenOptions): number[] | undefined {
  return options.key ? [...(new Home(options).readKey() ?? [])] : undefined
}

function goneError(home: Home): MeshError {
  const cause = `the home ${home.path} was deleted, moved or replaced while it was open, and has no mesh.db now`
  return new MeshError('STORAGE_FAILED', `${cause}; put it back and try again, or restart to begin a new one`)
}
