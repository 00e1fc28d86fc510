// Every request that the MCP server reads gets an answer, however it arrives.

import assert from 'node:assert/strict'
import { createInterface } from 'node:readline'
import { CLIENTS, mcpAgent, rpcRequest, toolCall } from '../support/mcp.js'
import { provideHang, sdkMember } from '../support/members.js'
import { outputOf } from '../support/processes.js'
import { scenario } from '../support/scenario.js'
import { eventually } from '../support/wait.js'

const INITIALIZE_PARAMS = {
  protocolVersion: '2025-06-18',
  capabilities: {},
  clientInfo: { name: 'script', version: '0' },
}

/** Pipes the lines into an MCP server, and returns all that it answers before it exits. */
async function answersTo(user, lines) {
  const stdout = outputOf(await user.run([], { input: lines.join('\r\n') }))
  return stdout.trim().split('\n').map(JSON.parse)
}

scenario('requests from a pipe are all answered before the server exits', async (world) => {
  const user = world.user('home')
  const writes = Array.from({ length: 300 }, (_, n) =>
    toolCall(n + 1, 'mesh_contribute', { domain: 'a', content: `${n}` }),
  )
  const answers = await answersTo(user, [
    `\ufeff${rpcRequest(0, 'initialize', INITIALIZE_PARAMS)}`,
    '',
    ...writes,
    toolCall(301, 'mesh_awareness'),
  ])
  assert.equal(new Set(answers.map(({ id }) => id)).size, 302)
  assert.ok(answers.every(({ result }) => result && !result.isError))
  assert.match(answers.at(-1).result.content[0].text, /"entries":300/)
  assert.equal((await user.json('awareness')).entries, 300)
})

scenario('a broken message is refused, by its id if it has one, and the next is served', async (world) => {
  const answers = await answersTo(world.user('home'), [
    '{"jsonrpc": "2.0", "id": 1, "meth',
    '{"id": 2, "method": "ping"}',
    rpcRequest(3, 'ping', { padding: '\\"}'.repeat(2_000_000) }),
    toolCall(4, 'mesh_query', "{'query': 'anything'}"),
  ])
  assert.deepEqual(
    answers.map(({ id, error, result }) => [id, error?.message.split(':')[0] ?? result.content[0].text]),
    [
      [null, 'INVALID_REQUEST'],
      [2, 'INVALID_REQUEST'],
      [3, 'TOO_LARGE'],
      [4, 'Nothing found.'],
    ],
  )
})

for (const kind of Object.keys(CLIENTS)) {
  scenario(`a ${kind} client is told TOO_LARGE for 11 MB, and goes on`, async (world) => {
    const agent = await mcpAgent(world, world.path('home'), { kind })
    assert.match(await agent.refusal('mesh_contribute', { domain: 'a', content: 'x'.repeat(11e6) }), /^TOO_LARGE/)
    assert.equal((await agent.contribute({ domain: 'a', content: 'Small' })).duplicate, false)
  })
}

scenario('a cancelled call does not keep the server, and a signal ends a running one with an error', async (world) => {
  const server = await world.server()
  const ada = await server.member('Ada')
  const bob = await sdkMember(world, server, 'Bob')
  const signals = await provideHang(bob)
  const startHangingCall = async () => {
    const running = signals.length
    const child = ada.spawn('--tools', 'all')
    child.stdin.write(
      `${toolCall(1, 'mesh_call', { peer_id: bob.peerId, capability: 'hang', timeout_seconds: 3600 })}\n`,
    )
    await eventually('the handler runs', () => signals.length > running)
    return child
  }

  const cancelled = await startHangingCall()
  cancelled.stdout.resume()
  cancelled.stdin.end(JSON.stringify({ jsonrpc: '2.0', method: 'notifications/cancelled', params: { requestId: 1 } }))
  assert.equal(await cancelled.ended, 0)

  const stopped = await startHangingCall()
  const lines = createInterface(stopped.stdout)[Symbol.asyncIterator]()
  stopped.kill('SIGTERM')
  assert.match(JSON.parse((await lines.next()).value).result.content[0].text, /^CLOSED/)
  assert.equal(await stopped.ended, 0)
})
