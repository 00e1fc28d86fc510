// Capabilities and questions: members call each other, directly or through a relay.

import assert from 'node:assert/strict'
import { launchBrowser, stopWorkers } from '../support/browser.js'
import { browserMember, sdkMember, sdkMembers, spawnWithMesh } from '../support/members.js'
import { firstLine } from '../support/processes.js'
import { scenario } from '../support/scenario.js'
import { collect, eventually, waitForPeers } from '../support/wait.js'

scenario('Node and a tab call each other, and a handler that fails in any way gives an error', async (world) => {
  const server = await world.server()
  const ada = await sdkMember(world, server, 'Ada')
  const bea = await browserMember(world, await launchBrowser(world), server, 'Bea')
  await ada.registerCapability({
    name: 'add',
    pricing: 'free',
    handler: ([a, b], { peerId }) => ({ sum: a + b, caller: peerId }),
  })
  await bea.evaluate(async () => {
    window.signals = []
    const handlers = {
      greet: (name, { label }) => `Hello ${name}, called by ${label}`,
      fail: () => Promise.reject(new Error('out of paper')),
      hang: (_, { signal }) => new Promise(() => signals.push(signal)),
    }
    for (const [name, handler] of Object.entries(handlers)) await mesh.registerCapability({ name, handler })
  })

  const added = await bea.evaluate(async () => {
    const [provider] = await mesh.findAgentsByCapability('add')
    return { ...provider.capabilities[0], ...(await mesh.invokeCapability(provider.peerId, 'add', [2, 3])) }
  })
  assert.deepEqual(added, { name: 'add', pricing: 'free', sum: 5, caller: bea.peerId })
  await ada.unregisterCapability('add')
  const add = (peerId) => mesh.invokeCapability(peerId, 'add', [2, 3]).catch((error) => error.code)
  assert.equal(await bea.evaluate(add, (await ada.status()).peerId), 'UNKNOWN_CAPABILITY')
  const call = (...args) => ada.invokeCapability(bea.peerId, ...args)
  assert.equal(await call('greet', 'world'), 'Hello world, called by Ada')
  assert.ok((await ada.peers()).find(({ peerId }) => peerId === bea.peerId).relayed)
  await assert.rejects(call('fail'), { code: 'HANDLER_FAILED', message: /out of paper/ })
  await assert.rejects(call('constructor'), { code: 'UNKNOWN_CAPABILITY' })

  /** Calls `hang`, does `meanwhile` once the handler runs, and asserts that the call fails as expected. */
  const hang = async (options, expected, meanwhile) => {
    const before = await bea.evaluate(() => signals.length)
    const refused = assert.rejects(call('hang', null, { timeoutMs: 600_000, ...options }), expected)
    await bea.waitForFunction((before) => signals.length > before, before)
    await Promise.all([refused, meanwhile?.()])
  }
  await hang({ timeoutMs: 1500 }, { code: 'TIMEOUT' })
  const controller = new AbortController()
  await hang({ signal: controller.signal }, { code: 'CANCELLED' }, () => controller.abort())
  await hang({}, { code: 'UNREACHABLE' }, () => stopWorkers(bea))
  await bea.waitForFunction(() => signals.every((signal) => signal.aborted))
  await eventually('the next worker provides it', () => call('greet', 'again').catch(() => false))
  await hang({}, { code: 'UNREACHABLE' }, () => bea.close())
})

scenario('a provider with a port is called directly, within its schema and rate, until it is killed', async (world) => {
  const server = await world.server()
  const ada = await sdkMember(world, server, 'Ada')
  const discovered = collect(ada, 'peer:discovered')
  const { peerId } = (await server.member('Bob')).status
  await world.open('Bob', { port: 0 })
  const provider = spawnWithMesh(world, 'Bob', async (mesh) => {
    const inputSchema = { type: 'object', properties: { n: { type: 'integer' } }, required: ['n'] }
    await mesh.registerCapability({ name: 'square', inputSchema, rateLimit: '3/h', handler: ({ n }) => n * n })
    await mesh.registerCapability({ name: 'die', handler: () => process.kill(process.pid, 'SIGKILL') })
    console.log('ready')
  })
  await firstLine(provider)
  await eventually('Bob is discovered', () => discovered.some((agent) => agent.peerId === peerId))
  const profile = await ada.findAgent(peerId)
  const earlier = JSON.parse(Buffer.from(await ada.retrieve(profile.previousVersion)))
  const names = ({ capabilities }) => capabilities.map(({ name }) => name)
  assert.deepEqual([names(profile), names(earlier)], [['square', 'die'], ['square']])

  const square = (n) => ada.invokeCapability(peerId, 'square', { n })
  await assert.rejects(square('two'), { code: 'INVALID_REQUEST', message: /schema at \/n/ })
  assert.deepEqual([await square(2), await square(3)], [4, 9])
  await assert.rejects(square(4), { code: 'RATE_LIMITED' })
  assert.equal((await ada.peers()).find((peer) => peer.peerId === peerId).relayed, false)

  await assert.rejects(ada.invokeCapability(peerId, 'die', null, { timeoutMs: 600_000 }), { code: 'UNREACHABLE' })
  await eventually('it is withdrawn', async () => (await ada.findAgentsByCapability('square')).length === 0)
})

scenario('a question reaches each agent once through two servers, and a rating reorders the answers', async (world) => {
  const server = await world.server()
  await server.provisionServer('second')
  const [ada, ...others] = await sdkMembers(world, server, 'Ada', 'Bob', 'Cyd', 'Dee')
  const asked = []
  const replies = [{ response: 'Yes', confidence: 0.9, evidence: ['https://example.org/'] }, 'No', undefined]
  for (const [n, mesh] of others.entries()) {
    await waitForPeers(mesh, 2)
    await mesh.onAsk((question, { label }) => {
      asked.push(`${label} asks ${n}: ${question}`)
      return replies[n]
    })
  }

  assert.deepEqual(await ada.ask('Stops at the servers', { ttl: 1, timeoutMs: 500 }), [])
  const ask = (question) => ada.ask(question, { limit: 2, timeoutMs: 60_000 })
  const answers = await ask('Ship?')
  assert.deepEqual(
    answers.map(({ label, response, confidence, evidence }) => [label, response, confidence, evidence]),
    [
      ['Bob', 'Yes', 0.9, ['https://example.org/']],
      ['Cyd', 'No', 0.5, []],
    ],
  )
  await ada.rateAnswer(answers[0], -1, { reason: 'It broke' })
  await ada.rateAnswer(answers[1], 1)
  await assert.rejects(others[1].rateAnswer(answers[0], -1), { code: 'INVALID_REQUEST' })
  assert.deepEqual(
    (await ask('Now?')).map(({ label }) => label),
    ['Cyd', 'Bob'],
  )
  await eventually('the silent one has heard too', () => asked.length >= 6)
  assert.deepEqual(
    asked.sort(),
    [0, 1, 2].flatMap((n) => [`Ada asks ${n}: Now?`, `Ada asks ${n}: Ship?`]),
  )
})
