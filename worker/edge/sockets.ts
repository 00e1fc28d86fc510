// The object's WebSockets, accepted and dialled. It counts those that are open, which decides when the object may sleep.

import { MeshError } from '../../web/src/shared/errors.js'

export class Sockets {
  onChange: (() => void) | undefined
  readonly #open = new Set<WebSocket>()
  readonly #limit: number

  constructor(limit: number) {
    this.#limit = limit
  }

  get count(): number {
    return this.#open.size
  }

  /** Accepts a socket without the hibernation API, since a connection's keys and streams would not survive that. */
  accept(): { client: WebSocket; server: object } {
    if (this.count >= this.#limit) {
      const message = `this relay has ${this.#limit} connections, which is its limit; try again later, or add a server`
      throw new MeshError('RATE_LIMITED', message)
    }
    const { 0: client, 1: server } = new WebSocketPair()
    server.accept()
    this.#add(server)
    return { client, server: this.#wrapForCore(server) }
  }

  /** Dials a peer. The socket counts only once it is open, or a server that is down would keep the object awake. */
  dial(url: string): object {
    const socket = new WebSocket(url)
    socket.addEventListener('open', () => socket.readyState === WebSocket.OPEN && this.#add(socket))
    return this.#wrapForCore(socket)
  }

  #add(socket: WebSocket): void {
    this.#open.add(socket)
    this.onChange?.()
  }

  /** Wraps a socket so that it stops counting when the core closes it. A frozen peer would never send a close event. */
  #wrapForCore(socket: WebSocket): object {
    socket.binaryType = 'arraybuffer'
    return {
      addEventListener: socket.addEventListener.bind(socket),
      removeEventListener: socket.removeEventListener.bind(socket),
      send: socket.send.bind(socket),
      close: () => {
        if (this.#open.delete(socket)) this.onChange?.()
        socket.close(1000)
      },
    }
  }
}
