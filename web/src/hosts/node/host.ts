// Runs a home's node in this process: the wasm core, on SQLite and WebSockets, with a socket for other processes.

import type { Port, PortListener } from '../../sdk/client.js'
import type { OpenOptions } from '../../sdk/options.js'
import { messageOf } from '../../shared/errors.js'
import type { Home } from './home.js'
import { WatchedStore } from './home-watch.js'
import { defaultLabel } from './label.js'
import { log, logLevel } from './log.js'
import { listen, type Session } from './socket.js'
import { tryLock } from './sqlite.js'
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
    // The lock has to be given up whatever else fails.
    for (const step of undo.reverse()) {
      try {
        await step()
      } catch (thrown) {
        log(`could not close ${home.path} cleanly: ${messageOf(thrown)}`)
      }
    }
  }
  let closing: Promise<void> | undefined
  const close = () => {
    closing ??= undoAll()
    return closing
  }
  try {
    home.hideFromGit()
    const files = { keyFile: home.readKey(), bootstrapFile: home.readBootstrap() }
    const store = new WatchedStore(home)
    const [sockets, web] = [new WebSockets(), new Web()]
    undo.push(
      () => store.release(),
      () => sockets.close(),
      () => web.close(),
    )
    const { Node } = await loadCore()
    const addresses =
      options.port === undefined ? [] : await sockets.listen(options.port, options.host, options.insecureDashboard)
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

    // Once the home has been replaced this node neither hears nor answers, so its clients repeat what they asked.
    const openSession = (send: (message: string) => void): Session => {
      const session = node.session((message) => store.replaced || send(message))
      return {
        receive: (message) => (store.checkReplaced() ? undefined : session.receive(message)),
        free: () => session.free(),
      }
    }
    undo.push(await listen(home, openSession), () => store.stopWatchingSocket())

    // Through the event loop, or a caller that awaits in a loop would starve sockets and other processes.
    const session = openSession((message) => setImmediate(listener.message, message))
    undo.push(() => session.free())

    const homeReplaced = new Promise<void>((resolve) => store.watch(resolve)).then(() =>
      log(`the home ${home.path} was deleted, moved or replaced while it was open; its node is stopping`),
    )
    const identityReplaced = node.replaced().then(() => home.retireKey())
    Promise.race([homeReplaced, identityReplaced])
      .finally(close)
      .catch((thrown) => log(messageOf(thrown)))
      .then(listener.closed)
    return { send: (message) => (closing ? undefined : session.receive(message)), close }
  } catch (thrown) {
    await close()
    throw thrown
  }
}
