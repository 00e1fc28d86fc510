// Carries the client protocol over the home's local socket, one message a line. `attach` is the client's side, and
// `listen` the host's.

import { rmSync } from 'node:fs'
import type { Socket } from 'node:net'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { CLIENT_MESSAGE_BYTES } from '../../api.generated.js'
import type { Port, PortListener } from '../../sdk/port.js'
import { messageOf } from '../../shared/errors.js'
import { diskError, isSameFile, statsOf } from './disk.js'
import type { Home } from './home.js'
import { log } from './log.js'
import { localSocket } from './platform.js'

/** A client that has left so many characters of events unread is cut off. Answers do not count, since it asked for them. */
const MAX_UNREAD_EVENT_CHARACTERS = 64 * 1024 * 1024

/**
 * A client sends an empty line this often, and the host answers. A host that is suspended, as by Ctrl-Z, keeps its
 * socket open, so only silence shows that it is gone.
 */
const HEARTBEAT_MS = 5000
const MISSED_HEARTBEATS = 3

export interface Session {
  receive(message: string): void
  free(): void
}

/** Resolves once a host has said hello, or to nothing if there is none. */
export async function attach(home: Home, listener: PortListener): Promise<Port | undefined> {
  const socketFile = statsOf(home.socket)
  const socket = await localSocket.connect(home.socket).catch(() => undefined)
  if (!socket) return undefined
  const send = (message: string) => {
    // A host whose socket has left the home no longer speaks for it. The request is repeated to the next one.
    if (isSameFile(socketFile, statsOf(home.socket))) socket.write(`${message}\n`)
    else socket.destroy()
  }
  return new Promise((resolve) => {
    let attached = false

    let missed = 0
    const heartbeat = setInterval(() => (++missed > MISSED_HEARTBEATS ? socket.destroy() : send('')), HEARTBEAT_MS)
    socket.on('close', () => clearInterval(heartbeat))
    // The listener is told on a later turn of the event loop, so that it never hears of the end before it has the port.
    socket.on('close', () => (attached ? setImmediate(listener.closed) : resolve(undefined)))
    const lines = new LineSplitter()
    socket.setEncoding('utf8').on('data', (chunk: string) => {
      missed = 0
      for (const line of lines.add(chunk)) {
        attached = true
        resolve({ send, close: async () => void socket.destroy() })
        listener.message(line)
      }
    })
  })
}

/**
 * Accepts clients, and returns a function that stops. The caller holds the home's lock, so a socket that is already at
 * the path was left by a host that died.
 */
export async function listen(home: Home, open: (send: (message: string) => void) => Session): Promise<() => void> {
  const sessions = new Map<Socket, Session>()
  const end = (socket: Socket) => {
    sessions.get(socket)?.free()
    sessions.delete(socket)
    socket.destroy()
  }
  const onClient = (socket: Socket) => {
    sessions.set(socket, open(senderFor(socket)))
    readRequests(socket, (line) => sessions.get(socket)?.receive(line))
      .catch((thrown) => socket.destroyed || log(`could not serve another process: ${messageOf(thrown)}`))
      .finally(() => end(socket))
  }

  try {
    rmSync(home.socket, { force: true })
    const stopListening = await localSocket.listen(home.socket, onClient)
    const socketFile = statsOf(home.socket)
    return () => {
      // If the home has been replaced, the path may be another host's by now.
      if (isSameFile(socketFile, statsOf(home.socket))) rmSync(home.socket, { force: true })
      stopListening()
      for (const socket of sessions.keys()) end(socket)
    }
  } catch (thrown) {
    throw diskError(`listen at ${home.socket}`, thrown)
  }
}

/**
 * Returns a function that writes to a client, and disconnects one that leaves too many events unread. Answers are
 * always sent, because their number is bounded and a client that was cut off would only repeat its requests.
 */
function senderFor(socket: Socket): (message: string) => void {
  let unreadEvents = 0
  return (message) => {
    const isAnswer = message.startsWith('{"id":')
    const weight = isAnswer ? 0 : message.length
    unreadEvents += weight
    if (unreadEvents > MAX_UNREAD_EVENT_CHARACTERS) socket.destroy()
    else socket.write(`${message}\n`, () => (unreadEvents -= weight))
  }
}

/** Passes on one request for each turn of the event loop, and none while the client is behind with its reading. */
async function readRequests(socket: Socket, onRequest: (line: string) => void): Promise<void> {
  const lines = new LineSplitter()
  for await (const chunk of socket.setEncoding('utf8')) {
    for (const line of lines.add(chunk)) {
      if (socket.writableNeedDrain) await drained(socket)
      onRequest(line)
      await nextTurn()
    }
    if (lines.unfinished.length > CLIENT_MESSAGE_BYTES) return
  }
}

function drained(socket: Socket): Promise<void> {
  return new Promise((resolve) => {
    const done = () => {
      socket.off('drain', done).off('close', done)
      resolve()
    }
    socket.on('drain', done).on('close', done)
  })
}

/** Splits text into lines. Unlike readline, it never passes on the half of a line that a dying process left. */
class LineSplitter {
  unfinished = ''

  add(chunk: string): string[] {
    const [first, ...others] = chunk.split('\n')
    const lines = [this.unfinished + first, ...others]
    this.unfinished = lines.pop() ?? ''
    return lines
  }
}
