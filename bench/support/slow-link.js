// Gives a server on loopback the latency of a real network.

import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { freePort } from '../../tests/support/http.js'

/** Starts a server that others reach through a proxy, which delays all bytes by `delayMs` in each direction. */
export async function startSlowServer(world, delayMs, { name, args = [] } = {}) {
  const port = await freePort()
  const forward = (from, to) => {
    from.on('data', (data) => setTimeout(() => to.write(data), delayMs))
    from.on('close', () => setTimeout(() => to.destroy(), delayMs))
    from.on('error', () => {})
  }
  const proxy = createServer({ noDelay: true }, (client) => {
    const upstream = connect({ port, host: '127.0.0.1', noDelay: true })
    forward(client, upstream)
    forward(upstream, client)
  })
  await once(proxy.listen(0, '127.0.0.1'), 'listening')
  world.defer(() => proxy.close())
  return world.server({ name, port, args: ['--public-url', `http://127.0.0.1:${proxy.address().port}`, ...args] })
}
