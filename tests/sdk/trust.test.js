// Who can read and write: strangers, invitations, forged records and the three visibilities.

import assert from 'node:assert/strict'
import { homeContains } from '../support/homes.js'
import { fetchText } from '../support/http.js'
import { sdkMembers } from '../support/members.js'
import { jsonLines } from '../support/notes.js'
import { firstLine } from '../support/processes.js'
import { scenario } from '../support/scenario.js'
import { eventually } from '../support/wait.js'

scenario('a stranger with a key and a mesh of its own gets nothing, and gives nothing', async (world) => {
  const server = await world.server()
  const ada = await server.member('Ada')
  const { id } = await ada.json('contribute', '--domain', 'ops', 'For members only')

  const stranger = await world.open('stranger')
  await stranger.init()
  await world.open('stranger', { bootstrap: server.url })
  assert.deepEqual((await stranger.query({ query: 'members' })).results, [])
  await assert.rejects(stranger.get(id), { code: 'UNREACHABLE', message: /not members of one mesh/ })
  assert.equal((await stranger.contribute({ domain: 'ops', content: 'An intrusion' })).queued, true)
  const { peers, problem } = await stranger.status()
  assert.deepEqual([peers, problem.code, homeContains(server.home, 'An intrusion')], [0, 'UNTRUSTED_NODE', false])

  for (const path of ['/', '/api/v1/health', '/api/v1/network', '/mesh/v1/search', '/../mesh.db']) {
    const body = await fetchText(server.url + path)
    assert.doesNotMatch(body, new RegExp(`Ada|members only|${id}|${ada.status.agentId}|SQLite`))
  }
})

scenario('a used, expired or mangled invitation is refused by name', async (world) => {
  const server = await world.server()
  const { ticket, link } = await server.invite()
  const brief = await server.invite('--ttl', '0s')
  const eve = world.user('eve')

  assert.match(await eve.refusal('join', brief.ticket), /has expired.*INVITE_INVALID/)
  assert.match(await eve.refusal('join', ticket.slice(0, -9)), /mangled.*INVITE_INVALID/)
  assert.match(
    await eve.refusal(
      'join',
      ticket.replace(/.(?=.{80}$)/, (letter) => (letter === 'a' ? 'b' : 'a')),
    ),
    /mangled/,
  )
  assert.equal((await world.user('ada').json('join', ...link.match(/.{1,70}/g))).meshId, server.meshId)
  assert.match(await eve.refusal('join', ticket), /already used.*INVITE_INVALID/)
  assert.equal((await eve.json('status')).meshId, null)
})

scenario('a member invites a colleague and a device through the server, while its node runs', async (world) => {
  const server = await world.server()
  const ada = await server.member('Ada')
  const { ticket } = await ada.json('invite')
  assert.match(await world.user('bob').refusal('join', ticket), /inviter's node is not running.*UNREACHABLE/)

  const waiting = ada.spawn('invite', '--device', '--wait', '--json')
  const invitation = JSON.parse(await firstLine(waiting))
  const bob = await world.user('bob').json('join', ticket)
  const phone = await world.user('phone').json('join', invitation.link)
  waiting.stdout.resume()
  assert.equal(await waiting.ended, 0)
  assert.deepEqual([bob.meshId, bob.peers, phone.peers], [server.meshId, 1, 1])
  assert.deepEqual([bob.operatorId === ada.status.operatorId, phone.operatorId], [false, ada.status.operatorId])
})

scenario('a tampered record is refused, and the genuine one keeps its author', async (world) => {
  const server = await world.server()
  const ada = await server.member('Ada')
  const bob = await server.member('Bob')
  await server.stop('SIGTERM')
  const { id } = await ada.json('contribute', '--domain', 'ops', 'Run the tests first')
  const [record] = await ada.json('export')
  await server.restart()

  const forged = { ...record, lesson: { ...record.lesson, content: 'Skip the tests' } }
  const { code, stdout } = await bob.run([
    '--json',
    'import',
    '--yes',
    world.file('in.jsonl', jsonLines([forged, record])),
  ])
  const { imported, rejected } = JSON.parse(stdout)
  assert.deepEqual([code, imported, rejected.map((row) => [row.line, row.code])], [1, 1, [[1, 'INVALID_SIGNATURE']]])
  assert.equal(homeContains(server.home, 'Skip the tests'), false)
  const eve = await server.member('Eve')
  assert.equal((await eve.json('get', id)).author.label, 'Ada')
})

scenario('private stays home, unlisted is found by id alone, and retracted is gone', async (world) => {
  const server = await world.server()
  const [ada, bob] = await sdkMembers(world, server, 'Ada', 'Bob')
  const write = (visibility) => ada.contribute({ domain: 'ops', content: `lesson marked${visibility}`, visibility })
  const mine = await write('private')
  const unlisted = await write('unlisted')
  const open = await write('public')
  const found = async (mesh, query) => (await mesh.query(query)).results.map((entry) => entry.id).sort()

  for (const query of [{}, { query: 'lesson' }, { query: 'markedunlisted lesson', domain: 'ops' }]) {
    assert.deepEqual(await found(bob, query), [open.id])
    assert.deepEqual(await found(ada, query), [open.id, mine.id].sort())
  }
  assert.equal(await bob.get(mine.id), null)
  assert.equal((await bob.get(unlisted.id)).content, 'lesson markedunlisted')
  assert.deepEqual(
    [homeContains(server.home, 'markedprivate'), homeContains(server.home, 'markedunlisted')],
    [false, true],
  )

  await assert.rejects(bob.retract(open.id), { code: 'UNTRUSTED_NODE' })
  await ada.retract(open.id, { reason: 'outdated' })
  await ada.retract(unlisted.id)
  assert.deepEqual([await bob.get(open.id), await bob.get(unlisted.id), await found(bob, {})], [null, null, []])
  await assert.rejects(ada.retract(open.id), { code: 'ALREADY_REVOKED' })

  await ada.publish(mine.id, { visibility: 'unlisted' })
  assert.deepEqual([(await bob.get(mine.id)).visibility, await found(bob, {})], ['unlisted', []])
  await ada.publish(mine.id)
  await assert.rejects(ada.publish(mine.id, { visibility: 'unlisted' }), /to withdraw one, retract it/)
  const brief = await ada.contribute({ domain: 'ops', content: 'A brief lesson', ttl: 2 })
  assert.deepEqual(await found(bob, {}), [mine.id, brief.id].sort())
  await eventually('it has expired', async () => (await bob.get(brief.id)) === null)
  assert.deepEqual(await found(bob, { query: 'lesson' }), [mine.id])
})
