// The host's WebSockets: those that it dials, and as a server those that it accepts, beside HTTP on one port.

import { once } from 'node:events'
import type { Server } from 'node:http'
import { createRequire } from 'node:module'
import type { AddressInfo } from 'node:net'
import { networkInterfaces } from 'node:os'
import type * as ws from 'ws'
import type { core } from '#wasm/core.js'
import { FRAME_BYTES } from '../../api.generated.js'
import { MeshError, messageOf } from '../../shared/errors.js'
import { type Routes, siteListener } from './site.js'

const SETTINGS = { maxPayload: FRAME_BYTES, perMessageDeflate: false }

/** Loads `ws` on first use, because a node that is in no mesh never needs it. */
const library = (): typeof ws => createRequire(import.meta.url)('ws')

export class WebSockets {
  readonly #open = new Set<ws.WebSocket>()
  #server: Server | undefined
  #route: (routes: Routes) => void = () => {}

  /** If the socket fails to open, its `failureCode` tells the core why, so that the user gets the right advice. */
  dial(url: string): ws.WebSocket {
    const socket: ws.WebSocket & { failureCode?: string } = new (library().WebSocket)(url, SETTINGS)
    socket.on('unexpected-response', (request, { statusCode }) => {
      socket.failureCode = `HTTP_${statusCode}`
      request.destroy(new Error(`Unexpected server response: ${statusCode}`))
    })
    socket.on('error', (error: NodeJS.ErrnoException) => {
      socket.failureCode ??= error.code
    })
    return this.#track(socket)
  }

  /** Opens the port, and returns the addresses that others can reach it at. Requests wait for {@link route}. */
  async listen(port: number, host = '127.0.0.1', insecureDashboard = false): Promise<string[]> {
    const routes = new Promise<Routes>((resolve) => {
      this.#route = resolve
    })
    this.#server = (await import('node:http')).createServer(siteListener(routes, insecureDashboard))
    try {
      await once(this.#server.listen(port, host), 'listening')
    } catch (thrown) {
      throw new MeshError(
        'INVALID_REQUEST',
        `could not listen on ${host}:${port} (${messageOf(thrown)}); choose another port`,
      )
    }
    const bound = this.#server.address() as AddressInfo
    return ipsOf(bound.address).map((ip) => `${ip.includes(':') ? `[${ip}]` : ip}:${bound.port}`)
  }

  route(routes: Routes): void {
    this.#route(routes)
  }

  /** Hands HTTP requests and incoming WebSockets to the node, if a port is open. */
  acceptFor(node: core.Node): void {
    if (!this.#server) return
    this.route(node)
    const upgrades = new (library().WebSocketServer)({ ...SETTINGS, noServer: true, clientTracking: false })
    this.#server.on('upgrade', (request, stream, head) => {
      upgrades.handleUpgrade(request, stream, head, (socket) => node.accept(this.#track(socket)))
    })
  }

  /** Ends all connections at once. A closing handshake would keep the process alive until a silent peer timed out. */
  close(): void {
    this.#server?.close().closeAllConnections()
    for (const socket of this.#open) socket.terminate()
  }

  #track(socket: ws.WebSocket): ws.WebSocket {
    this.#open.add(socket)
    // An error after the core has let go of the socket would otherwise end the process.
    return socket.on('error', () => {}).on('close', () => this.#open.delete(socket))
  }
}

/** Returns the addresses behind a bound one. For a wildcard those are all the machine's, with loopback last. */
function ipsOf(bound: string): string[] {
  if (bound !== '0.0.0.0' && bound !== '::') return [bound]
  const interfaces = Object.values(networkInterfaces()).flatMap((all) => all ?? [])
  const ipv4 = interfaces.filter(({ family }) => family === 'IPv4')
  return ipv4.sort((a, b) => Number(a.internal) - Number(b.internal)).map(({ address }) => address)
}
