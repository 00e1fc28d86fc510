// How a client treats a server that has gone or frozen.

import assert from 'node:assert/strict'
import { once } from 'node:events'
import { createServer } from 'node:net'
import { homeContains } from '../support/homes.js'
import { sdkMember } from '../support/members.js'
import { scenario } from '../support/scenario.js'
import { eventually } from '../support/wait.js'

scenario('a client redials by itself, less and less often', async (world) => {
  const server = await world.server()
  const mesh = await sdkMember(world, server, 'Ada')
  const events = []
  mesh.on('peer:disconnected', () => events.push('down')).on('peer:connected', () => events.push('up'))
  await mesh.status()
  await server.stop('SIGKILL')

  const dials = []
  const refuser = createServer((socket) => {
    dials.push(performance.now())
    socket.destroy()
  })
  await once(refuser.listen(server.port, '127.0.0.1'), 'listening')
  await eventually('it has dialled six times', () => dials.length >= 6)
  await once(refuser.close(), 'close')
  const pauses = dials.slice(1).map((time, index) => time - dials[index])
  assert.ok(pauses[4] > 2 * pauses[0], `the pauses do not grow: ${pauses}`)

  await server.restart()
  await eventually('it is back', () => events.length === 2)
  assert.deepEqual(events, ['down', 'up'])
})

scenario('a frozen server costs a write a bounded wait, and gets it once it thaws', async (world) => {
  const server = await world.server()
  const mesh = await sdkMember(world, server, 'Ada')

  server.stop('SIGSTOP')
  assert.equal((await mesh.contribute({ domain: 'ops', content: 'Sent into the cold' })).queued, true)
  await assert.rejects(mesh.flush({ timeoutMs: 50 }), { code: 'TIMEOUT' })
  server.stop('SIGCONT')
  await mesh.flush()
  assert.ok(homeContains(server.home, 'Sent into the cold'))
})
