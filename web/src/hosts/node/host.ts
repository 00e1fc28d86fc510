// Runs a home's node in this process: the wasm core, on SQLite and WebSockets, with a socket for other processes.

import { hostname } from 'node:os'
import type { OpenOptions } from '../../sdk/options.js'
import type { Port, PortListener } from '../../sdk/port.js'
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

/** Opens the node in this process, or resolves to nothing if another is the host. Closing the port stops the node. */
export async function tryToHost(home: Home, options: OpenOptions, listener: PortListener): Promise<Port | undefined> {
  home.prepare()
  const unlock = tryLock(home.lock)
  if (!unlock) return undefined

  const cleanups: (() => unknown)[] = [unlock]
  const runCleanups = async () => {
    // The lock has to be given up whatever else fails.
    for (const step of cleanups.reverse()) {
      try {
        await step()
      } catch (thrown) {
        log(`could not close ${home.path} cleanly: ${messageOf(thrown)}`)
      }
    }
  }
  let closing: Promise<void> | undefined
  const close = () => {
    closing ??= runCleanups()
    return closing
  }
  try {
    const core = loadCore()
    home.hideFromGit(core)
    const files = { keyFile: home.readKey(), bootstrapFile: home.readBootstrap() }
    const store = new WatchedStore(home)
    const sockets = new WebSockets()
    const web = new Web()
    cleanups.push(
      () => store.release(),
      () => sockets.close(),
      () => web.close(),
    )
    const addresses =
      options.port === undefined ? [] : await sockets.listen(options.port, options.host, options.insecureDashboard)
    const dial = (url: string) => sockets.dial(url)
    const serving = { addresses, relays: options.relay, nexusDht: options.nexusDht }
    const node = await core.Node.open({
      ...files,
      ...serving,
      store,
      dial,
      web,
      log,
      logLevel,
      machineName: hostname(),
      defaultLabel: defaultLabel(),
    })
    cleanups.push(() => node.close())
    home.writeKeyIfMissing(node.keyFile())
    sockets.acceptFor(node)

    // Once the home has been replaced, requests and answers are dropped, so that clients repeat them at the next host.
    const openSession = (send: (message: string) => void): Session => {
      const session = node.session((message) => {
        if (!store.replaced) send(message)
      })
      return {
        receive: (message) => {
          if (!store.checkReplaced()) session.receive(message)
        },
        free: () => session.free(),
      }
    }
    cleanups.push(await listen(home, openSession), () => store.stopWatchingSocket())

    // Answers pass through the event loop, or a caller that awaits in a loop would starve sockets and other processes.
    const session = openSession((message) => setImmediate(listener.message, message))
    cleanups.push(() => session.free())

    const homeReplaced = new Promise<void>((resolve) => store.watch(resolve)).then(() =>
      log(`the home ${home.path} was deleted, moved or replaced while it was open; its node is stopping`),
    )
    const identityReplaced = node.replaced().then(() => home.setKeysAside())
    Promise.race([homeReplaced, identityReplaced])
      .finally(close)
      .catch((thrown) => log(messageOf(thrown)))
      .then(listener.closed)
    const send = (message: string) => {
      if (!closing) session.receive(message)
    }
    return { send, close }
  } catch (thrown) {
    await close()
    throw thrown
  }
}
