// Nobulex key records over HTTP, from an agent that knows only the specification.

import assert from 'node:assert/strict'
import { fetchJson } from '../support/http.js'
import { sdkMember } from '../support/members.js'
import { scenario } from '../support/scenario.js'
import { eventually } from '../support/wait.js'
import { Key } from './build/keys.js'
import { post as send } from './build/mesh.js'
import { isSignedBy, NobulexAgent } from './build/nobulex.js'

const OPEN_MESH_FLAGS = ['--preset', 'public', '--set', 'writes_per_minute=1000', '--set', 'lookups_per_minute=10000']

/** `post` sends a record and returns the status. `get` returns the records of an agent, or the server's own. */
function wellKnown({ url }) {
  const base = `${url}/.well-known/nobulex/`
  return {
    post: async (record) => (await send(base, record)).status,
    get: async (agentId = '') => (await fetchJson(base + agentId)).records,
  }
}

scenario('an outsider’s records are taken and served exactly as they are, along an unbroken chain', async (world) => {
  const server = await world.server({ args: OPEN_MESH_FLAGS })
  const second = await server.provisionServer('second')
  const { post, get } = wellKnown(server)
  const agent = new NobulexAgent()
  const thief = new NobulexAgent()
  thief.agentId = agent.agentId
  const first = agent.keyRecord(1)
  const next = agent.keyRecord(2)
  const rotation = agent.rotation(1)
  assert.equal(await post(rotation), 400)
  assert.equal(await post({ ...first, sequence: 2 }), 401)
  assert.equal(await post(agent.keyRecord(1, { expires: '2020-01-01T00:00:00Z' })), 400)
  assert.deepEqual([await post(first), await post(first), await post(next)], [200, 200, 202])
  assert.deepEqual(await get(agent.agentId), [first])
  for (const forged of [thief.keyRecord(1), thief.keyRecord(2), thief.rotation(1)]) {
    assert.equal(await post(forged), 400)
  }

  assert.equal(await post(rotation), 200)
  assert.equal(await post(agent.rotation(1, new Key())), 400)
  const attestation = new NobulexAgent().attestation(next)
  const revocation = agent.revocation(1, agent.keys[1])
  assert.deepEqual([await post(agent.revocation(2, agent.keys[0])), await post(attestation)], [401, 200])
  assert.deepEqual(await get(agent.agentId), [attestation, rotation, next, first])
  assert.equal(await post(revocation), 200)
  await eventually('every server has them', async () => (await wellKnown(second).get(agent.agentId))?.length === 4)
  await eventually('and the revocation', async () => (await wellKnown(second).get(agent.agentId))[0].revokedKey)
  assert.deepEqual(await wellKnown(second).get(agent.agentId), [revocation, attestation, rotation, next])
})

scenario('a recovery key that the identity names revokes the present key', async (world) => {
  const { post, get } = wellKnown(await world.server({ args: OPEN_MESH_FLAGS }))
  const agent = new NobulexAgent()
  const revocation = agent.revocation(1, agent.recovery)
  assert.equal(await post(agent.keyRecord(1, { identity: agent.identity })), 200)
  assert.deepEqual([await post(revocation), await post(agent.rotation(1))], [200, 400])
  assert.deepEqual(await get(agent.agentId), [revocation])
})

scenario('a member’s records verify for an outsider, and one that it posts enters the ledger', async (world) => {
  const server = await world.server({ args: OPEN_MESH_FLAGS })
  const { post, get } = wellKnown(server)
  const ada = await sdkMember(world, server, 'Ada')
  const agent = new NobulexAgent()
  const [first] = await eventually('the key is published', get)
  await server.json('key', 'rotate')
  await ada.attestKey(first.agentId)
  const [record, rotation, attestation] = await get(first.agentId)
  const fields =
    'agentId capabilities endpoints expires kind nobulex previousKey publicKey published sequence signature'
  assert.deepEqual(Object.keys(record).sort(), fields.split(' '))
  assert.deepEqual([record.sequence, record.previousKey, rotation.newKey], [2, first.publicKey, record.publicKey])
  assert.ok(isSignedBy(record, record.publicKey) && isSignedBy(rotation, first.publicKey))
  assert.ok(isSignedBy(attestation, attestation.attester.publicKey))

  const impostor = Object.assign(new NobulexAgent(), { agentId: first.agentId })
  assert.deepEqual([await post(impostor.keyRecord(1)), await post(impostor.rotation(1))], [403, 403])
  await server.json('endorse', '--operator', agent.identity.publicKey + agent.identity.recoveryKey)
  for (const posted of [
    agent.keyRecord(1),
    agent.rotation(1),
    agent.keyRecord(2),
    agent.revocation(1, agent.keys[1]),
  ]) {
    assert.equal(await post(posted), 200, posted.kind)
  }
  assert.equal((await ada.resolveKey(agent.agentId)).publicKey, agent.keys[1].hex)
})

scenario('a mesh for members names none of them, and takes only a federated key’s records', async (world) => {
  const server = await world.server()
  const { post, get } = wellKnown(server)
  const ada = await sdkMember(world, server, 'Ada')
  const agent = new NobulexAgent()
  assert.deepEqual(
    [await get(), await get(ada.operatorId), await post(agent.keyRecord(1))],
    [undefined, undefined, 403],
  )
  const answerTo = async (fields) =>
    (await send(`${server.url}/.well-known/nobulex/`, agent.keyRecord(1, fields))).error
  assert.deepEqual(await answerTo({ agentId: ada.operatorId }), await answerTo({}))
  const { agentId } = await server.json('key', 'publish', server.url)
  await ada.attestKey(agentId)
  assert.deepEqual(
    (await get()).map((record) => record.kind),
    ['key-record'],
  )

  await server.json('federation', 'add', agent.keys[0].hex)
  for (const record of [agent.keyRecord(1), agent.rotation(1), agent.keyRecord(2)]) {
    assert.equal(await post(record), 200)
  }
})
