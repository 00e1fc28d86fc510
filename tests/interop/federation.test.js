// What a server does towards the MESH nodes and directories that its operator has named.

import assert from 'node:assert/strict'
import { homeContains } from '../support/homes.js'
import { fetchJson } from '../support/http.js'
import { sdkMember } from '../support/members.js'
import { lessonContents } from '../support/mesh-replies.js'
import { foundContents } from '../support/reading.js'
import { scenario } from '../support/scenario.js'
import { eventually } from '../support/wait.js'
import { isAuthentic, isSignedBy, MeshNode } from './build/mesh.js'

async function startPartner(world, options) {
  const node = await new MeshNode().listen(options)
  world.defer(() => node.close())
  return node
}

const bodiesAt = (node, path) => node.received.filter((request) => request.path === path).map((request) => request.body)

scenario('between two meshes a lesson and its retraction cross over, and an unlisted entry does not', async (world) => {
  const north = await world.server({ name: 'north' })
  const south = await world.server({ name: 'south' })
  const ada = await sdkMember(world, north, 'Ada')
  const bob = await sdkMember(world, south, 'Bob')
  const spare = await south.provisionServer('spare')
  await ada.contribute({ domain: 'git', content: 'Rebase before' })
  const unlisted = await ada.contribute({ domain: 'git', content: 'Rebase quietly', visibility: 'unlisted' })

  await north.json('federation', 'add', south.url, '--name', 'South')
  const problem = async () => (await north.json('federation', 'list'))[0].problem
  assert.match(await eventually('it has been refused', problem), /403.*federation add/)
  await south.json('federation', 'add', north.url, '--name', 'North')
  const { id } = await ada.contribute({ domain: 'git', content: 'Rebase after' })
  await bob.contribute({ domain: 'git', content: 'Rebase back' })
  for (const mesh of [ada, bob]) {
    await eventually('all have crossed', async () => (await foundContents(mesh, 'rebase')).length === 3)
  }
  assert.match((await bob.get(id)).author.label, / via North$/)
  await eventually('every server holds it', () => homeContains(spare.home, 'Rebase after'))

  await south.stop('SIGKILL')
  await ada.retract(id)
  await south.restart()
  await eventually('the retraction has crossed', async () => (await bob.get(id)) === null)
  assert.deepEqual(await foundContents(bob, 'rebase'), ['Rebase back', 'Rebase before'])
  assert.equal(await bob.get(unlisted.id), null)
  assert.ok(!homeContains(south.home, 'Rebase quietly'))
})

scenario('MUST 2: a named node gets signed announcements, and is synced from', async (world) => {
  const server = await world.server()
  const ada = await sdkMember(world, server, 'Ada')
  const node = await startPartner(world)
  const gone = node.lesson('Fetch revoked')
  const good = node.lesson('Fetch good', { timestamp: Date.now() - 86_400_000 })
  const forged = { ...good, lesson: { ...good.lesson, id: 'other', content: 'Fetch forged' } }
  node.lessons.push(forged, gone, node.lesson('Fetch unlisted', { visibility: 'unlisted' }), good)
  node.revocations.push(node.revocation(gone))
  await server.json('federation', 'add', `${node.url}/mesh/v1/`)
  await eventually('it has synced', async () => (await foundContents(ada, 'fetch')).join() === 'Fetch good')
  assert.ok(!homeContains(server.home, 'Fetch unlisted'))

  await ada.contribute({ domain: 'go', content: 'Kept back', visibility: 'unlisted' })
  const { id } = await ada.contribute({ domain: 'go', content: 'Sent' })
  const announced = () => bodiesAt(node, '/mesh/v1/announce')
  await eventually('it is announced', () => announced().length === 1)
  await ada.retract(id)
  await eventually('so is its retraction', () => announced().length === 2)
  const { publicKey } = await fetchJson(`${server.url}/mesh/v1/identity`)
  for (const envelope of announced()) {
    assert.ok(isSignedBy(envelope, publicKey) && isAuthentic(envelope.payload.signedLesson ?? envelope.payload))
  }
  assert.deepEqual(
    announced().map((envelope) => envelope.type),
    ['publication', 'revocation'],
  )

  await server.stop()
  node.received.length = 0
  await server.restart()
  const [resumed] = await eventually('it syncs again', () => node.received.length > 0 && node.received)
  assert.deepEqual([resumed.body.payload.checkpoint, announced()], ['end', []])
})

scenario('SHOULD 1: a search goes as many hops as it has, and round a ring once', async (world) => {
  const servers = await Promise.all(['a', 'b', 'c'].map((name) => world.server({ name })))
  const asker = new MeshNode()
  const far = await startPartner(world, { syncs: false })
  far.lessons.push(far.lesson('Far away'))
  for (const server of servers) {
    for (const other of servers.filter((candidate) => candidate !== server)) {
      await server.json('federation', 'add', other.url)
    }
  }
  await servers[0].json('federation', 'add', asker.nodeId)
  await servers[2].json('federation', 'add', far.url)
  const search = async (fields) => (await asker.search(servers[0].url, 'far', fields)).payload.results
  assert.deepEqual(await search({ ttl: 1 }), [])
  assert.deepEqual(await search({ ttl: 3, hops: 1 }), [])
  const results = await search({ ttl: 3, hops: 3 })
  assert.deepEqual(lessonContents(results), ['Far away'])
  assert.ok(results[0].trustScore <= 0.5)
  assert.equal(bodiesAt(far, '/mesh/v1/search').length, 1)
})

