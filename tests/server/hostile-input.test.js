// Past the limits, against a server with little memory: each refusal is quick, and members are served meanwhile.

import assert from 'node:assert/strict'
import { once } from 'node:events'
import { connect } from 'node:net'
import { WebSocket } from 'ws'
import { ElmnetPeer } from '../interop/build/elmnet.js'
import { post } from '../interop/build/mesh.js'
import { member } from '../support/live.js'
import { scenario, sideBySide } from '../support/world.js'

const times = (count, make) => Array.from({ length: count }, (_, n) => make(n))
const ended = (socket) => new Promise((resolve) => socket.on('error', () => {}).on('close', resolve))

async function besieged(world) {
  world.prefix = ['bash', '-c', 'ulimit -d 393216; exec "$@"', '-']
  const rates = ['writes', 'lookups', 'queries'].flatMap((name) => ['--set', `${name}_per_minute=100000`])
  const server = await world.server({ args: ['--set', 'access=open', '--elmnet-port', '0', ...rates] })
  const ada = await member(world, server, 'Ada')
  const dial = (port = server.port) => {
    const socket = connect(port, '127.0.0.1').on('error', () => {})
    world.defer(() => socket.destroy())
    return socket
  }
  let served = 0
  /** One who is connected writes, and a newcomer joins and finds it. */
  const isServing = async () => {
    const { id, replicas } = await ada.contribute({ domain: 'ops', content: `Still here ${++served}` })
    const newcomer = await member(world, server, `Newcomer ${served}`)
    assert.deepEqual([replicas, (await newcomer.get(id)).id], [1, id])
  }
  return { server, dial, elmnet: () => dial(server.elmnet.split(':')[1]), isServing }
}

sideBySide('hostile input', () => {
  scenario('what is nested too deeply or is too large is refused at every door', async (world) => {
    const { server, elmnet, isServing } = await besieged(world)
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
    await ended(socket)
    await isServing()
  })

  scenario('slow senders and half-open handshakes are cut off', async (world) => {
    const { server, dial, elmnet, isServing } = await besieged(world)
    const slow = (socket, opening) => {
      const dripping = setInterval(() => socket.write('a'), 1000)
      socket.resume().write(opening)
      return ended(socket).then(() => clearInterval(dripping))
    }
    const upload = `POST /mesh/v1/search HTTP/1.1\r\nHost: x\r\nContent-Length: 262144\r\n\r\n${' '.repeat(250_000)}`
    const cutOff = [
      ...times(100, () => slow(dial(), 'GET / HTTP/1.1\r\nX: ')),
      ...times(300, () => slow(dial(), upload)),
      ...times(100, () => slow(elmnet(), '{"envelope":"')),
      ...times(200, () => ended(new WebSocket(server.url))),
    ]
    await isServing()
    await Promise.all(cutOff)
    assert.equal((await post(`${server.url}/mesh/v1/sync`, {})).status, 200)
  })

  scenario('readers that never read hold up nobody else', async (world) => {
    const { dial, elmnet, isServing } = await besieged(world)
    for (const socket of times(20, () => dial())) socket.write('GET / HTTP/1.1\r\nHost: x\r\n\r\n'.repeat(5000))
    const socket = elmnet()
    const peer = new ElmnetPeer(socket)
    await peer.shakeHands()
    socket.pause()
    for (let n = 0; n < 200; n++) peer.send({ type: 'ping', padding: 'x'.repeat(200_000) })
    await isServing()
    // It learns that it was cut off only by writing.
    const writing = setInterval(() => socket.write('\n'), 100)
    await peer.closed.finally(() => clearInterval(writing))
  })

  scenario('a flood of strangers that talk nonsense is shed', async (world) => {
    const { server, isServing } = await besieged(world)
    const babble = (n) => {
      const socket = new WebSocket(server.url)
      return ended(socket.on('open', () => socket.send(Buffer.alloc(1 + n * 100, 128 + (n % 128)))))
    }
    for (let wave = 0; wave < 3; wave++) await Promise.all([...times(400, babble), isServing()])
    assert.ok((await server.metric('clients')) <= 4)
  })
})
