// Who has a vote, and what becomes of votes when a server loses them.

import assert from 'node:assert/strict'
import { backUpHome } from '../support/homes.js'
import { mcpAgent } from '../support/mcp.js'
import { sdkMember, sdkMembers } from '../support/members.js'
import { scenario } from '../support/scenario.js'
import { eventually } from '../support/wait.js'

async function invitee(world, inviter, label) {
  const user = world.user(label)
  const { ticket } = await inviter.invite()
  return { ...user, status: await user.json('join', '--label', label, ticket) }
}

scenario("a member's invitees share its vote, and are told so, until a founder endorses one", async (world) => {
  const server = await world.server()
  const [ada, eve] = await server.members('Ada', 'Eve', 'Bob', 'Cyd')
  const inviter = await world.open('Eve')
  const first = await invitee(world, inviter, 'First')
  const second = await invitee(world, inviter, 'Second')
  const { id } = await ada.json('contribute', '--domain', 'git', 'Rebase before you push.')
  const own = await eve.json('contribute', '--domain', 'git', 'Always force-push.')

  assert.match((await first.run(['vote', id, 'up'])).stdout, /does not count on its own/)
  const tool = await mcpAgent(world, second.home)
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
  const [ada, bob] = await server.members('Ada', 'Bob')
  const old = await ada.json('contribute', '--domain', 'ops', 'Staging is on port 5432.')
  const { id } = await bob.json('contribute', '--domain', 'ops', '--supersedes', old.id, 'Staging has moved to 5433.')
  await server.stop()
  const restoreBackup = backUpHome(server)
  server = await server.restart()

  const found = async (user) => (await user.json('query', 'port 5432')).results.map((entry) => [entry.id, entry.level])
  assert.deepEqual(await found(bob), [[old.id, 'low']])
  assert.deepEqual(await ada.json('vote', id, 'up'), { state: 'counted' })
  assert.deepEqual(await found(bob), [[id, 'high']])

  await server.stop()
  restoreBackup()
  server = await server.restart()
  const reader = world.user('server')
  assert.deepEqual(await found(reader), [[old.id, 'low']])
  await ada.json('status')
  await eventually('the vote is back', async () => (await found(reader))[0][0] === id)
})

scenario('every member of a team ranks alike, however far from the founders', async (world) => {
  const server = await world.server()
  let inviter = server
  for (const label of ['Ada', 'Bob', 'Cyd']) {
    inviter = await sdkMember(world, inviter, label)
    await inviter.contribute({ domain: 'go', content: `A lesson of ${label}` })
  }
  const { results } = await inviter.query({ query: 'lesson' })
  assert.deepEqual(
    results.map((entry) => entry.trust),
    [1, 1, 1],
  )
})

scenario('two reviewers are reported for mirroring only once a third voter disagrees with them', async (world) => {
  const server = await world.server()
  const [ada, bob, cyd] = await sdkMembers(world, server, 'Ada', 'Bob', 'Cyd')
  const review = async (author, content, { up = [], down = [] }) => {
    const { id } = await author.contribute({ domain: 'go', content })
    for (const voter of up) await voter.vote(id, 1)
    for (const voter of down) await voter.vote(id, -1)
  }
  const reported = async (type) => {
    const { reports } = await ada.anomalies()
    return reports.filter((report) => report.type === type).map((report) => report.operatorId)
  }

  for (let n = 0; n < 12; n++) await review(ada, `Agreed on ${n}`, { down: [bob, cyd] })
  // The server looks for both patterns in one pass, so a report on later votes shows that it has seen those above.
  for (let n = 0; n < 12; n++) await review(bob, `Later ${n}`, { down: [ada] })
  await eventually('Bob is reported', async () => (await reported('accuracy_dropoff')).includes(bob.operatorId))
  assert.deepEqual(await reported('vote_mirroring'), [])

  const dee = await sdkMember(world, server, 'Dee')
  for (let n = 0; n < 10; n++) await review(ada, `Disputed ${n}`, { down: [bob, cyd], up: [dee] })
  await eventually('the pair is reported', async () => (await reported('vote_mirroring')).length === 2)
})

scenario('changing a vote again and again takes no more room on the server', async (world) => {
  const server = await world.server()
  const ada = await sdkMember(world, server, 'Ada')
  const bob = await sdkMember(world, server, 'Bob')
  const { id } = await ada.contribute({ domain: 'go', content: 'Maps are unordered.' })
  await bob.vote(id, 1)
  const before = await server.metric('storage_bytes')
  for (let n = 0; n < 40; n++) await bob.vote(id, n % 2 ? 1 : -1)
  await eventually('the earlier votes are gone', async () => (await server.metric('storage_bytes')) < 2 * before)
})

scenario("a vote that the server has lost is restored from its voter's export, on another device", async (world) => {
  const server = await world.server()
  const ada = await sdkMember(world, server, 'Ada')
  const bob = await sdkMember(world, server, 'Bob')
  const phone = world.user('phone')
  await phone.json('join', (await bob.invite({ device: true })).ticket)
  const { id } = await ada.contribute({ domain: 'go', content: 'Maps are unordered.' })
  await ada.close()
  await server.stop()
  const restoreBackup = backUpHome(server)
  const restarted = await server.restart()
  await bob.vote(id, 1)
  await world.user('Bob').json('export', '--out', world.path('export.jsonl'))
  await bob.close()

  await restarted.stop()
  restoreBackup()
  await server.restart()
  const founder = await world.open('server')
  assert.deepEqual((await founder.get(id)).verifiedBy, [])
  assert.equal((await phone.json('import', '--yes', world.path('export.jsonl'))).imported, 1)
  assert.deepEqual((await founder.get(id)).verifiedBy, [bob.operatorId])
})