scenario(
  'SHOULD 2: several directories are registered with, and searched when a member asks for that',
  async (world) => {
    const server = await world.server()
    const ada = await sdkMember(world, server, 'Ada')
    const author = new MeshNode()
    const stranger = new MeshNode()
    const [first, second, node] = await Promise.all([1, 2, 3].map(() => startPartner(world, { syncs: false })))
    await ada.contribute({ domain: 'go/maps', content: 'Ours' })
    await world.user('server').json('contribute', '--domain', 'secret-plan', '--visibility', 'private', 'Hush')
    first.lessons.push(author.lesson('Lint first'), stranger.lesson('Lint unvouched'))
    second.lessons.push(stranger.lesson('Lint second'))
    node.lessons.push(node.lesson('Lint node'))
    await server.json('federation', 'add', author.nodeId)
    await server.json('federation', 'add', first.url, '--directory')
    await server.json('federation', 'add', node.url)

    assert.deepEqual([await foundContents(ada, 'lint'), bodiesAt(first, '/directory/search')], [[], []])
    assert.deepEqual(await foundContents(ada, 'lint', { federated: true }), ['Lint first', 'Lint node'])
    await server.json('federation', 'add', second.url, '--directory', '--trust', 'full')
    assert.ok((await foundContents(ada, 'lint', { federated: true })).includes('Lint second'))
    for (const directory of [first, second]) {
      const { payload } = await eventually('it has registered', () => bodiesAt(directory, '/directory/register')[0])
      assert.ok(isSignedBy(payload.identity, payload.identity.publicKey))
      assert.deepEqual(
        payload.topics.filter((topic) => topic !== 'rust'),
        ['go'],
      )
      await eventually('it has submitted', () => bodiesAt(directory, '/mesh/v1/announce').length > 0)
    }
    second.close()
    assert.equal((await world.user('Ada').json('query', '--federated', 'lint')).partial, true)
  },
)

scenario('a revocation passes lessons that wait for the rate limit', async (world) => {
  const server = await world.server({ args: ['--set', 'writes_per_minute=2'] })
  const ada = await sdkMember(world, server, 'Ada')
  const north = await world.server({ name: 'north' })
  const bob = await sdkMember(world, north, 'Bob')
  await server.json('federation', 'add', (await fetchJson(`${north.url}/mesh/v1/identity`)).nodeId)
  await north.json('federation', 'add', server.url)
  for (const n of [1, 2, 3, 4]) await bob.contribute({ domain: 'x', content: `Queued ${n}` })
  await eventually('two have crossed', async () => (await foundContents(ada, 'queued')).length === 2)
  await eventually('the rest wait', async () => /429/.test((await north.json('federation', 'list'))[0].problem))
  const [{ id }] = (await ada.query({ query: 'queued' })).results
  await bob.retract(id)
  await eventually('it has crossed', async () => (await ada.get(id)) === null)
  assert.equal((await foundContents(ada, 'queued')).length, 1)
})

scenario('a lesson that a partner always fails on holds up no later lesson and no retraction', async (world) => {
  const server = await world.server()
  const ada = await sdkMember(world, server, 'Ada')
  const partner = await startPartner(world)
  const subjectOf = (body) => body.payload.signedLesson?.lesson.content ?? body.type
  const announced = (subject) => () => bodiesAt(partner, '/mesh/v1/announce').map(subjectOf).includes(subject)
  partner.failsOn = (body) => subjectOf(body) === 'Refused'
  await server.json('federation', 'add', partner.url)

  await ada.contribute({ domain: 'go', content: 'Refused' })
  await eventually('the partner has failed on it', announced('Refused'))
  const { id } = await ada.contribute({ domain: 'go', content: 'Later' })
  await eventually('the later lesson is announced', announced('Later'))
  await ada.retract(id)
  await eventually('its retraction is announced', announced('revocation'))
})

scenario('a server that was revoked with --keep keeps its outside authors, and introduces no more', async (world) => {
  const first = await world.server()
  const revoked = await first.provisionServer('revoked')
  const witness = await first.provisionServer('witness')
  const partner = new MeshNode()
  const passOn = async (content) => (await partner.announce(revoked.url, new MeshNode().lesson(content))).status
  await first.json('federation', 'add', partner.nodeId)
  await eventually('the partner is known', async () => (await passOn('Outside early')) === 200)
  await eventually('all have the lesson', () =>
    [first, witness].every(({ home }) => homeContains(home, 'Outside early')),
  )

  // Two servers miss the revocation, so the witness takes an introduction that the revoked one signs afterwards.
  const { agentId } = await world.user('revoked').json('status')
  await Promise.all([revoked.stop(), witness.stop()])
  await first.json('revoke', agentId, '--keep', '--yes')
  await first.stop()
  await revoked.restart()
  await witness.restart()
  assert.equal(await passOn('Outside late'), 200)
  await eventually('the witness has the late lesson', () => homeContains(witness.home, 'Outside late'))

  await first.restart()
  await eventually('the revocation has spread', async () => (await passOn('Outside refused')) === 403)
  const reader = await world.open('witness')
  await eventually('the late lesson is hidden', async () => (await foundContents(reader, 'outside')).length === 1)
  assert.deepEqual(await foundContents(reader, 'outside'), ['Outside early'])
})
