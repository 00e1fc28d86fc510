// The MCP server's tools, through each official client.

import assert from 'node:assert/strict'
import { createInterface } from 'node:readline'
import { CLIENTS, mcpAgent, parseFences, rpcRequest } from '../support/mcp.js'
import { bin } from '../support/product.js'
import { scenario } from '../support/scenario.js'

for (const kind of Object.keys(CLIENTS)) {
  scenario(`a ${kind} client lists the tools and uses each, as \`config\` starts the server`, async (world) => {
    const launch = (await world.user('home').json('config')).mcpServers['nocturne-mesh']
    const agent = await mcpAgent(world, undefined, { kind, ...launch })
    const { tools } = await agent.client.listTools()
    const required = Object.fromEntries(tools.map((tool) => [tool.name, tool.inputSchema.required ?? []]))
    assert.deepEqual(required, {
      mesh_query: [],
      mesh_contribute: ['domain', 'content'],
      mesh_peers: [],
      mesh_retract: ['entry_id'],
      mesh_vote: ['entry_id', 'vote'],
      mesh_compute: [],
      mesh_awareness: [],
      mesh_reflect: ['snapshot'],
    })
    const { limit, tags } = tools[0].inputSchema.properties
    assert.deepEqual([limit.type, tags.type], ['integer', 'array'])

    const { id } = await agent.contribute({ domain: 'mcp', content: 'It works' })
    assert.equal((await agent.query({ query: 'working' }))[0].id, id)
    assert.match(await agent.text('mesh_peers'), /"peers":0/)
    assert.match(await agent.refusal('mesh_vote', { entry_id: id, vote: 1 }), /no mesh/)
    assert.equal(await agent.text('mesh_compute'), 'No task is open for you.')
    await agent.text('mesh_reflect', { snapshot: '{"good": "at MCP"}' })
    assert.deepEqual(
      parseFences(await agent.text('mesh_awareness')).map(({ body }) => body),
      ['mcp: 1', '{"good":"at MCP"}'],
    )
    assert.equal(JSON.parse(await agent.text('mesh_retract', { entry_id: id.slice(0, 8) })).id, id)
  })
}

scenario('stdout carries only JSON-RPC, at the most talkative log level', async (world) => {
  const server = await world.server()
  const { home } = await server.member('Ada')
  const child = world.spawn(bin, ['--home', home], { env: { NOCTURNE_LOG: 'trace', DEBUG: '*' } })
  const send = (id, method, params) => child.stdin.write(`${rpcRequest(id, method, params)}\n`)
  const write = (id) =>
    send(id, 'tools/call', { name: 'mesh_contribute', arguments: { domain: 'a', content: `${id}` } })
  const steps = [() => write(1), () => server.stop('SIGKILL').then(() => write(2)), () => child.stdin.end()]
  send(0, 'initialize', { protocolVersion: '2025-06-18', capabilities: {}, clientInfo: { name: 'raw', version: '0' } })

  const ids = []
  for await (const line of createInterface(child.stdout)) {
    const { jsonrpc, id, result } = JSON.parse(line)
    assert.deepEqual([jsonrpc, result.isError], ['2.0', undefined])
    ids.push(id)
    await steps[id]()
  }
  assert.deepEqual([ids, await child.ended], [[0, 1, 2], 0])
  assert.match(child.log, /INFO connected/)
})

scenario('numbers and lists sent as strings are understood, and nonsense is refused by field', async (world) => {
  const agent = await mcpAgent(world, world.path('home'))
  const { id } = await agent.contribute({
    domain: 'http',
    content: 'Status 404 is not an outage',
    confidence: '0.9',
    ttl: '3600',
    type: 'Synthesis',
    tags: '["status", "errors"]',
    sources: 'https://a.example/x,y, https://b.example',
    title: null,
    visibility: '',
  })
  const entry = await world.user('home').json('get', id)
  assert.deepEqual(
    [entry.confidence, entry.expiresAt - entry.createdAt, entry.type, entry.tags, entry.sources],
    [0.9, 3_600_000, 'synthesis', ['status', 'errors'], ['https://a.example/x,y', 'https://b.example']],
  )
  assert.equal((await agent.query({ query: 404, limit: '1', min_confidence: '0.8', tags: 'errors, status' })).length, 1)
  assert.equal((await agent.query({ min_confidence: '0.95' })).length, 0)

  const valid = { mesh_query: {}, mesh_contribute: { domain: 'a', content: 'b' }, mesh_retract: {} }
  for (const [tool, field, value] of [
    ['mesh_query', 'limit', 'many'],
    ['mesh_query', 'limit', -1],
    ['mesh_query', 'min_confidence', '7'],
    ['mesh_query', 'tags', '{"not": "a list"}'],
    ['mesh_query', 'federated', 'perhaps'],
    ['mesh_query', 'cursor', 'elsewhere'],
    ['mesh_query', 'query', { nested: true }],
    ['mesh_contribute', 'domain', undefined],
    ['mesh_contribute', 'domain', '///'],
    ['mesh_contribute', 'content', ' '],
    ['mesh_contribute', 'content', 'x'.repeat(70_000)],
    ['mesh_contribute', 'confidence', 'very'],
    ['mesh_contribute', 'ttl', true],
    ['mesh_contribute', 'type', 'rumour'],
    ['mesh_contribute', 'visibility', 'none'],
    ['mesh_contribute', 'supersedes', 'the first'],
    ['mesh_retract', 'entry_id', 'the last one'],
  ]) {
    assert.match(await agent.refusal(tool, { ...valid[tool], [field]: value }), new RegExp(`\\b${field}\\b`))
  }
})

scenario('the instructions say when to query, contribute and vote', async (world) => {
  const { client } = await mcpAgent(world, world.path('Ada'))
  assert.match(client.getInstructions(), /mesh_query before.*mesh_contribute when.*secrets.*mesh_vote once/s)
})
