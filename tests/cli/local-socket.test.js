// How the processes of one home find each other, and nobody else.

import assert from 'node:assert/strict'
import { once } from 'node:events'
import { chownSync, readFileSync, readlinkSync } from 'node:fs'
import { createConnection, createServer } from 'node:net'
import { dirname, join } from 'node:path'
import { text } from 'node:stream/consumers'
import { pathToFileURL } from 'node:url'
import { bin, installed, nocturned } from '../support/product.js'
import { firstLine, scenario } from '../support/world.js'

const load = (name) => import(pathToFileURL(join(installed, `build/web/hosts/node/${name}.js`)))
const [namedPipe, unixSocket] = await Promise.all([load('named-pipe'), load('unix-socket')])
const LONG = 'x'.repeat(120)

/** On Linux a pipe's name is that of a Unix socket in the working folder. */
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
  const [silent, guessing] = [createConnection(name), createConnection(name)]
  guessing.write('0'.repeat(32))
  const owner = await namedPipe.connect(path)
  owner.write('Ada')
  assert.deepEqual(await Promise.all([owner, silent, guessing].map((it) => text(it))), ['hello, Ada', '', ''])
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
  const env = { TMPDIR: world.path(LONG) }
  const server = await world.server({ name: LONG, env })
  await server.invite()
  assert.equal((await world.user(LONG).json('status')).peerId, server.peerId)
  await server.stop()

  const host = world.spawn(bin, ['--home', server.home, 'serve', '--json'], { env })
  await firstLine(host)
  await server.json('members')
  await host.stop()
})

scenario("a link to a socket in another user's folder is not followed", async (world, t) => {
  if (process.getuid() !== 0) return t.skip('only root can give a folder away')
  const server = await world.server({ name: LONG })
  const link = join(server.home, 'run/socket')
  chownSync(dirname(readlinkSync(link)), 12345, 12345)
  await assert.rejects(unixSocket.connect(link), /another user's/)
  assert.match((await world.run(nocturned, ['invite', '--home', server.home])).stderr, /no server is running/)
  await server.stop()
})
