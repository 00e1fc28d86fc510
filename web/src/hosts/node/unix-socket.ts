// The local socket on Linux and macOS. The mode of its folder keeps other users from it.

import { once } from 'node:events'
import { lstatSync, mkdtempSync, readlinkSync, renameSync, rmSync, symlinkSync } from 'node:fs'
import { createConnection, createServer, type Socket } from 'node:net'
import { tmpdir } from 'node:os'
import { basename, dirname, join } from 'node:path'
import { randomId } from '../../shared/random.js'

/** A socket's path must fit in 104 bytes on macOS, and in 108 on Linux. */
const MAX_PATH_BYTES = 100

/** Connects to the host that listens at `path`, and rejects if there is none. */
export async function connect(path: string): Promise<Socket> {
  const link = lstatSync(path)
  const target = link.isSymbolicLink() ? readlinkSync(path) : path
  // A dead host's link outlives its temporary folder, whose name another user could then take.
  if (target !== path && lstatSync(dirname(target)).uid !== link.uid) throw new Error(`${target} is another user's`)
  const socket = createConnection(target).on('error', () => {})
  await once(socket, 'connect')
  return socket
}

/**
 * Starts listening, and returns a function that stops it. If `path` is too long for a socket, it becomes a link to one
 * in a private temporary folder.
 */
export async function listen(path: string, onClient: (socket: Socket) => void): Promise<() => void> {
  const server = createServer((socket) => onClient(socket.on('error', () => {})))
  const parent = fitsSocketAddress(join(tmpdir(), 'nocturne-XXXXXX', 'socket')) ? tmpdir() : '/tmp'
  const temporaryFolder = fitsSocketAddress(path) ? undefined : mkdtempSync(join(parent, 'nocturne-'))
  const stop = () => {
    server.close()
    if (temporaryFolder) rmSync(temporaryFolder, { recursive: true, force: true })
  }
  try {
    if (temporaryFolder) {
      await once(server.listen(join(temporaryFolder, 'socket')), 'listening')
      symlinkSync(join(temporaryFolder, 'socket'), path)
    } else {
      // Closing deletes the name that was listened on, and by then `path` may be the socket of another host.
      const firstName = join(dirname(path), randomId().slice(0, basename(path).length))
      await once(server.listen(firstName), 'listening')
      renameSync(firstName, path)
    }
    return stop
  } catch (thrown) {
    stop()
    throw thrown
  }
}

function fitsSocketAddress(path: string): boolean {
  return Buffer.byteLength(path) <= MAX_PATH_BYTES
}
