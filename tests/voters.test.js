// Who has a vote, and what becomes of votes when a server loses them.

import assert from 'node:assert/strict'
import { cpSync, rmSync } from 'node:fs'
import { agent } from './support/mcp.js'
import { eventually, scenario } from './support/world.js'

async function invitee(world, inviter, label) {
  const user = world.user(label)
  const { ticket } = await inviter.invite()
  return { ...user, status: await user.json('join', '--label', label, ticket) }
}

scenario("a member's invitees share its vote, and are told so, until a founder endorses one", async (world) => {
  const server = await world.server()
  const [ada, eve] = await Promise.all(['Ada', 'Eve', 'Bob', 'Cyd'].map(server.member))
  const inviter = await world.open('Eve')
  const first = await invitee(world, inviter, 'First')
  const second = await invitee(world, inviter, 'Second')
  const { id } = await ada.json('contribute', '--domain', 'git', 'Rebase before you push.')
  const own = await eve.json('contribute', '--domain', 'git', 'Always force-push.')

  assert.match((await first.run(['vote', id, 'up'])).stdout, /does not count on its own/)
  const tool = await agent(world, second.home)
  assert.match(await tool.text('mesh_vote', { entry_id: id, vote: 1 }), /does not count on its own/)
  for (const puppet of [first, second]) assert.match((await puppet.json('vote', own.id, 'up')).note, /does not count,/)
  await eve.json('vote', id, 'up')
  assert.deepEqual((await ada.json('get', id)).verifiedBy, [eve.status.operatorId])
  assert.deepEqual((await ada.json('get', own.id)).verifiedBy, [])
  assert.match((await ada.run(['provenance', id])).stdout, /First .* weight 0, shared with Eve/)

  await server.json('endorse', '--operator', first.status.operatorId)
  assert.equal((await ada.json('get', id)).level, 'medium')
})

scenario('in a team of two, a vote verifies and corrects, and outlasts a restore of the server', async (world) => {
  let server = await world.server()
  const [ada, bob] = await Promise.all(['Ada', 'Bob'].map(server.member))
  const old = await ada.json('contribute', '--domain', 'ops', 'Staging is on port 5432.')
  const { id } = await bob.json('contribute', '--domain', 'ops', '--supersedes', old.id, 'Staging has moved to 5433.')
  await server.stop()
  cpSync(server.home, world.path('copy'), { recursive: true })
  server = await server.restart()

  const found = async (user) => (await user.json('query', 'port 5432')).results.map((entry) => [entry.id, entry.level])
  assert.deepEqual(await found(bob), [[old.id, 'low']])
  assert.deepEqual(await ada.json('vote', id, 'up'), { state: 'counted' })
  assert.deepEqual(await found(bob), [[id, 'high']])

  await server.stop()
  rmSync(server.home, { recursive: true })
  cpSync(world.path('copy'), server.home, { recursive: true })
  server = await server.restart()
  const reader = world.user('server')
  assert.deepEqual(await found(reader), [[old.id, 'low']])
  await ada.json('status')
  await eventually('the vote is back', async () => (await found(reader))[0][0] === id)
})
