// What whoever runs a server sees of it, and the limits that they can set.

import assert from 'node:assert/strict'
import { fetchText, freePort, readMetric, startHttpServer } from '../support/http.js'
import { toolCall } from '../support/mcp.js'
import { sdkMember } from '../support/members.js'
import { firstLine } from '../support/processes.js'
import { bin, nocturned } from '../support/product.js'
import { scenario } from '../support/scenario.js'
import { waitForPeers } from '../support/wait.js'

scenario('the routes, metrics and logs tell of the server, and of no entry or other member', async (world) => {
  const server = await world.server()
  const second = await world.server({ name: 'second', args: ['--join', (await server.invite()).link] })
  const { status } = await server.member('Adalbert')
  const ada = await world.open('Adalbert')
  await ada.contribute({ domain: 'secret-project', content: 'Hush' })

  const texts = {}
  for (const route of ['api/v1/health', 'api/v1/bootstrap', 'api/v1/network', 'metrics']) {
    texts[route] = await fetchText(`${server.url}/${route}`)
    assert.doesNotMatch(texts[route], new RegExp(`Adalbert|secret|Hush|${status.peerId}|${second.peerId}`))
  }
  const [health, bootstrap, network] = Object.values(texts)
    .slice(0, 3)
    .map((text) => JSON.parse(text))
  assert.deepEqual([health.status, health.peerId, health.connectedPeers, health.dhtSize], ['ok', server.peerId, 2, 1])
  assert.deepEqual(bootstrap, {
    peers: server.addresses,
    network: { peerCount: 3, roomCount: 0, protocolVersion: 1, minClientVersion: '0.1.0' },
  })
  assert.deepEqual([network.peerCount, network.storageProviders], [3, 2])
  assert.match(texts.metrics, /^(# HELP (nocturne_\w+) .+\n# TYPE \2 (gauge|counter)\n\2 \d+\n)+$/)
  assert.deepEqual(await Promise.all(['clients', 'servers', 'records'].map(server.metric)), [1, 1, 1])
  assert.deepEqual(await ada.network(), { operators: 3, agents: 3, servers: 2, online: 3, routes: 2 })

  const events = server.child.log
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line))
  assert.ok(
    events.some((event) => event.level === 'INFO' && event.message === 'connected' && event.peer === status.peerId),
  )

  const mcp = world.spawn(bin, ['--home', world.path('Adalbert')])
  mcp.stdin.write(`${toolCall(1, 'mesh_peers', {})}\n`)
  assert.match(JSON.parse(await firstLine(mcp)).result.content[0].text, /"networkSize":\{[^}]*"online":3/)
})

scenario('a Node server has the same routes', async (world) => {
  const ada = world.user('Ada')
  const port = await freePort()
  await ada.json('init')
  await ada.json('contribute', '--domain', 'ops', 'From before it served')
  await firstLine(ada.spawn('serve', '--port', `${port}`))
  assert.equal(await readMetric(`http://127.0.0.1:${port}`, 'records'), 1)
  assert.match(await ada.refusal('--port', `${port}`, '--relay', 'status'), /open elsewhere, without relaying/)
})

scenario('past a quota a client is told which, and nothing is lost', async (world) => {
  const server = await world.server({ args: ['--max-storage', '2kB', '--max-connections', '1'] })
  const ada = await server.member('Ada')
  const bob = await server.member('Bob')
  const open = await world.open('Ada')
  await waitForPeers(open, 1)
  assert.match((await bob.run(['doctor'])).stdout, /PROBLEM +nocturned .*quota of 1 connected clients/)

  assert.equal((await ada.json('contribute', '--domain', 'ops', 'Fits')).queued, false)
  assert.equal((await ada.json('contribute', '--domain', 'ops', 'long '.repeat(400))).queued, true)
  assert.match((await open.status()).problem.message, /storage quota of 2000 bytes/)
  assert.deepEqual(await Promise.all(['records', 'storage_overflowed'].map(server.metric)), [1, 1])

  await server.stop('SIGTERM')
  const roomy = await server.restart()
  await open.flush()
  assert.equal(await roomy.metric('records'), 2)
  assert.match((await world.run(nocturned, ['--max-storage', 'lots'])).stderr, /not a size such as 500MB/)
})

scenario('doctor says why a peer cannot be reached, and what to do', async (world) => {
  const server = await world.server({ args: ['--no-relay'] })
  const foreign = await world.server({ name: 'foreign' })
  const [ada] = await server.members('Ada', 'Bob')
  assert.equal((await ada.json('doctor')).ok, true)
  assert.match((await world.user('server').run(['doctor'])).stdout, /^ok +own address ws:.*this machine only/)
  assert.match(
    (await world.user('stranger').run(['doctor', server.url])).stdout,
    /^ok .*ask a member for an invitation/,
  )

  const website = await startHttpServer(world, (_, response) => response.end())
  for (const [target, advice] of [
    [`127.0.0.1:${await freePort()}`, /ECONNREFUSED.*start the server/],
    [website.url, /no WebSocket server; a proxy/],
    [server.url.replace('http', 'https'), /may not speak TLS/],
    [foreign.url, /not members of one mesh/],
    ['Bob', /no relay is in reach; run nocturned without --no-relay/],
  ]) {
    const { code, stdout } = await ada.run(['doctor', target])
    assert.deepEqual([code, /^PROBLEM/.test(stdout), advice.test(stdout)], [1, true, true], stdout)
  }

  await server.stop('SIGTERM')
  await server.restart(['--public-url', website.url])
  assert.match((await world.user('server').run(['doctor'])).stdout, /PROBLEM +own address .*no WebSocket server/)
})

scenario('a full server takes a retraction that frees space, and no other past its quota', async (world) => {
  const server = await world.server({ args: ['--max-storage', '20kB'] })
  const ada = await sdkMember(world, server, 'Ada')
  const stored = await ada.contribute({ domain: 'ops', content: 'fits '.repeat(1000) })
  for (let n = 0; n < 20; n++) {
    const refused = await ada.contribute({ domain: 'ops', content: `${n} ${'large '.repeat(4000)}` })
    await ada.retract(refused.id, { reason: 'why '.repeat(400) })
  }
  assert.ok((await server.metric('storage_bytes')) <= 20_000)
  assert.equal((await ada.retract(stored.id)).replicas, 1)
})
