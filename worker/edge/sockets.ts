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

  /** Not through the hibernation API: a connection's keys and streams are in memory, and would not survive that. */
  accept(): { theirs: WebSocket; ours: object } {
    if (this.count >= this.#limit) {
      const message = `this relay has ${this.#limit} connections, which is its limit; try again later, or add a server`
      throw new MeshError('RATE_LIMITED', message)
    }
    const { 0: theirs, 1: ours } = new WebSocketPair()
    ours.accept()
    this.#add(ours)
    return { theirs, ours: this.#lend(ours) }
  }

  /** A dial counts only once it has succeeded, or a server that is down would keep the object awake. */
  dial(url: string): object {
    const socket = new WebSocket(url)
    socket.addEventListener('open', () => socket.readyState === WebSocket.OPEN && this.#add(socket))
    return this.#lend(socket)
  }

  #add(socket: WebSocket): void {
    this.#open.add(socket)
    this.onChange?.()
  }

  /** The core closes every socket that it is done with. A close event would never come from a peer that is frozen. */
  #lend(socket: WebSocket): object {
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
