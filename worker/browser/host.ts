// Runs a node in a Service Worker or a page: the wasm core on IndexedDB, for the clients on its BroadcastChannel.

import { type core, instantiate } from '../../build/browser-wasm/core.js'
import type { FromHost, HostHandle } from '../../web/src/shared/browser-channel.js'
import { MeshError, messageOf, toMeshError } from '../../web/src/shared/errors.js'
import { withLock } from './lock.js'
import { unpack } from './packing.js'
import { Sessions } from './sessions.js'

export const WASM_URL = new URL('../../build/browser-wasm/core.wasm', import.meta.url)

export class Host implements HostHandle {
  readonly #name: string
  #running: { done: Promise<void>; stop: AbortController } | undefined

  constructor(name: string) {
    this.#name = name
  }

  wake(): void {
    if (this.#running) return
    const stop = new AbortController()
    const channel = new BroadcastChannel(this.#name)
    const done = withLock(this.#name, stop.signal, () => runNode(this.#name, channel, stop.signal))
      .catch((thrown) => {
        const { code, message } = toMeshError(thrown)
        if (!stop.signal.aborted) channel.postMessage({ failed: { code, message } } satisfies FromHost)
      })
      .finally(() => {
        channel.close()
        this.#running = undefined
      })
    this.#running = { done, stop }
  }

  async stop(): Promise<void> {
    this.#running?.stop.abort()
    await this.#running?.done
  }
}

export async function loadCore(): Promise<typeof core> {
  try {
    // A Service Worker's own requests do not pass through its fetch handler.
    const response = (await globalThis.caches?.match(WASM_URL, { ignoreVary: true })) ?? (await fetch(WASM_URL))
    if (!response.ok) throw new Error(`status ${response.status}`)
    return await instantiate(await WebAssembly.compile(unpack(await response.arrayBuffer())))
  } catch (thrown) {
    throw new MeshError(
      'UNREACHABLE',
      `could not load ${WASM_URL} (${messageOf(thrown)}); check the connection and reload`,
    )
  }
}

/** Runs the node until it is stopped, has no clients left, gets another identity or loses its data. */
async function runNode(name: string, channel: BroadcastChannel, signal: AbortSignal): Promise<void> {
  const { Node } = await loadCore()
  const node = await Node.open({
    store: name,
    defaultLabel: 'browser',
    logLevel: 'error',
    log: (line) => console.error(`nocturne-mesh: ${line}`),
    dial: (url) => new WebSocket(url),
  })
  const sessions = new Sessions(node, channel)
  const stopped = new Promise((resolve) =>
    signal.aborted ? resolve(undefined) : signal.addEventListener('abort', resolve),
  )
  const watch = watchForClearing(name)
  await Promise.race([stopped, sessions.allGone, node.replaced(), watch.cleared])
  watch.end()
  sessions.closeAll()
  await node.close()
}

/** Notices when the user clears the site's data, which closes every connection to the database, this one too. */
function watchForClearing(name: string): { cleared: Promise<unknown>; end(): void } {
  const request = indexedDB.open(name)
  const opened = new Promise<IDBDatabase>((resolve) =>
    request.addEventListener('success', () => resolve(request.result)),
  )
  return {
    cleared: opened.then((database) => new Promise((resolve) => database.addEventListener('close', resolve))),
    end: () => void opened.then((database) => database.close()),
  }
}
