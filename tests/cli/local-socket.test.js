// How the processes of one home find each other, and nobody else.

import assert from 'node:assert/strict'
import { once } from 'node:events'
import { chownSync, readFileSync, readlinkSync } from 'node:fs'
import { createConnection, createServer } from 'node:net'
import { dirname, join } from 'node:path'
import { text } from 'node:stream/consumers'
import { firstLine } from '../support/processes.js'
import { bin, importInternal, installed } from '../support/product.js'
import { scenario } from '../support/scenario.js'

const namedPipe = await importInternal('hosts/node/named-pipe.js')
const unixSocket = await importInternal('hosts/node/unix-socket.js')
/** It makes a path too long for a Unix socket. */
const LONG_NAME = 'x'.repeat(120)

/** Listens as a host does on Windows. On Linux the pipe's name makes a Unix socket in the working folder. */
async function pipeHost(world) {
  process.chdir(world.folder)
  world.defer(() => process.chdir(installed))
  const path = world.path('socket')
  const stop = await namedPipe.listen(path, (socket) => {
    socket.write('hello, ')
    socket.on('data', (request) => socket.end(request))
  })
  world.defer(stop)
  return { path, stop, name: readFileSync(path, 'utf8').split('\n')[0] }
}

scenario('a named pipe serves whoever can read the home, and tells others nothing', async (world) => {
  const { path, name } = await pipeHost(world)
  const silent = createConnection(name)
  const guessing = createConnection(name)
  guessing.write('0'.repeat(32))
  const owner = await namedPipe.connect(path)
  owner.write('Ada')
  assert.deepEqual(await Promise.all([owner, silent, guessing].map((socket) => text(socket))), ['hello, Ada', '', ''])
})

scenario("a client takes no other program at a dead host's pipe for the host", async (world) => {
  const { path, stop, name } = await pipeHost(world)
  stop()
  await assert.rejects(namedPipe.connect(path))
  const echo = createServer((socket) => socket.on('error', () => {}).pipe(socket))
  world.defer(() => echo.close())
  await once(echo.listen(name), 'listening')
  await assert.rejects(namedPipe.connect(path))
})

scenario('both hosts listen where the home and the temporary folder are too long for a socket', async (world) => {
  const env = { TMPDIR: world.path(LONG_NAME) }
  const server = await world.server({ name: LONG_NAME, env })
  await server.invite()
  assert.equal((await world.user(LONG_NAME).json('status')).peerId, server.peerId)
  await server.stop()

  const host = world.spawn(bin, ['--home', server.home, 'serve', '--json'], { env })
  await firstLine(host)
  await server.json('members')
  await host.stop()
})

scenario("a link to a socket in another user's folder is not followed", async (world, t) => {
  if (process.getuid() !== 0) return t.skip('only root can give a folder away')
  const server = await world.server({ name: LONG_NAME })
  const link = join(server.home, 'run/socket')
  chownSync(dirname(readlinkSync(link)), 12345, 12345)
  await assert.rejects(unixSocket.connect(link), /another user's/)
  assert.match((await server.run(['invite'])).stderr, /no server is running/)
  await server.stop()
})
