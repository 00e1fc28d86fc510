// The local socket on Windows. Any user can list pipes, open one to read, and take the name of one that has closed. So
// each host makes up a name and two passwords, and writes them, a line each, where the socket would be. A client says
// the first and the host answers with the second, before either says anything else. `nocturned` does the same.

import { once } from 'node:events'
import { readFileSync, writeFileSync } from 'node:fs'
import { createConnection, createServer, type Socket } from 'node:net'
import { randomId } from '../../shared/random.js'

const HANDSHAKE_TIMEOUT_MS = 5000

/** Connects to the host that wrote the file at `path`, and rejects if there is none. */
export async function connect(path: string): Promise<Socket> {
  const [name, clientPassword, hostPassword, end] = readFileSync(path, 'utf8').split('\n')
  if (!name || !clientPassword || !hostPassword || end !== '') throw new Error(`${path} is not whole`)
  const socket = createConnection(name).on('error', () => {})
  socket.write(clientPassword)
  if (!(await expectPassword(socket, hostPassword))) throw new Error(`no host of ${path} answers`)
  return socket
}

/** Starts listening, and returns a function that stops it. */
export async function listen(path: string, onClient: (socket: Socket) => void): Promise<() => void> {
  const name = `\\\\.\\pipe\\nocturne-${randomId()}`
  const clientPassword = randomId()
  const hostPassword = randomId()
  const unauthenticated = new Set<Socket>()
  const server = createServer(async (socket) => {
    unauthenticated.add(socket.on('error', () => {}))
    const isOwner = await expectPassword(socket, clientPassword)
    unauthenticated.delete(socket)
    if (!isOwner) return
    socket.write(hostPassword)
    onClient(socket)
  })
  const stop = () => {
    server.close()
    for (const socket of unauthenticated) socket.destroy()
  }
  try {
    await once(server.listen(name), 'listening')
    writeFileSync(path, `${name}\n${clientPassword}\n${hostPassword}\n`)
    return stop
  } catch (thrown) {
    stop()
    throw thrown
  }
}

/** Reads a password and nothing after it. If it is wrong or late, this closes the socket and resolves to false. */
function expectPassword(socket: Socket, password: string): Promise<boolean> {
  return new Promise((resolve) => {
    const settle = (isRight: boolean) => {
      clearTimeout(timer)
      socket.off('readable', read).off('close', fail)
      if (!isRight) socket.destroy()
      resolve(isRight)
    }
    const fail = () => settle(false)
    const read = () => {
      const received: Buffer | null = socket.read(password.length)
      if (received) settle(received.toString() === password)
    }
    const timer = setTimeout(fail, HANDSHAKE_TIMEOUT_MS)
    socket.on('readable', read).on('close', fail)
  })
}
