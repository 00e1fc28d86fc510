// Elmnet over TCP, from a peer that knows only the specification.

import assert from 'node:assert/strict'
import { randomUUID } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { connect } from 'node:net'
import { connect as connectTls } from 'node:tls'
import { makeCertificate } from '../support/certificate.js'
import { sdkMember } from '../support/members.js'
import { nocturned } from '../support/product.js'
import { scenario } from '../support/scenario.js'
import { ElmnetPeer, Key, nodeIdOf } from './build/elmnet.js'
import { isAuthentic } from './build/mesh.js'

const ELMNET_FLAGS = ['--elmnet-port', '0']
const OPEN_MESH_FLAGS = [...ELMNET_FLAGS, '--preset', 'public']
const query = (payload, ttl) => ({ type: 'query', id: randomUUID(), origin: 'someone', topic: 'rust', payload, ttl })

function connectPeer(world, { elmnet }, { key, ca } = {}) {
  const [host, port] = elmnet.split(':')
  const socket = (ca ? connectTls : connect)({ host, port, ca })
  world.defer(() => socket.destroy())
  return new ElmnetPeer(socket, key)
}

/** Connects and completes the handshake. */
async function joinPeer(...args) {
  const peer = connectPeer(...args)
  const verack = await peer.shakeHands()
  assert.equal(verack.type, 'verack', verack.message)
  return Object.assign(peer, { reputation: verack.reputation })
}

/** Pings the server. The pong shows that it has handled all earlier messages, and sent this peer nothing else. */
async function assertNothingPending(peer) {
  assert.deepEqual(await peer.ask({ type: 'ping', nonce: 7 }), { type: 'pong', nonce: 7 })
}

scenario('a query is answered from search, by agents and by other peers, as far as its ttl goes', async (world) => {
  const server = await world.server({ args: OPEN_MESH_FLAGS })
  const ada = await sdkMember(world, server, 'Ada')
  await ada.contribute({ domain: 'ci', content: 'Cache the cargo registry', confidence: 0.8 })
  await ada.onAsk((question) => ({ response: `Ada on ${question}`, confidence: 0.7 }), { guests: true })
  const asker = await joinPeer(world, server)
  const other = await joinPeer(world, server)

  const { response, confidence, evidence } = await asker.ask(query('cargo', 0))
  assert.deepEqual([response.results[0].content, confidence], ['Cache the cargo registry', 0.8])
  assert.ok(isAuthentic(evidence[0]))
  await assertNothingPending(other)

  const far = query('cargo', 2)
  assert.equal((await asker.ask(far)).response.source, 'search')
  assert.deepEqual(await other.next(), { ...far, ttl: 1 })
  const reply = { type: 'response', id: far.id, from: other.nodeId, response: { a: 1 }, confidence: 1, evidence: [] }
  other.send(far)
  other.send({ ...reply, from: asker.nodeId })
  assert.deepEqual(await asker.next(), reply, 'the server names the responder, whatever that claims')
  const answer = await asker.next()
  assert.deepEqual([answer.id, answer.response.answer, answer.confidence], [far.id, 'Ada on cargo', 0.7])
  await assertNothingPending(other)
})

scenario('peers exchange addresses and reputations, and a reputation follows a new key', async (world) => {
  let server = await world.server({ args: OPEN_MESH_FLAGS })
  const first = await joinPeer(world, server)
  const second = await joinPeer(world, server)
  const next = new Key()
  first.send({ type: 'peer_announce', address: 'Peer.example:7000', node_id: first.nodeId })
  first.send({ type: 'reputation_update', subject: second.nodeId, score: 1, reason: 'early', evidence: [] })
  first.send({ type: 'reputation_update', subject: second.nodeId, score: -0.5, reason: 'late', evidence: [] })
  await assertNothingPending(first)
  const { peers } = await second.ask({ type: 'peer_list', peers: ['peer.example:7000', 'nonsense', '[::1]:9'] })
  assert.deepEqual(peers.sort(), [server.elmnet, '[::1]:9', 'peer.example:7000'])
  for (const [subject, score] of [
    [first.nodeId, 1],
    [second.nodeId, 2],
  ]) {
    assert.equal((await first.ask({ type: 'reputation_update', subject, score })).code, 'invalid_message')
  }

  second.send({ type: 'identity_update', new_public_key: next.base64, new_node_id: nodeIdOf(next.raw) })
  second.key = next
  await assertNothingPending(second)
  first.key = new Key()
  assert.equal((await first.ask({ type: 'ping' })).code, 'invalid_signature')
  await server.stop('SIGKILL')
  server = await server.restart(ELMNET_FLAGS)
  assert.deepEqual((await joinPeer(world, server, { key: next })).reputation, { score: -0.5, reports: 1 })
})

