// What is live reaches only those it was meant for: messages can be taken back, files are not listed, and guests call
// no handler.

import assert from 'node:assert/strict'
import { homeContains } from '../support/homes.js'
import { mcpAgent } from '../support/mcp.js'
import { cliMember, sdkMember } from '../support/members.js'
import { messageTexts } from '../support/reading.js'
import { scenario } from '../support/scenario.js'
import { collect, eventually } from '../support/wait.js'

scenario('a message is retracted through the SDK, the CLI and MCP, and by its sender only', async (world) => {
  const server = await world.server()
  const ada = await cliMember(world, server, 'Ada')
  const bob = await sdkMember(world, server, 'Bob')
  const listening = await bob.joinRoom('ops')
  const retracted = collect(listening, 'retracted')
  const room = ada.mesh.room('ops')
  const ids = []
  for (const text of ['By room', 'By mesh', 'By command', 'By tool', 'It stays']) ids.push(await room.send(text))

  await assert.rejects(listening.retract(ids[0]), { code: 'UNTRUSTED_NODE' })
  const receipt = await room.retract(ids[0], { reason: 'wrong room' })
  assert.deepEqual(receipt, { id: ids[0], roomId: 'ops', replicas: 1, queued: false })
  await ada.mesh.retract(ids[1])
  const { stdout } = await ada.run(['retract', ids[2].slice(-8)])
  assert.equal(stdout, `Retracted the message ${ids[2].slice(-8)} in ops (on 1 server)\n`)
  const agent = await mcpAgent(world, undefined, (await ada.json('config')).mcpServers['nocturne-mesh'])
  assert.equal(JSON.parse(await agent.text('mesh_retract', { entry_id: ids[3] })).id, ids[3])

  await eventually('Bob has heard of all four', () => retracted.length === 4)
  assert.deepEqual(retracted[0], { id: ids[0], roomId: 'ops', sender: ada.peerId, reason: 'wrong room' })
  assert.deepEqual(messageTexts(await listening.getHistory()), ['It stays'])
  const late = collect(listening, 'message')
  await eventually('a late listener is told of what stands', () => late.length > 0)
  assert.deepEqual(messageTexts(late), ['It stays'])
  for (const home of [server.home, world.path('Ada'), world.path('Bob')]) {
    await eventually(
      'the text is in no file',
      () => !homeContains(home, 'By command') && homeContains(home, 'It stays'),
    )
  }
})

scenario('a member who offers storage learns only of the files that are listed', async (world) => {
  const server = await world.server()
  const ada = await cliMember(world, server, 'Ada')
  const sam = await sdkMember(world, server, 'Sam')
  await sam.offer({ storage: '1MB' })
  const unlisted = await ada.mesh.store('For those who have the CID')
  const { stdout } = await ada.run(['put', '--listed', '-'], { input: 'For anyone to keep' })
  const cids = async () => (await sam.pins()).map(({ cid }) => cid)
  await eventually('Sam keeps the listed file', async () => (await cids()).includes(stdout.trim()))
  assert.ok(!(await cids()).includes(unlisted))
  assert.equal(new TextDecoder().decode(await sam.retrieve(unlisted)), 'For those who have the CID')
})

scenario('a guest reaches only the handlers that allow guests', async (world) => {
  const server = await world.server({ args: ['--set', 'access=open'] })
  const ada = await sdkMember(world, server, 'Ada')
  const guest = await world.open('guest')
  await guest.join(server.url)
  await ada.registerCapability({ name: 'deploy', handler: () => 'deployed' })
  await ada.registerCapability({ name: 'greet', guests: true, handler: () => 'hello' })
  await assert.rejects(guest.invokeCapability(ada.peerId, 'deploy', null), { code: 'UNTRUSTED_NODE' })
  assert.equal(await guest.invokeCapability(ada.peerId, 'greet', null), 'hello')

  const asked = []
  const handler = (question) => {
    asked.push(question)
    return 'Yes'
  }
  await ada.onAsk(handler)
  assert.deepEqual(await guest.ask('For members?', { timeoutMs: 500 }), [])
  await ada.onAsk(handler, { guests: true })
  assert.equal((await guest.ask('For guests?', { limit: 1, timeoutMs: 30_000 }))[0].response, 'Yes')
  assert.deepEqual(asked, ['For guests?'])
})
