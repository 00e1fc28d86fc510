// Endorsing and revoking members, and replacing their keys.

import assert from 'node:assert/strict'
import { readFileSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { homeContains } from '../support/homes.js'
import { sdkMember, sdkMembers } from '../support/members.js'
import { scenario } from '../support/scenario.js'
import { waitForPeers } from '../support/wait.js'

async function setUp(world, label) {
  const user = world.user(label)
  return { ...user, key: (await user.json('setup', '--label', label)).operatorKey }
}

const endorsement = async (by, whom) => (await by.json('endorse', '--operator', whom.key)).endorsement

scenario('three founders must all endorse, offline, and a repeat or another mesh does not count', async (world) => {
  const [ada, bob, cyd, dan, eve] = await Promise.all(
    ['Ada', 'Bob', 'Cyd', 'Dan', 'Eve'].map((label) => setUp(world, label)),
  )
  const { meshId } = await ada.json('init', '--preset', 'public', '--founder', bob.key, '--founder', cyd.key)
  for (const founder of [bob, cyd]) await founder.json('enroll', '--endorsements', await endorsement(ada, founder))
  await eve.json('init')

  const a = await endorsement(ada, dan)
  const b = await endorsement(bob, dan)
  const foreign = await endorsement(eve, dan)
  const enroll = (...all) => ['enroll', '--endorsements', all.join()]
  assert.match(await dan.refusal(...enroll(a, b)), /2 of the 3 endorsements.*1 more is missing/)
  assert.match(await dan.refusal(...enroll(a, b, await endorsement(bob, dan))), /1 more is missing/)
  assert.match(await dan.refusal(...enroll(a, b, foreign)), /different meshes/)

  // People save all that was printed, and PowerShell saves it as UTF-16.
  const env = { NOCTURNE_PASSPHRASE: 'correct horse' }
  await cyd.run(['key', 'export', world.path('cyd.json')], { env })
  const printed = await eve.run(['endorse', '--operator', dan.key, '--endorser-key', world.path('cyd.json')], { env })
  const files = [
    world.file('c.txt', Buffer.from(`\ufeff${printed.stdout}`, 'utf16le')),
    world.file('b.txt', `${b}\r\n`),
  ]
  const status = await dan.json(...enroll(a, ...files))
  assert.deepEqual([status.meshId, status.member], [meshId, true])
  assert.equal((await dan.json('members')).at(-1).endorsedBy.length, 3)

  const server = await world.server({ args: ['--join', (await ada.json('provision')).ticket] })
  await dan.json('--bootstrap', server.url, 'contribute', '--domain', 'ops', 'Open to all')
  const guest = world.user('guest')
  assert.equal((await guest.json('join', server.url)).member, false)
  assert.equal((await guest.json('query')).results[0].author.label, 'Dan')
  assert.match(await guest.refusal('contribute', '--domain', 'ops', 'Spam'), /guest can only read/)

  const amend = (founder) => founder.json('--bootstrap', server.url, 'policy', 'set', 'max_agents=7')
  assert.equal((await amend(ada)).inForce, false)
  assert.match((await dan.run(['policy', 'show'])).stdout, /max_agents +5.*proposed +max_agents=7/s)
  assert.equal((await amend(bob)).inForce, true)
  assert.equal((await guest.json('policy', 'show')).policy.max_agents, 7)
})

scenario('a revocation cuts its target off on every server, one that was down included', async (world, t) => {
  const first = await world.server()
  const second = await first.provisionServer('second')
  const away = await first.provisionServer('away')
  const [mallory, ada] = await sdkMembers(world, first, 'Mallory', 'Ada')
  await mallory.contribute({ domain: 'ops', content: 'Poison' })
  await ada.contribute({ domain: 'ops', content: 'For members' })
  await away.stop('SIGKILL')

  const { operatorId } = await mallory.status()
  const revoked = await first.run(['revoke', operatorId.slice(0, 10)])
  const began = Date.now()
  assert.match(revoked.stderr, /would take effect at once.\nPeople put out: Mallory.*hidden: 1/s)
  assert.match(revoked.stdout, /is in force/)
  assert.deepEqual(
    (await ada.query()).results.map((entry) => entry.content),
    ['For members'],
  )
  assert.deepEqual((await mallory.query({ query: 'members' })).results, [])
  await assert.rejects(mallory.contribute({ domain: 'ops', content: 'More poison' }), { code: 'UNTRUSTED_NODE' })
  await waitForPeers(mallory, 0)
  t.diagnostic(`cut off after ${Date.now() - began} ms`)

  await first.stop('SIGKILL')
  const back = await away.restart()
  const onAway = await world.open('away')
  assert.deepEqual((await onAway.members({ all: true })).map((member) => member.status).sort(), [
    'active',
    'active',
    'revoked',
  ])
  assert.deepEqual(
    (await onAway.query()).results.map((entry) => entry.content),
    ['For members'],
  )
  assert.deepEqual([homeContains(second.home, 'Poison'), homeContains(back.home, 'More poison')], [true, false])
})

scenario('setup hands over the recovery key, which alone replaces a lost laptop', async (world) => {
  const server = await world.server()
  const ada = world.user('Ada')
  const file = join(ada.home, 'recovery.key')
  assert.match((await ada.run(['setup', '--label', 'Ada'])).stderr, /Move .*recovery.key somewhere safe/)
  assert.equal(statSync(file).mode & 0o777, 0o600)
  const before = await ada.json('join', (await server.invite()).ticket)
  assert.equal(before.holdsRecoveryKey, false)
  const { id } = await ada.json('contribute', '--domain', 'ops', 'Before the rotation')
  assert.equal((await ada.json('key', 'rotate')).sequence, 2)
  await server.run(['key', 'move-recovery', world.path('server.key')])
  assert.deepEqual(
    [homeContains(server.home, '"recovery":"'), homeContains(server.home, '"recovery":null')],
    [false, true],
  )

  const backup = world.path('server.json')
  const passphrase = { input: 'correct horse\r\n' }
  await server.run(['key', 'export', backup], passphrase)
  assert.match((await world.user('restored').run(['key', 'import', backup], passphrase)).stdout, /Label +nocturned/)

  const laptop = world.user('laptop')
  const saved = world.file('saved.key', `\ufeff${readFileSync(file, 'utf8').replaceAll('\n', '\r\n')}`)
  assert.match(await laptop.refusal('key', 'recover', join(ada.home, 'agent.key')), /no recovery key/)
  const recovered = await laptop.json('--bootstrap', server.url, 'key', 'recover', saved, '--since', 'now')
  assert.deepEqual([recovered.operatorId, recovered.sequence], [before.operatorId, 3])
  assert.match(await ada.refusal('invite'), /changed elsewhere/)
  assert.equal((await laptop.json('revoke', before.agentId, '--keep')).inForce, true)
  assert.equal((await laptop.json('get', id)).author.operatorId, before.operatorId)
  assert.match((await ada.json('status')).problem.message, /revoked/)
})

scenario('a device joins after its operator has rotated its key', async (world) => {
  const server = await world.server()
  const ada = await sdkMember(world, server, 'Ada')
  await Promise.all([server.json('key', 'rotate'), ada.rotateKey()])
  for (const [name, { ticket }] of [
    ['desk', await server.invite('--device')],
    ['phone', await ada.invite({ device: true })],
  ]) {
    await world.user(name).json('join', ticket)
    assert.equal((await world.user(name).json('contribute', '--domain', 'ops', `From the ${name}`)).replicas, 1)
  }
})

scenario('a member who was revoked while away is told so at its first write', async (world) => {
  const server = await world.server()
  const eve = await server.member('Eve')
  await server.json('revoke', eve.status.operatorId, '--yes')
  assert.match(await eve.refusal('contribute', '--domain', 'ops', 'Still here'), /revoked.*UNTRUSTED_NODE/)
  assert.equal((await eve.json('status')).member, false)
})
