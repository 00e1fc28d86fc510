// Runs a home's node in this process: the wasm core, on SQLite and WebSockets, with a socket for other processes.

import type { Port, PortListener } from '../client.js'
import { messageOf } from '../errors.js'
import type { OpenOptions } from '../options.js'
import type { Home } from './home.js'
import { defaultLabel } from './label.js'
import { log, logLevel } from './log.js'
import { listen } from './socket.js'
import { SqliteStore, tryLock } from './sqlite.js'
import { loadCore } from './wasm.js'
import { Web } from './web.js'
import { WebSockets } from './websockets.js'

/** Resolves to nothing if another process is the host. Closing the port stops the node. */
export async function tryToHost(home: Home, options: OpenOptions, listener: PortListener): Promise<Port | undefined> {
  home.prepare()
  const unlock = tryLock(home.lock)
  if (!unlock) return undefined

  const undo: (() => unknown)[] = [unlock]
  const undoAll = async () => {
    for (const step of undo.reverse()) await step()
  }
  let closing: Promise<void> | undefined
  const close = () => {
    closing ??= undoAll()
    return closing
  }
  try {
    const files = { keyFile: home.readKey(), bootstrapFile: home.readBootstrap() }
    const store = new SqliteStore(home.database())
    const [sockets, web] = [new WebSockets(), new Web()]
    undo.push(
      () => store.close(),
      () => sockets.close(),
      () => web.close(),
    )
    const { Node } = await loadCore()
    const addresses = options.port === undefined ? [] : await sockets.listen(options.port, options.host)
    const dial = (url: string) => sockets.dial(url)
    const serving = { addresses, relays: options.relay, nexusDht: options.nexusDht }
    const node = await Node.open({
      ...files,
      ...serving,
      store,
      dial,
      web,
      log,
      logLevel,
      defaultLabel: defaultLabel(),
    })
    undo.push(() => node.close())
    home.keepKey(node.keyFile())
    sockets.acceptFor(node)
    undo.push(await listen(home, (send) => node.session(send)))

    // Through the event loop, or a caller that awaits in a loop would starve sockets and other processes.
    const session = node.session((message) => setImmediate(listener.message, message))
    undo.push(() => session.free())
    node
      .replaced()
      .then(() => home.retireKey())
      .finally(close)
      .catch((thrown) => log(messageOf(thrown)))
      .then(listener.closed)
    return { send: (message) => (closing ? undefined : session.receive(message)), close }
  } catch (thrown) {
    await close()
    throw thrown
  }
}
