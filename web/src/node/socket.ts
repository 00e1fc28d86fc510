// The client protocol on the home's local socket, a message a line.

import { rmSync } from 'node:fs'
import type { Socket } from 'node:net'
import { CLIENT_MESSAGE_BYTES } from '../api.js'
import type { Port, PortListener } from '../client.js'
import { diskError } from './disk.js'
import type { Home } from './home.js'
import { localSocket } from './platform.js'

/** A client that has left this much unread is cut off. */
const BACKLOG_BYTES = 64 * 1024 * 1024

/** A host that is suspended, as by Ctrl-Z, keeps its socket open. So it is asked for a sign of life. */
const HEARTBEAT_MS = 5000
const MISSED_HEARTBEATS = 3

export interface Session {
  receive(message: string): void
  free(): void
}

/** Resolves once a host has said hello, or to nothing if there is none. */
export async function attach(home: Home, listener: PortListener): Promise<Port | undefined> {
  const socket = await localSocket.connect(home.socket).catch(() => undefined)
  if (!socket) return undefined
  return new Promise((resolve) => {
    let attached = false

    let missed = 0
    const heartbeat = setInterval(
      () => (++missed > MISSED_HEARTBEATS ? socket.destroy() : socket.write('\n')),
      HEARTBEAT_MS,
    )
    socket.on('close', () => clearInterval(heartbeat))
    // A turn later, so that a client never hears of the end before it has the port.
    socket.on('close', () => (attached ? setImmediate(listener.closed) : resolve(undefined)))
    readLines(socket, Number.POSITIVE_INFINITY, (line) => {
      attached = true
      missed = 0
      resolve({ send: (message) => void socket.write(`${message}\n`), close: async () => void socket.destroy() })
      listener.message(line)
    })
  })
}

/** The caller holds the home's lock, so whatever is at the path is left from a host that died. Returns how to stop. */
export async function listen(home: Home, open: (send: (message: string) => void) => Session): Promise<() => void> {
  const sessions = new Map<Socket, Session>()
  const end = (socket: Socket) => {
    sessions.get(socket)?.free()
    sessions.delete(socket)
    socket.destroy()
  }
  const onClient = (socket: Socket) => {
    const send = (message: string) =>
      socket.writableLength > BACKLOG_BYTES ? socket.destroy() : socket.write(`${message}\n`)
    sessions.set(socket, open(send))
    socket.on('close', () => end(socket))
    readLines(socket, CLIENT_MESSAGE_BYTES, (line) => sessions.get(socket)?.receive(line))
  }

  try {
    rmSync(home.socket, { force: true })
    const stopListening = await localSocket.listen(home.socket, onClient)
    return () => {
      stopListening()
      for (const socket of sessions.keys()) end(socket)
      rmSync(home.socket, { force: true })
    }
  } catch (thrown) {
    throw diskError(`listen at ${home.socket}`, thrown)
  }
}

/** Unlike readline, it never passes on the half of a line that a dying process left. */
function readLines(socket: Socket, longest: number, onLine: (line: string) => void): void {
  let unfinished = ''
  socket.setEncoding('utf8').on('data', (chunk: string) => {
    const [first, ...others] = chunk.split('\n')
    const lines = [unfinished + first, ...others]
    unfinished = lines.pop() ?? ''
    for (const line of lines) onLine(line)
    if (unfinished.length > longest) socket.destroy()
  })
}
