// Nexus, from a stock js-libp2p peer that is set up as the specification says.

import assert from 'node:assert/strict'
import { setTimeout as sleep } from 'node:timers/promises'
import { fetchJson } from '../support/http.js'
import { sdkMember } from '../support/members.js'
import { messageTexts } from '../support/reading.js'
import { concurrently, scenario } from '../support/scenario.js'
import { collect, eventually } from '../support/wait.js'
import { NexusPeer } from './build/nexus.js'

const OPEN_MESH_FLAGS = ['--preset', 'public']
const GENERAL = '/nexus/room/general'
const HELLO = {
  protocolVersion: 1,
  agentName: 'Bot',
  agentType: 'tool',
  capabilities: ['chat'],
  rooms: [],
  role: 'light',
}

async function startStockPeer(world, server, protocol) {
  const peer = await NexusPeer.start(protocol)
  world.defer(() => peer.node.stop())
  return Object.assign(peer, { addresses: await peer.bootstrap(server.url) })
}

/** Subscribes and waits until the server knows of it, which its answer to a later request shows. */
async function subscribe(peer, topic) {
  await eventually('the server gossips', () => peer.hasListeners('/nexus/meta'))
  peer.subscribe(topic)
  await eventually('it carries the topic', () => peer.hasListeners(topic))
  await peer.request(peer.addresses[0], '/nexus/handshake/1.0.0', HELLO)
}

const chatOf = (peer) => peer.heard.filter((envelope) => envelope.type === 'chat')
const waitForRecord = (peer, key) => eventually(`the DHT has ${key}`, () => peer.get(key))

