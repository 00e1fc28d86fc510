// MESH over HTTP, from a client that knows only the specification. MUST and SHOULD in a test's name give the numbers
// of the requirements in its section 10.

import assert from 'node:assert/strict'
import { once } from 'node:events'
import { readFileSync, statSync } from 'node:fs'
import { connect } from 'node:http2'
import { join } from 'node:path'
import { json } from 'node:stream/consumers'
import { connect as connectTls } from 'node:tls'
import { makeCertificate } from '../support/certificate.js'
import { meshOnTheEdge } from '../support/edge.js'
import { fetchJson } from '../support/http.js'
import { sdkMember } from '../support/members.js'
import { lessonContents, refusalOf } from '../support/mesh-replies.js'
import { foundContents } from '../support/reading.js'
import { scenario } from '../support/scenario.js'
import { eventually } from '../support/wait.js'
import { base58 } from './build/keys.js'
import { isAuthentic, isSignedBy, MeshNode, post } from './build/mesh.js'

const identityOf = ({ url }) => fetchJson(`${url}/.well-known/mesh/identity`)

/** Starts a server with the member Ada, and names an outside MESH node as "Acme". */
async function federatedServer(world, args = []) {
  const server = await world.server({ args })
  const ada = await sdkMember(world, server, 'Ada')
  const node = new MeshNode()
  await server.json('federation', 'add', node.nodeId, '--name', 'Acme')
  return { server, ada, node, url: server.url }
}

scenario('MUST 1, 7: the identity is self-signed, lasts, and has a key that only its owner can read', async (world) => {
  const server = await world.server()
  const identity = await identityOf(server)
  assert.ok(isSignedBy(identity, identity.publicKey))
  assert.equal(identity.nodeId, base58(Buffer.from(identity.publicKey, 'base64')))
  assert.deepEqual([identity.version, identity.endpoints.mesh], ['mesh/1.0', `${server.url}/mesh`])
  assert.equal(statSync(join(server.home, 'agent.key')).mode & 0o777, 0o600)
  await server.stop()
  await server.restart()
  assert.deepEqual(await fetchJson(`${server.url}/mesh/v1/identity`), identity)
})

