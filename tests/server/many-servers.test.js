// Meshes with several servers, which fail and come back.

import assert from 'node:assert/strict'
import { loadNotes, QUESTIONS } from '../support/notes.js'
import { firstLine } from '../support/processes.js'
import { waitForSameLessons } from '../support/reading.js'
import { scenario } from '../support/scenario.js'
import { waitForMetric } from '../support/wait.js'

scenario(
  'four of five servers are killed, the founder among them, and converge when they return',
  { timeout: 240_000 },
  async (world, t) => {
    const { path, rows } = loadNotes(world, t)
    const founder = await world.server()
    const ada = await founder.member('Ada')
    await ada.json('import', '--yes', path)
    const { id: regretted } = await ada.json('contribute', '--domain', 'ops', 'Soon regretted')

    // They join after the import, so all that they hold comes by repair.
    const servers = [founder]
    for (const name of ['two', 'three']) {
      const { ticket } = await founder.invite()
      servers.push(await world.server({ name, args: ['--join', ticket] }))
    }
    for (const name of ['four', 'five']) servers.push(await founder.provisionServer(name))
    await waitForSameLessons(servers, rows.length + 1)
    const bob = await founder.member('Bob')
    await ada.json('status')

    const killed = servers.slice(0, 4)
    await Promise.all(killed.map((server) => server.stop('SIGKILL')))
    for (const [query, , title] of QUESTIONS) {
      assert.ok((await bob.json('query', '--limit', '3', query)).results.some((entry) => entry.title === title))
    }
    await bob.json('follow')
    assert.equal((await bob.json('export')).length, rows.length + 1)
    assert.equal((await bob.json('contribute', '--domain', 'ops', 'With one server left')).replicas, 1)
    assert.equal((await ada.json('retract', regretted)).replicas, 1)

    await Promise.all(killed.map((server) => server.restart()))
    await waitForSameLessons(servers, rows.length + 1)
    await servers[4].stop('SIGKILL')
    assert.equal(await ada.json('get', regretted), null)
    assert.equal((await ada.json('query', '--domain', 'ops', 'server left')).results[0].author.label, 'Bob')
  },
)

scenario("a laptop's mesh gets servers that join with nobody online, and that cannot write", async (world) => {
  const ada = world.user('Ada')
  const { meshId } = await ada.json('init')
  await ada.json('contribute', '--domain', 'ops', 'From before the servers')
  const tickets = [(await ada.json('provision')).ticket, (await ada.json('provision', '--name', 'spare')).ticket]

  const first = await world.server({ args: ['--join', tickets[0]] })
  await first.stop('SIGKILL')
  const server = await world.server({ args: ['--join', tickets[0]] })
  assert.deepEqual([server.meshId, server.peerId], [meshId, first.peerId])
  assert.match(await world.user('server').refusal('contribute', '--domain', 'a', 'b'), /provisioned to hold entries/)
  const mesh = await world.open('Ada', { bootstrap: server.url })
  await mesh.flush()

  const spare = world.user('spare')
  assert.match(await spare.refusal('join', tickets[1]), /this ticket is for a server/)
  assert.equal((await spare.json('--port', '0', '--bootstrap', server.url, 'join', tickets[1])).label, 'spare')
  await firstLine(spare.spawn('serve', '--port', '0', '--json'))
  await waitForSameLessons([server, spare], 1)
})

scenario('a followed domain is searched with no server, and others are not', async (world) => {
  const server = await world.server()
  const ada = await server.member('Ada')
  const bob = await server.member('Bob')
  for (const domain of ['go/maps', 'git']) await ada.json('contribute', '--domain', domain, `A lesson on ${domain}`)
  assert.deepEqual(await bob.json('follow', 'Go'), { synced: true })

  await server.stop('SIGKILL')
  const { results, partial } = await bob.json('query', 'lessons')
  assert.deepEqual([results.map((entry) => [entry.domain, entry.author.label]), partial], [[['go/maps', 'Ada']], true])
  assert.match((await bob.run(['follow', 'go', '--stop'])).stdout, /No longer following go/)
})

scenario(
  'a member that starts serving takes part in gossip, and leaves the routing table once revoked',
  async (world) => {
    const server = await world.server()
    const ada = await server.member('Ada')
    await firstLine(ada.spawn('serve', '--port', '0', '--json'))
    await waitForMetric(server, 'gossip_peers', 1)
    await waitForMetric(server, 'dht_routes', 1)

    await server.json('revoke', ada.status.operatorId, '--yes')
    await waitForMetric(server, 'dht_routes', 0)
  },
)
