// What an agent writes with no server in reach is kept, and sent later.

import assert from 'node:assert/strict'
import { homeContains } from '../support/homes.js'
import { mcpAgent } from '../support/mcp.js'
import { scenario } from '../support/scenario.js'
import { eventually } from '../support/wait.js'

scenario('what is written with the server down is searchable, and arrives after both have restarted', async (world) => {
  const server = await world.server()
  const ada = await server.member('Ada')
  const bob = await server.member('Bob')
  await server.stop('SIGKILL')

  const agent = await mcpAgent(world, ada.home)
  const written = await agent.contribute({ domain: 'ops', content: 'Written while offline' })
  assert.deepEqual([written.visibility, written.queued, written.replicas], ['public', true, 0])
  const answer = await agent.text('mesh_query', { query: 'offline' })
  assert.ok(answer.includes(written.id) && answer.includes('Partial'))
  const status = await ada.json('status')
  assert.equal(status.outbox, 1)
  assert.match(status.problem.message, /could not connect to ws:\/\/127.0.0.1:\d+ .*ECONNREFUSED/)
  process.kill(agent.pid, 'SIGKILL')

  // The new process is asked for nothing: it has to start its node and reconnect by itself.
  await mcpAgent(world, ada.home)
  await server.restart()
  await eventually('it has arrived', () => homeContains(server.home, 'Written while offline'))
  assert.equal((await bob.json('get', written.id)).author.label, 'Ada')
  await eventually('the outbox is empty', async () => (await ada.json('status')).outbox === 0)
})
