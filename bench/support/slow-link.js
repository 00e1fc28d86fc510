import { once } from 'node:events'
import { connect, createServer } from 'node:net'

/** A way to a port on loopback that delays all bytes, in each direction. Resolves to its own port. */
export async function slowLink(world, port, delayMs) {
  const forward = (from, to) => {
    const later = (step) => setTimeout(step, delayMs)
    from.on('data', (data) => later(() => to.write(data)))
    from.on('close', () => later(() => to.destroy())).on('error', () => {})
  }
  const server = createServer({ noDelay: true }, (near) => {
    const far = connect({ port, host: '127.0.0.1', noDelay: true })
    forward(near, far)
    forward(far, near)
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  world.defer(() => server.close())
  return server.address().port
}