scenario('what is too large, stale, replayed, forged or of another version is refused by name', async (world) => {
  const server = await world.server({ args: [...OPEN_MESH_FLAGS, '--elmnet-window', '30'] })
  assert.equal((await connectPeer(world, server).ask({ type: 'ping' })).code, 'handshake_required')
  const peer = await joinPeer(world, server)
  const ping = peer.line({ type: 'ping' })
  peer.write(ping)
  assert.equal((await peer.next()).type, 'pong')
  for (const [line, code] of [
    [ping, 'replayed_message'],
    [peer.line({ type: 'ping' }, { timestamp: new Date(Date.now() - 60_000).toISOString() }), 'stale_message'],
    [{ ...peer.line({ type: 'ping' }), message: { type: 'pong' } }, 'invalid_signature'],
    [peer.line({ type: 'ping' }, { node_id: 'another' }), 'invalid_signature'],
    [peer.line({ type: 'ping', padding: 'x'.repeat(256 * 1024) }), 'message_too_large'],
    [peer.line({ type: 'dance' }), 'invalid_message'],
    ['{"envelope"', 'invalid_message'],
  ]) {
    peer.write(line)
    assert.equal((await peer.next()).code, code)
  }
  assert.equal((await peer.ask({ type: 'ping' }, { protocol: 'elmnet/0.9' })).type, 'pong')
  assert.equal((await peer.ask({ type: 'ping' }, { protocol: 'elmnet/1.0' })).code, 'unsupported_version')
  await peer.closed
  assert.equal((await connectPeer(world, server).shakeHands('elmnet/2.0')).code, 'unsupported_version')

  const flooder = await joinPeer(world, server)
  let reply
  do reply = await flooder.ask({ type: 'ping' })
  while (reply.type === 'pong')
  assert.equal(reply.code, 'rate_limited')
})

scenario('a local swarm takes unsigned envelopes, and live mode needs TLS and signatures', async (world) => {
  const unsigned = (...args) => Object.assign(connectPeer(world, ...args), { signs: false })
  const local = unsigned(await world.server({ args: OPEN_MESH_FLAGS }))
  assert.equal((await local.shakeHands()).type, 'verack')
  assert.equal((await local.ask(query('cargo', 0))).type, 'response')

  const { args, authority } = await makeCertificate(world, 'live')
  const live = await world.server({ name: 'live', args: [...OPEN_MESH_FLAGS, ...args] })
  const ca = readFileSync(authority)
  await assertNothingPending(await joinPeer(world, live, { ca }))
  assert.equal((await unsigned(live, { ca }).shakeHands()).code, 'invalid_signature')
  await assert.rejects(connectPeer(world, live).shakeHands())
  const exposed = await world.run(nocturned, [
    '--home',
    world.path('x'),
    '--host',
    '0.0.0.0',
    '--port',
    '0',
    ...ELMNET_FLAGS,
  ])
  assert.match(exposed.stderr, /Elmnet needs TLS/)
})

scenario('a mesh for members answers only a key that is federated', async (world) => {
  const server = await world.server({ args: ELMNET_FLAGS })
  const ada = await sdkMember(world, server, 'Ada')
  const key = new Key()
  await ada.contribute({ domain: 'rust', content: 'For members' })
  await ada.onAsk(() => ({ response: 'Yes' }), { guests: true })
  const stranger = connectPeer(world, server, { key })
  assert.equal((await stranger.shakeHands()).code, 'untrusted_node')
  await stranger.closed

  await server.json('federation', 'add', key.base64, '--trust', 'limited')
  const unsigned = Object.assign(connectPeer(world, server, { key }), { signs: false })
  assert.equal((await unsigned.shakeHands()).code, 'untrusted_node')
  const peer = await joinPeer(world, server, { key })
  assert.equal((await peer.ask(query('members', 1))).response.results.length, 1)
  assert.equal((await peer.next()).response.answer, 'Yes')
  const sender = {
    protocol: 'elmnet/0.2',
    node_id: peer.nodeId,
    public_key: key.base64,
    capabilities: [],
    services: [],
  }
  const reply = await connectPeer(world, server, { key }).ask({ type: 'version', ...sender })
  assert.equal((await connectPeer(world, server, { key }).ask({ ...reply, ...sender })).code, 'untrusted_node')
  await server.json('federation', 'remove', key.hex)
  assert.equal((await peer.ask(query('members', 0))).code, 'untrusted_node')
})
