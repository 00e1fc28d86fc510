import assert from 'node:assert/strict'
import { once } from 'node:events'
import { createServer } from 'node:net'
import { agent } from '../support/mcp.js'
import { eventually, holds, scenario } from '../support/world.js'

scenario('what is written with the server down is searchable, and arrives after both have restarted', async (world) => {
  const server = await world.server()
  const [a, b] = [await server.member('Ada'), await server.member('Bob')]
  await server.stop('SIGKILL')

  const ada = await agent(world, a.home)
  const written = await ada.contribute({ domain: 'ops', content: 'Written while offline' })
  assert.deepEqual([written.visibility, written.queued, written.replicas], ['public', true, 0])
  const answer = await ada.text('mesh_query', { query: 'offline' })
  assert.ok(answer.includes(written.id) && answer.includes('Partial'))
  const status = await a.json('status')
  assert.equal(status.outbox, 1)
  assert.match(status.problem.message, /could not connect to ws:\/\/127.0.0.1:\d+ .*ECONNREFUSED/)
  process.kill(ada.pid, 'SIGKILL')

  // The new process is asked for nothing: it has to start its node and reconnect by itself.
  await agent(world, a.home)
  await server.restart()
  await eventually('it has arrived', () => holds(server.home, 'Written while offline'))
  assert.equal((await b.json('get', written.id)).author.label, 'Ada')
  await eventually('the outbox is empty', async () => (await a.json('status')).outbox === 0)
})

scenario('a client redials by itself, less and less often', async (world) => {
  const server = await world.server()
  const mesh = await world.open('Ada')
  await mesh.join((await server.invite()).ticket)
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
  const mesh = await world.open('Ada')
  await mesh.join((await server.invite()).ticket)

  server.stop('SIGSTOP')
  assert.equal((await mesh.contribute({ domain: 'ops', content: 'Sent into the cold' })).queued, true)
  await assert.rejects(mesh.flush({ timeoutMs: 50 }), { code: 'TIMEOUT' })
  server.stop('SIGCONT')
  await mesh.flush()
  assert.ok(holds(server.home, 'Sent into the cold'))
})
