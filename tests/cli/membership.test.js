// A member's name, and revoking with and without hiding.

import assert from 'node:assert/strict'
import { existsSync } from 'node:fs'
import { hostname, userInfo } from 'node:os'
import { join } from 'node:path'
import { editStoredValues } from '../support/homes.js'
import { cliMember } from '../support/members.js'
import { scenario } from '../support/scenario.js'

const labelsOf = (members) => members.map(({ label }) => label).sort()

/**
 * The first release stored `login@host` by default. A label that is given today counts as chosen, so this edits one in.
 */
async function homeWithOldDefaultLabel(world, name) {
  const oldLabel = `${userInfo().username}@${hostname()}`
  const placeholder = 'x'.repeat(Buffer.byteLength(oldLabel))
  const user = world.user(name)
  await user.json('setup', '--label', placeholder)
  const relabel = (value) => {
    const start = value.indexOf(`"label":"${placeholder}"`)
    if (start < 0) return false
    value.write(`"label":"${oldLabel}"`, start)
    return true
  }
  assert.equal(editStoredValues(user.home, 'm', relabel), 1)
  return user
}

scenario('join signs the login and never the host name, and says who will read', async (world) => {
  const server = await world.server()
  const login = userInfo().username
  const { stdout } = await world.user('fresh').run(['join', (await server.invite()).ticket])
  assert.match(stdout, /every member of this mesh can read it/)

  const earlier = await homeWithOldDefaultLabel(world, 'earlier')
  const { stderr } = await earlier.run(['--json', 'join', (await server.invite()).ticket])
  assert.match(stderr, /every member of this mesh can read it/)

  await homeWithOldDefaultLabel(world, 'program')
  const program = await world.open('program')
  await program.join((await server.invite()).ticket)

  const named = world.user('named')
  await named.json('setup', '--label', 'ada@example.com')
  await named.json('join', (await server.invite()).ticket)
  assert.deepEqual(labelsOf(await server.json('members')), ['ada@example.com', 'nocturned', login, login, login].sort())
})

scenario('on a terminal, join asks for a name', async (world, t) => {
  if (process.platform !== 'linux' || !existsSync('/usr/bin/script')) return t.skip('it needs script from util-linux')
  const server = await world.server()
  const { ticket } = await server.invite()
  const { code, stdout } = await world.user('ada').runOnTerminal(['join', ticket], { input: 'Ada Lovelace\n' })
  assert.equal(code, 0, stdout)
  assert.match(stdout, /Your name, as other members will see it/)
  assert.deepEqual(labelsOf(await server.json('members')), ['Ada Lovelace', 'nocturned'])
})

scenario("in both programs a revoked device's lessons stay, and hiding them can be undone", async (world) => {
  const server = await world.server()
  const ada = await cliMember(world, server, 'Ada')
  const programs = [
    { name: 'Phone', json: ada.json, text: ada.run, invitation: await ada.mesh.invite({ device: true }) },
    {
      name: 'Desk',
      json: server.json,
      text: server.run,
      invitation: await server.invite('--device'),
    },
  ]
  for (const { name, json, text, invitation } of programs) {
    const device = await world.open(name, { label: name })
    await device.join(invitation.ticket)
    const { id } = await device.contribute({ domain: 'ops', content: `Written on the ${name}` })
    await json('revoke', name)
    assert.notEqual(await ada.mesh.get(id), null)
    assert.equal((await json('revoke', name, '--hide')).lost.entries, 1)
    assert.equal(await ada.mesh.get(id), null)
    assert.match((await text(['members', '--all'])).stdout, new RegExp(`${name} .*revoked; entries hidden`))
    assert.match((await json('revoke', name, '--keep')).summary, /Public entries brought back: 1/)
    assert.notEqual(await ada.mesh.get(id), null)
  }
})

scenario('a revocation made offline is queued, and a recovery from before it keeps it', async (world) => {
  const first = await world.server()
  const ada = await first.member('Ada')
  await ada.json('setup')
  const bob = world.user('Bob')
  const { endorsement } = await ada.json('endorse', '--operator', (await bob.json('status')).operatorKey)
  await bob.json('enroll', '--label', 'Bob', '--endorsements', endorsement)
  assert.deepEqual(labelsOf(await ada.json('members')), ['Ada', 'Bob', 'nocturned'])
  await first.stop('SIGTERM')

  const since = new Date().toISOString()
  const { queued, inForce } = await ada.json('revoke', 'bob')
  assert.deepEqual([queued, inForce, (await ada.json('status')).outbox], [true, false, 1])
  const server = await first.restart()
  const reopened = await world.open('Ada')
  await reopened.flush()
  assert.deepEqual(labelsOf(await server.json('members')), ['Ada', 'nocturned'])

  const recover = ['--bootstrap', server.url, 'key', 'recover', join(ada.home, 'recovery.key'), '--since', since]
  assert.match((await world.user('laptop').json(...recover)).effect.summary, /since then stay: Bob/)
  assert.deepEqual(labelsOf(await server.json('members')), ['Ada', 'nocturned'])
  assert.match((await world.user('laptop').json(...recover, '--readmit', 'Bob')).effect.summary, /People let in: Bob/)
  assert.deepEqual(labelsOf(await server.json('members')), ['Ada', 'Bob', 'nocturned'])
})