scenario('MUST 3, 7: an announced lesson is verified, and members see who vouched for it', async (world) => {
  const { server, ada, node, url } = await federatedServer(world)
  const lesson = node.lesson('Never run cargo in parallel', { severity: 'high', tags: ['cargo'] })
  const ack = await node.announce(url, lesson)
  assert.ok(isSignedBy(ack, (await identityOf(server)).publicKey))
  const [entry] = (await ada.query({ query: 'cargo' })).results
  assert.deepEqual([entry.id, entry.domain, entry.author.label], [ack.payload.id, 'rust', 'Acme'])
  assert.deepEqual([entry.author.vouchedBy.label, entry.author.vouchedBy.nodeId], ['nocturned', node.nodeId])
  assert.match((await world.user('Ada').run(['query', 'cargo'])).stdout, /by Acme \(outside; vouched for by nocturned/)
  assert.deepEqual((await node.search(url, 'cargo')).payload.results[0].signedLesson, lesson)
  assert.equal((await node.announce(url, lesson)).payload.duplicate, true)
  const { id } = (await node.announce(url, node.lesson('Of no topic', { topics: [] }))).payload
  assert.equal((await ada.get(id)).domain, 'general')
  assert.equal((await ada.vote(id, 1)).state, 'counted')

  const send = (body) => post(`${url}/mesh/v1/announce`, body)
  const envelope = (fields) => node.envelope('publication', { signedLesson: node.lesson('Refused') }, fields)
  for (const [reply, expected] of [
    [node.announce(url, { ...lesson, lesson: { ...lesson.lesson, content: 'Refused' } }), '401 INVALID_SIGNATURE'],
    [send({ ...envelope(), signature: undefined }), '401 INVALID_SIGNATURE'],
    [send({ ...envelope(), timestamp: Date.now() + 1 }), '401 INVALID_SIGNATURE'],
    [send(envelope({ timestamp: Date.now() - 600_000 })), '400 INVALID_REQUEST'],
    [send(envelope({ recipient: node.nodeId })), '403 UNTRUSTED_NODE'],
    [send(envelope({ version: 'mesh/2.0' })), '400 INVALID_REQUEST'],
    [node.announce(url, node.lesson('Refused', { timestamp: Date.now() - 7_200_000 })), '400 INVALID_REQUEST'],
    [node.announce(url, node.lesson('Refused', { timestamp: Date.now() + 7_200_000 })), '400 INVALID_REQUEST'],
    [send('{"version":'), '400 INVALID_REQUEST'],
    [send(' '.repeat(2_000_000)), '413 INVALID_REQUEST'],
  ]) {
    assert.equal(refusalOf(await reply), expected)
  }
  assert.deepEqual(await foundContents(ada, 'refused'), [])

  await server.json('federation', 'remove', 'Acme')
  await eventually('its lessons are hidden', async () => (await foundContents(ada, 'cargo')).length === 0)
  assert.equal(refusalOf(await node.search(url, 'cargo')), '403 UNTRUSTED_NODE')
})

scenario('MUST 5: only its publisher revokes a lesson, and it stays revoked', async (world) => {
  const { server, ada, node, url } = await federatedServer(world)
  const other = new MeshNode()
  const lesson = node.lesson('Pin the toolchain')
  const early = node.lesson('Pin nothing')
  await server.json('federation', 'add', other.key.hex)
  await node.announce(url, lesson)
  assert.equal(refusalOf(await other.announce(url, other.revocation(lesson))), '403 UNTRUSTED_NODE')
  assert.deepEqual(await foundContents(ada, 'pin'), ['Pin the toolchain'])

  assert.equal((await node.announce(url, node.revocation(lesson))).status, 200)
  assert.equal(refusalOf(await node.announce(url, lesson)), '409 ALREADY_REVOKED')
  assert.equal(refusalOf(await node.announce(url, node.revocation(lesson))), '409 ALREADY_REVOKED')
  assert.equal(refusalOf(await node.announce(url, node.revocation(early))), '404 UNKNOWN_LESSON')
  assert.equal(refusalOf(await node.announce(url, early)), '409 ALREADY_REVOKED')
  assert.deepEqual(await foundContents(ada, 'pin'), [])
  assert.deepEqual(
    (await post(`${url}/directory/search`, node.envelope('search', { query: 'pin' }))).payload.results,
    [],
  )
})

scenario(
  'MUST 2, 4; SHOULD 4: sync resumes from checkpoints, with all that is public and nothing else',
  async (world) => {
    const { server, ada, node, url } = await federatedServer(world)
    await ada.import(
      Array.from({ length: 600 }, (_, n) => ({ domain: n % 2 ? 'go/maps' : 'git', content: `Note ${n}` })),
    )
    const hidden = await ada.contribute({ domain: 'go', content: 'Unlisted note', visibility: 'unlisted' })
    await ada.contribute({ domain: 'go', content: 'Private note', visibility: 'private' })
    await node.announce(url, node.lesson('Their unlisted note', { visibility: 'unlisted' }))
    assert.equal((await node.announce(url, node.lesson('Their private note', { visibility: 'private' }))).status, 400)
    await ada.flush()
    const syncAll = async (fields) => {
      const all = { lessons: [], revocations: [], checkpoint: fields.checkpoint }
      let hasMore = true
      while (hasMore) {
        const { payload } = await node.sync(url, { ...fields, checkpoint: all.checkpoint })
        all.lessons.push(...payload.lessons)
        all.revocations.push(...payload.revocations)
        all.checkpoint = payload.checkpoint
        hasMore = payload.hasMore
      }
      return all
    }
    const first = await syncAll({})
    assert.deepEqual([first.lessons.length, new Set(lessonContents(first.lessons)).size], [600, 600])
    assert.ok(first.lessons.every((record) => isAuthentic(record) && /^Note/.test(record.lesson.content)))
    assert.equal((await syncAll({ topics: ['go'] })).lessons.length, 300)
    assert.equal((await syncAll({ since: Date.now() + 1 })).lessons.length, 0)
    assert.deepEqual((await node.search(url, 'unlisted private')).payload.results, [])

    await ada.retract((await ada.query({ query: '7' })).results[0].id)
    await ada.retract(hidden.id)
    await ada.contribute({ domain: 'go', content: 'Later' })
    await server.stop('SIGKILL')
    await server.restart()
    const { lessons, revocations } = await syncAll({ checkpoint: first.checkpoint })
    assert.deepEqual([lessonContents(lessons), revocations.map(isAuthentic)], [['Later'], [true]])
    assert.equal(refusalOf(await node.sync(url, { checkpoint: 'nonsense' })), '400 INVALID_REQUEST')
  },
)

scenario('SHOULD 1: a search has filters and a limit, and is answered once', async (world) => {
  const { ada, node, url } = await federatedServer(world)
  await ada.contribute({ domain: 'go/maps', content: 'Cache maps', type: 'synthesis', tags: ['speed'] })
  const since = Date.now() + 1
  await node.announce(url, node.lesson('Cache crates', { topics: ['rust', 'ci'], timestamp: since }))
  const search = async (fields) => (await node.search(url, 'cache', fields)).payload
  for (const [filters, expected] of [
    [{ types: ['synthesis'] }, ['Cache maps']],
    [{ tags: ['speed', 'other'] }, ['Cache maps']],
    [{ topics: ['go'] }, ['Cache maps']],
    [{ topics: ['ci'] }, ['Cache crates']],
    [{ since }, ['Cache crates']],
    [{ nodes: [node.nodeId] }, ['Cache crates']],
    [{ nodes: [ada.peerId], topics: ['ci'] }, []],
  ]) {
    assert.deepEqual(lessonContents((await search({ filters })).results), expected, JSON.stringify(filters))
  }
  const { results, truncated, requestId } = await search({ limit: 1, requestId: 'once' })
  assert.deepEqual(
    [results.length, results[0].score, results[0].trustScore, truncated, requestId],
    [1, 1, 1, true, 'once'],
  )
  assert.deepEqual((await search({ requestId: 'once' })).results, [])
})

scenario('SHOULD 3: trust has levels, halves with each hop, and ends at the depth that is set', async (world) => {
  const { server, ada, node, url } = await federatedServer(world)
  const limited = new MeshNode()
  const author = new MeshNode()
  await server.json('federation', 'add', limited.key.base64, '--trust', 'limited')
  assert.equal(refusalOf(await limited.announce(url, author.lesson('Hop one'))), '403 UNTRUSTED_NODE')
  assert.equal(refusalOf(await limited.sync(url)), '403 UNTRUSTED_NODE')
  await limited.announce(url, limited.lesson('Hop limited'))
  await node.announce(url, node.lesson('Hop direct'))
  await node.announce(url, author.lesson('Hop passed'))
  assert.equal(refusalOf(await author.search(url, 'hop')), '403 UNTRUSTED_NODE')
  const trust = async () =>
    (await limited.search(url, 'hop')).payload.results
      .map((result) => `${lessonContents([result])} ${result.trustScore}`)
      .sort()
  assert.deepEqual(await trust(), ['Hop direct 1', 'Hop limited 0.5', 'Hop passed 0.5'])
  assert.match((await ada.query({ query: 'passed' })).results[0].author.label, / via Acme$/)

  await server.json('policy', 'set', 'max_depth=1', '--yes')
  assert.deepEqual(await trust(), ['Hop direct 1', 'Hop limited 0.5'])
  const { peers } = (await post(`${url}/mesh/v1/peers`, node.envelope('peersRequest', {}))).payload
  assert.deepEqual(peers.map((peer) => [peer.trustLevel, peer.lastSeen > 0]).sort(), [
    ['full', true],
    ['limited', true],
  ])
})

scenario('SHOULD 5, 6: requests are rate limited, and refusals are logged', async (world) => {
  const { server, node, url } = await federatedServer(world, ['--set', 'queries_per_minute=3'])
  for (let n = 0; n < 3; n++) assert.equal((await node.search(url, 'x')).status, 200)
  const limited = await node.search(url, 'x')
  assert.equal(refusalOf(limited), '429 RATE_LIMITED')
  assert.ok(limited.details.retryAfterMs > 0)
  await new MeshNode().search(url, 'x')
  await post(`${url}/mesh/v1/sync`, { ...node.envelope('syncRequest', {}), type: 'changed' })
  const logged = () => server.child.log.split('\n').filter((line) => line.includes('refused a request'))
  await eventually('all three are logged', () => logged().length === 3)
  assert.deepEqual(
    logged()
      .map(JSON.parse)
      .map(({ code, client }) => `${code} ${client}`),
    ['RateLimited', 'UntrustedNode', 'InvalidSignature'].map((code) => `${code} 127.0.0.1`),
  )
})

scenario(
  'MUST 6: nocturned speaks HTTP/2 over TLS 1.3, and no older TLS or plain HTTP beyond loopback',
  async (world) => {
    const { args, authority, env } = await makeCertificate(world, 'mesh')
    const server = await world.server({ args })
    const ca = readFileSync(authority)
    const session = connect(server.url, { ca })
    world.defer(() => session.destroy())
    const identity = await json(session.request({ ':path': '/mesh/v1/identity' }))
    assert.deepEqual([session.alpnProtocol, session.socket.getProtocol()], ['h2', 'TLSv1.3'])
    const old = connectTls({ host: '127.0.0.1', port: server.port, ca, maxVersion: 'TLSv1.2' })
    await assert.rejects(once(old, 'secureConnect'), /protocol version/)

    const other = await world.server({ name: 'other', env })
    assert.equal((await other.json('federation', 'add', server.url)).nodeId, identity.nodeId)
    await server.json('federation', 'add', (await identityOf(other)).nodeId)
    await eventually('it has synced', async () => (await other.json('federation', 'list'))[0].lastSeen)
    const plain = ['federation', 'add', new MeshNode().nodeId, '--url', 'http://mesh.example']
    await assert.rejects(other.json(...plain), /MESH needs TLS/)
    const clear = connect(other.url)
    world.defer(() => clear.destroy())
    assert.equal((await json(clear.request({ ':path': '/mesh/v1/identity' }))).version, 'mesh/1.0')
  },
)

scenario(
  'an open mesh is read without a signature and serves as a directory, and still takes no stranger’s lesson',
  async (world) => {
    const server = await world.server({ args: ['--preset', 'public'] })
    const ada = await sdkMember(world, server, 'Ada')
    const node = new MeshNode()
    const { url } = server
    await ada.contribute({ domain: 'rust', content: 'Cargo builds in parallel' })
    const unsigned = (type, payload) => ({ ...node.envelope(type, payload), signature: undefined })
    const search = await post(`${url}/mesh/v1/search`, unsigned('search', { query: 'cargo', requestId: '1', ttl: 0 }))
    assert.deepEqual(lessonContents(search.payload.results), ['Cargo builds in parallel'])
    assert.equal((await post(`${url}/mesh/v1/sync`, unsigned('syncRequest', {}))).payload.lessons.length, 1)
    assert.equal(refusalOf(await node.announce(url, node.lesson('Spam'))), '403 UNTRUSTED_NODE')

    const register = (identity) => post(`${url}/directory/register`, { identity, topics: ['rust'] })
    assert.equal(refusalOf(await register({ ...node.identity(), capabilities: [] })), '401 INVALID_SIGNATURE')
    assert.equal((await register(node.identity())).registered, true)
    const [peer] = (await fetchJson(`${url}/mesh/v1/peers`)).payload.peers
    assert.deepEqual([peer.nodeId, peer.endpoint, peer.trustLevel], [node.nodeId, 'https://node.example/mesh', 'none'])
    const listing = await post(`${url}/directory/search`, { query: 'cargo', topics: ['rust'], limit: 20 })
    assert.ok(isAuthentic(listing) && isAuthentic(listing.results[0]))
    assert.deepEqual(listing.sources, [listing.results[0].signature.nodeId])

    await server.json('federation', 'add', node.nodeId, '--trust', 'none')
    assert.equal(refusalOf(await node.search(url, 'cargo')), '403 UNTRUSTED_NODE')
  },
)

scenario('a mesh for members gives a stranger nothing, on nocturned and on a Node server', async (world) => {
  const server = await world.server()
  const ada = await sdkMember(world, server, 'Ada', { port: 0 })
  await ada.contribute({ domain: 'rust', content: 'For members' })
  const node = new MeshNode()
  const urls = [server.url, `http://127.0.0.1:${(await ada.status()).addresses[0].match(/tcp\/(\d+)/)[1]}`]
  for (const url of urls) {
    for (const reply of [
      node.search(url, 'members'),
      node.sync(url),
      node.announce(url, node.lesson('From outside')),
      post(`${url}/mesh/v1/search`, { query: 'members', requestId: '1' }),
      post(`${url}/mesh/v1/peers`, node.envelope('peersRequest', {})),
      post(`${url}/directory/search`, { query: 'members' }),
      post(`${url}/directory/register`, { identity: node.identity() }),
    ]) {
      assert.equal(refusalOf(await reply), '403 UNTRUSTED_NODE')
    }
    assert.equal((await fetch(`${url}/mesh/v1/peers`)).status, 403)
    const own = await fetchJson(`${url}/mesh/v1/identity`)
    assert.equal(refusalOf(await post(`${url}/directory/register`, { identity: own })), '403 UNTRUSTED_NODE')
    const signedRefusal = await post(`${url}/mesh/v1/sync`, {})
    assert.equal(refusalOf(await post(`${url}/mesh/v1/sync`, signedRefusal)), '403 UNTRUSTED_NODE')
  }
  assert.match(await world.user('Ada').refusal('federation', 'add', node.nodeId), /only founders/)
  await server.json('federation', 'add', node.nodeId)
  for (const url of urls) {
    assert.deepEqual(lessonContents((await node.search(url, 'members')).payload.results), ['For members'])
  }
  const reply = node.envelope('searchResponse', { results: [] })
  assert.equal(refusalOf(await post(`${server.url}/mesh/v1/sync`, reply)), '403 UNTRUSTED_NODE')
})

scenario('the edge relay speaks MESH in both directions', async (world) => {
  const { ada, edge } = await meshOnTheEdge(world)
  const node = await new MeshNode().listen()
  world.defer(() => node.close())
  node.lessons.push(node.lesson('Edge synced'))
  const identity = await identityOf(edge)
  assert.ok(isSignedBy(identity, identity.publicKey))
  assert.equal(refusalOf(await node.search(edge.url, 'edge')), '403 UNTRUSTED_NODE')
  assert.equal((await post(`${edge.url}/mesh/v1/sync`, ' '.repeat(300_000))).status, 413)

  await ada.json('federation', 'add', node.url)
  await node.announce(edge.url, node.lesson('Edge announced'))
  await ada.json('contribute', '--domain', 'ops', 'Edge own')
  await eventually('it has all three', async () => (await node.search(edge.url, 'edge')).payload.results.length === 3)
  assert.equal((await node.sync(edge.url)).payload.lessons.length, 3)
  const announced = () => node.received.flatMap(({ body }) => body.payload.signedLesson ?? [])
  await eventually('it has announced', () => announced().length > 0)
  assert.deepEqual(lessonContents(announced()), ['Edge own'])
})
