// Input past the limits, sent to a server with little memory. It must refuse each, and serve its members meanwhile.

import assert from 'node:assert/strict'
import { once } from 'node:events'
import { connect } from 'node:net'
import { WebSocket } from 'ws'
import { ElmnetPeer } from '../interop/build/elmnet.js'
import { post } from '../interop/build/mesh.js'
import { sdkMember } from '../support/members.js'
import { concurrently, scenario } from '../support/scenario.js'

const times = (count, make) => Array.from({ length: count }, (_, n) => make(n))
const waitForClose = (socket) => new Promise((resolve) => socket.on('error', () => {}).on('close', resolve))

/** Starts an open server that may use 384 MB, with one member. */
async function smallServer(world) {
  world.prefix = ['bash', '-c', 'ulimit -d 393216; exec "$@"', '-']
  const rates = ['writes', 'lookups', 'queries'].flatMap((name) => ['--set', `${name}_per_minute=100000`])
  const server = await world.server({ args: ['--set', 'access=open', '--elmnet-port', '0', ...rates] })
  const ada = await sdkMember(world, server, 'Ada')
  const dial = (port = server.port) => {
    const socket = connect(port, '127.0.0.1').on('error', () => {})
    world.defer(() => socket.destroy())
    return socket
  }
  let served = 0
  /** Asserts that a connected member can write, and that a newcomer can join and find the entry. */
  const assertServing = async () => {
    const { id, replicas } = await ada.contribute({ domain: 'ops', content: `Still here ${++served}` })
    const newcomer = await sdkMember(world, server, `Newcomer ${served}`)
    assert.deepEqual([replicas, (await newcomer.get(id)).id], [1, id])
  }
  return { server, dial, elmnet: () => dial(server.elmnet.split(':')[1]), assertServing }
}

concurrently('hostile input', () => {
  scenario('what is nested too deeply or is too large is refused on every route and port', async (world) => {
    const { server, elmnet, assertServing } = await smallServer(world)
    const peer = new ElmnetPeer(elmnet())
    await peer.shakeHands()
    const nested = [33, 1000, 100_000].map((depth) => `{"payload":${'['.repeat(depth)}${']'.repeat(depth)}}`)
    for (const text of [...nested, '{"a":'.repeat(40_000), `{"a":"${'x'.repeat(20_000_000)}"}`]) {
      for (const path of ['mesh/v1/announce', 'mesh/v1/search', 'directory/register', '.well-known/nobulex/']) {
        assert.ok([400, 413].includes((await post(`${server.url}/${path}`, text)).status), path)
      }
      peer.write(text)
      assert.match((await peer.next()).code, /^(invalid_message|message_too_large)$/)
    }
    const socket = new WebSocket(server.url)
    await once(socket, 'open')
    socket.send(Buffer.alloc(20_000_000))
    await waitForClose(socket)
    await assertServing()
  })

  scenario('slow senders and half-open handshakes are cut off', async (world) => {
    const { server, dial, elmnet, assertServing } = await smallServer(world)
    const sendSlowly = (socket, opening) => {
      const dripping = setInterval(() => socket.write('a'), 1000)
      socket.resume().write(opening)
      return waitForClose(socket).then(() => clearInterval(dripping))
    }
    const upload = `POST /mesh/v1/search HTTP/1.1\r\nHost: x\r\nContent-Length: 262144\r\n\r\n${' '.repeat(250_000)}`
    const cutOff = [
      ...times(100, () => sendSlowly(dial(), 'GET / HTTP/1.1\r\nX: ')),
      ...times(300, () => sendSlowly(dial(), upload)),
      ...times(100, () => sendSlowly(elmnet(), '{"envelope":"')),
      ...times(200, () => waitForClose(new WebSocket(server.url))),
    ]
    await assertServing()
    await Promise.all(cutOff)
    assert.equal((await post(`${server.url}/mesh/v1/sync`, {})).status, 200)
  })

  scenario('readers that never read hold up nobody else', async (world) => {
    const { dial, elmnet, assertServing } = await smallServer(world)
    for (const socket of times(20, () => dial())) socket.write('GET / HTTP/1.1\r\nHost: x\r\n\r\n'.repeat(5000))
    const socket = elmnet()
    const peer = new ElmnetPeer(socket)
    await peer.shakeHands()
    socket.pause()
    for (let n = 0; n < 200; n++) peer.send({ type: 'ping', padding: 'x'.repeat(200_000) })
    await assertServing()
    // It learns that it was cut off only by writing.
    const writing = setInterval(() => socket.write('\n'), 100)
    await peer.closed.finally(() => clearInterval(writing))
  })

  scenario('a flood of strangers that talk nonsense is shed', async (world) => {
    const { server, assertServing } = await smallServer(world)
    const sendJunk = (n) => {
      const socket = new WebSocket(server.url)
      return waitForClose(socket.on('open', () => socket.send(Buffer.alloc(1 + n * 100, 128 + (n % 128)))))
    }
    for (let wave = 0; wave < 3; wave++) await Promise.all([...times(400, sendJunk), assertServing()])
    assert.ok((await server.metric('clients')) <= 4)
  })

  scenario('nocturned closes a connection that never finishes its request', async (world) => {
    const socket = connect((await world.server()).port, '127.0.0.1')
    socket.write('GET / HTTP/1.1\r\n')
    assert.deepEqual(await once(socket.resume(), 'close'), [false])
  })
})