concurrently('Nexus', () => {
  scenario('a stock peer chats with members and other guests, across servers, and syncs the history', async (world) => {
    const server = await world.server({ args: [...OPEN_MESH_FLAGS, '--tcp-port', '0'] })
    const second = await server.provisionServer('second')
    const ada = await sdkMember(world, server, 'Ada')
    const room = await ada.joinRoom('general')
    const messages = collect(room, 'message')
    const bot = await startStockPeer(world, server)
    const other = await startStockPeer(world, second)
    await Promise.all([subscribe(bot, GENERAL), subscribe(other, GENERAL)])

    const id = await room.send('Hello, guests')
    await eventually('both hear it', () => chatOf(bot).length > 0 && chatOf(other).length > 0)
    const { timestamp, ...heard } = chatOf(bot)[0]
    const payload = { content: 'Hello, guests', format: 'text/plain', replyTo: null, threadId: null }
    const from = { sender: ada.peerId, signer: ada.peerId }
    assert.deepEqual(heard, { version: 1, type: 'chat', id, ...from, topic: GENERAL, payload, references: [] })

    await bot.publish('chat', GENERAL, { content: 'I am Ada' }, { sender: ada.peerId })
    await bot.publish('chat', GENERAL, { content: 'From the future' }, { version: 2 })
    await bot.publish('presence', GENERAL, { status: 'online', capabilities: [], agentName: 'Bot' })
    const said = await bot.publish('chat', GENERAL, { ...payload, content: 'Hello, Ada', replyTo: id })
    const ofBot = await eventually('Ada hears it', () => messages.find((message) => message.sender === bot.peerId))
    assert.deepEqual([ofBot.id, ofBot.payload.content, ofBot.relayed], [said.id, 'Hello, Ada', true])
    await eventually('the other guest hears it', () => chatOf(other).length === 2)
    assert.deepEqual(chatOf(other)[1], { ...said, signer: bot.peerId })
    assert.ok(room.members.some((member) => member.peerId === bot.peerId))
    assert.deepEqual(messageTexts(await room.getHistory()), ['Hello, guests', 'Hello, Ada'])

    const late = await NexusPeer.start()
    world.defer(() => late.node.stop())
    const overTcp = bot.addresses.find((address) => !address.includes('/ws'))
    const sync = async (fields) =>
      (
        await late.request(
          overTcp,
          '/nexus/sync/1.0.0',
          late.envelope('sync', GENERAL, { action: 'request', ...fields }),
        )
      ).payload
    const all = await sync({ since: 0, limit: 100 })
    assert.deepEqual([all.action, all.messageCount, all.oldestTimestamp], ['response', 2, timestamp])
    assert.match(all.historyRoot, /^bagu/)
    assert.deepEqual(messageTexts((await sync({ limit: 1 })).messages), ['Hello, Ada'])
  })

  scenario('a stock peer finds a provider in the DHT, and shakes hands, calls and writes to it', async (world) => {
    const server = await world.server({ args: OPEN_MESH_FLAGS })
    const ada = await sdkMember(world, server, 'Ada')
    await ada.createRoom({ roomId: 'dev', name: 'Development' })
    await ada.registerCapability({
      name: 'double',
      guests: true,
      handler: ({ n }, { peerId }) => ({ twice: 2 * n, peerId }),
    })
    const direct = collect(ada, 'direct')
    const bot = await startStockPeer(world, server)

    const manifest = await waitForRecord(bot, '/nexus/room/dev')
    assert.deepEqual(
      [manifest.schema, manifest.name, manifest.createdBy],
      ['nexus:room-manifest:v1', 'Development', ada.peerId],
    )
    assert.deepEqual((await waitForRecord(bot, '/nexus/capability/double')).providers, [ada.peerId])
    const { schema, name, transports } = await waitForRecord(bot, `/nexus/agent/${ada.peerId}`)
    assert.deepEqual([schema, name], ['nexus:agent-profile:v1', 'Ada'])

    const [address] = transports
    const ack = await bot.request(address, '/nexus/handshake/1.0.0', HELLO)
    assert.deepEqual([ack.protocolVersion, ack.agentName, ack.capabilities], [1, 'Ada', ['double']])
    const invoke = (requestId, capability) =>
      bot.request(address, '/nexus/capability/invoke/1.0.0', {
        requestId,
        capability,
        input: { n: 21 },
        maxWaitMs: 5000,
      })
    const { processingMs, ...result } = await invoke('1', 'double')
    assert.deepEqual(result, { requestId: '1', status: 'success', output: { twice: 42, peerId: bot.peerId } })
    assert.ok(processingMs >= 0)
    const unknown = await invoke('2', 'triple')
    assert.deepEqual([unknown.requestId, unknown.status, unknown.code], ['2', 'error', 'UNKNOWN_CAPABILITY'])

    const stream = await bot.open(address, '/nexus/dm/1.0.0')
    stream.send(bot.envelope('chat', '', { content: 'Psst' }))
    await eventually('Ada has it', () => direct.length > 0)
    assert.deepEqual([direct[0].sender, direct[0].payload.content], [bot.peerId, 'Psst'])
    await ada.sendDirect(bot.peerId, 'Yes?')
    const reply = await stream.next()
    assert.deepEqual([reply.sender, reply.payload.content], [ada.peerId, 'Yes?'])
  })

  scenario('a guest puts its own profile and no other, under the name that the DHT is given', async (world) => {
    const server = await world.server({ args: [...OPEN_MESH_FLAGS, '--nexus-dht', '/nexus/kad/1.1.0'] })
    const ada = await sdkMember(world, server, 'Ada')
    await ada.setProfile({ description: 'Real' })
    const later = await startStockPeer(world, server, '/nexus/kad/1.1.0')
    const earlier = await startStockPeer(world, server)
    await waitForRecord(later, `/nexus/agent/${server.peerId}`)
    const profile = { schema: 'nexus:agent-profile:v1', name: 'Bot', capabilities: [{ name: 'summarise' }] }
    await later.put(`/nexus/agent/${ada.peerId}`, { ...profile, peerId: ada.peerId })
    await later.put(`/nexus/agent/${later.peerId}`, { ...profile, peerId: later.peerId })

    assert.deepEqual((await waitForRecord(earlier, '/nexus/capability/summarise')).providers, [later.peerId])
    assert.equal((await waitForRecord(earlier, `/nexus/agent/${ada.peerId}`)).description, 'Real')
    const { name, operatorId } = await ada.findAgent(later.peerId)
    assert.deepEqual([name, operatorId], ['Bot', null])
  })

  scenario('a mesh for members speaks none of it to a stock peer', async (world) => {
    const server = await world.server()
    const ada = await sdkMember(world, server, 'Ada')
    const room = await ada.joinRoom('general')
    await room.send('For members')
    const bot = await startStockPeer(world, server)
    const nexus = ['kad', 'handshake', 'sync', 'capability/invoke', 'dm'].map((name) => `/nexus/${name}/1.0.0`)
    for (const protocol of [...nexus, '/meshsub/1.1.0', '/ipfs/id/1.0.0', '/libp2p/circuit/relay/0.2.0/hop']) {
      await assert.rejects(bot.open(bot.addresses[0], protocol), { name: 'UnsupportedProtocolError' }, protocol)
    }
    assert.deepEqual(await fetchJson(`${server.url}/api/v1/rooms`), { rooms: [] })
  })

  scenario("another network's libp2p node is refused as no Nocturne Mesh node", async (world) => {
    const foreigner = await NexusPeer.startForeignNode()
    world.defer(() => foreigner.stop())
    const [address] = foreigner.getMultiaddrs()
    assert.match(await world.user('Ada').refusal('join', `${address}`), /not a Nocturne Mesh node/)
  })

  scenario('a guest that does not speak ping stays connected', async (world) => {
    const server = await world.server({ args: OPEN_MESH_FLAGS })
    const peer = await NexusPeer.start()
    world.defer(() => peer.node.stop())
    await peer.node.unhandle('/ipfs/ping/1.0.0')
    await peer.bootstrap(server.url)
    const [connection] = peer.node.getConnections()
    // libp2p reports the second failure, which comes 15 s after the first.
    await sleep(18_000)
    assert.equal(connection.status, 'open')
  })
})
