// The local socket on Windows. Any user can list pipes, open one to read, and take the name of one that has closed. So
// each host makes up a name and two passwords, and writes them, a line each, where the socket would be. A client says
// the first and the host answers with the second, before either says anything else. `nocturned` does the same.

import { once } from 'node:events'
import { readFileSync, writeFileSync } from 'node:fs'
import { createConnection, createServer, type Socket } from 'node:net'
import { randomId } from '../../shared/random.js'

const PATIENCE_MS = 5000

/** Rejects if no host is there. */
export async function connect(path: string): Promise<Socket> {
  const [name, ofClient, ofHost, end] = readFileSync(path, 'utf8').split('\n')
  if (!name || !ofClient || !ofHost || end !== '') throw new Error(`${path} is not whole`)
  const socket = createConnection(name).on('error', () => {})
  socket.write(ofClient)
  if (!(await hear(socket, ofHost))) throw new Error(`no host of ${path} answers`)
  return socket
}

/** Returns how to stop. */
export async function listen(path: string, onClient: (socket: Socket) => void): Promise<() => void> {
  const [name, ofClient, ofHost] = [`\\\\.\\pipe\\nocturne-${randomId()}`, randomId(), randomId()]
  const strangers = new Set<Socket>()
  const server = createServer(async (socket) => {
    strangers.add(socket.on('error', () => {}))
    const isOwner = await hear(socket, ofClient)
    strangers.delete(socket)
    if (!isOwner) return
    socket.write(ofHost)
    onClient(socket)
  })
  const stop = () => {
    server.close()
    for (const socket of strangers) socket.destroy()
  }
  try {
    await once(server.listen(name), 'listening')
    writeFileSync(path, `${name}\n${ofClient}\n${ofHost}\n`)
    return stop
  } catch (thrown) {
    stop()
    throw thrown
  }
}

/** Whether the password comes, and in time. If not the socket is closed. What follows it is left unread. */
function hear(socket: Socket, password: string): Promise<boolean> {
  return new Promise((resolve) => {
    const settle = (isRight: boolean) => {
      clearTimeout(timer)
      socket.off('readable', read).off('close', fail)
      if (!isRight) socket.destroy()
      resolve(isRight)
    }
    const fail = () => settle(false)
    const read = () => {
      const said: Buffer | null = socket.read(password.length)
      if (said) settle(said.toString() === password)
    }
    const timer = setTimeout(fail, PATIENCE_MS)
    socket.on('readable', read).on('close', fail)
  })
}
