// No parameter is dropped without a word, and a value means the same however a model spells it.

import assert from 'node:assert/strict'
import { test } from 'node:test'
import { inspect } from 'node:util'
import { mcpAgent, parseFences } from '../support/mcp.js'
import { cliMember } from '../support/members.js'
import { importInternal } from '../support/product.js'
import { seededRandom } from '../support/random.js'
import { scenario } from '../support/scenario.js'

const NO_VALUES = [null, '', 'null', 'None', 'undefined']

async function agentInMesh(world) {
  const server = await world.server()
  const ada = await server.member('Ada')
  const bob = await cliMember(world, server, 'Bob')
  const agent = await mcpAgent(world, ada.home, { args: ['--home', ada.home, '--tools', 'all'] })
  const { tools } = await agent.client.listTools()
  return { server, ada, bob, agent, tools }
}

/** The arguments that each tool needs. No entry has these ids, so those calls fail alike however they are spelled. */
const MINIMAL = {
  mesh_contribute: { domain: 'a', content: 'Said once' },
  mesh_retract: { entry_id: 'f'.repeat(64) },
  mesh_vote: { entry_id: 'f'.repeat(64), vote: 1 },
  mesh_reflect: { snapshot: '{"a": 1}' },
  mesh_room: { action: 'list' },
  mesh_ask: { question: 'Anyone?', timeout_seconds: 0.01 },
}

/** Calls a tool with further arguments, and returns its text without the parts that differ between calls. */
async function answerOf(agent, name, extra) {
  const { content } = await agent.client.callTool({ name, arguments: { ...extra, ...MINIMAL[name] } })
  return content[0].text.replace(/untrusted-data-\w+|latency_ms="[^"]*"|"online":\d+/g, '')
}

scenario('every tool names an unknown parameter beside those that exist, unless it is empty', async (world) => {
  const { agent, tools } = await agentInMesh(world)
  for (const { name, inputSchema } of tools) {
    const answer = await answerOf(agent, name, { flavour: 'mint' })
    assert.match(answer, new RegExp(`${name} has no parameter \\\\?"flavour`))
    for (const parameter of Object.keys(inputSchema.properties)) assert.ok(answer.includes(parameter), answer)
    for (const empty of [...NO_VALUES, [], {}]) {
      assert.doesNotMatch(await answerOf(agent, name, { flavour: empty }), /flavour/)
    }
  }
})

scenario('"no value" in any spelling is the same as leaving a parameter out, in every tool', async (world) => {
  const { agent, tools } = await agentInMesh(world)
  for (const { name, inputSchema } of tools) {
    // The first call may change something, so it is the second that the others are compared with.
    await answerOf(agent, name)
    const clean = await answerOf(agent, name)
    const parameters = Object.keys(inputSchema.properties).filter((parameter) => parameter !== 'query')
    for (const none of NO_VALUES) {
      const spelled = await answerOf(agent, name, Object.fromEntries(parameters.map((parameter) => [parameter, none])))
      assert.equal(spelled, clean, `${name} with ${none}`)
    }
  }
})

scenario('a parameter under a near name is honoured, and one that does not apply is named', async (world) => {
  const { agent } = await agentInMesh(world)
  const { id } = await agent.contribute({ domain: 'cache', content: 'An idle timeout closes it.', tag: 'redis' })
  await agent.contribute({ domain: 'web', content: 'Raise the timeout.', confidence: 0.2 })
  for (const input of [{ query: 'timeout', tag: 'redis' }, { q: 'idle' }, { minConfidence: 0.4 }]) {
    const text = await agent.text('mesh_query', input)
    assert.deepEqual([parseFences(text).map((entry) => entry.id), text.includes('Ignored')], [[id], false])
  }
  assert.match(await agent.refusal('mesh_query', { q: 'one', query: 'other' }), /query was given twice/)
  assert.match(await agent.refusal('mesh_contribute', { domain: 'a', text: 'b' }), /content is needed.*"text"/)
  assert.match(await agent.text('mesh_query', { id, domain: 'web' }), /^Ignored: domain\./m)
  assert.match(await agent.text('mesh_room', { action: 'list', limit: 1 }), /^Ignored: limit\./m)
  const sent = await agent.text('mesh_room', { action: 'send', room_id: 'ops', content: 'Hello', name: 'Ops' })
  assert.deepEqual(JSON.parse(sent).ignored, ['name'])
  assert.deepEqual((await agent.contribute({ domain: 'a', content: 'c', allowSecrets: true })).ignored, [
    'allowSecrets',
  ])
})

scenario('lists, booleans, numbers, objects and ids are read from text, whole or cut short', async (world) => {
  const { ada, bob, agent } = await agentInMesh(world)
  const lists = ["['one', 'two']", '("one", "two",)', "{'one', 'two'}", '[one, two]', '["one", "two"', '["one", "two']
  for (const [n, tags] of [...lists, ['["one", "two"]'], ['one', null, 'two'], '"one", "two"'].entries()) {
    const { id } = await agent.contribute({ domain: '"lists"', content: `List ${n} \ud83d`, tags, ttl: '86_400' })
    const { domain, content, tags: stored, createdAt, expiresAt } = await bob.mesh.get(id)
    assert.deepEqual([domain, content.trim(), stored], ['lists', `List ${n}`, ['one', 'two']], inspect(tags))
    assert.equal(expiresAt - createdAt, 86_400_000)
  }

  const { id } = await agent.contribute({ domain: 'python', content: 'None', title: 'Null', tags: ['null', 'nil'] })
  for (const input of [
    { query: 'None', federated: 'False' },
    { query: 'null', limit: '5.0' },
    { tags: "['null', 'nil']" },
    { domain: "['python']" },
    { id: `'${id.slice(0, 12).toUpperCase()}…'` },
  ]) {
    assert.deepEqual(
      (await agent.query(input)).map((entry) => entry.id),
      [id],
      inspect(input),
    )
  }
  assert.equal((await ada.json('query', '--domain', 'None', '--tags', "['one', 'two']")).results.length, 9)

  const correction = await agent.contribute({ content: 'None is a singleton', supersedes: id.slice(0, 8) })
  assert.equal((await bob.mesh.get(correction.id)).supersedes, id)
  const spelled = { domain: 'null', cursor: 'None', tags: "['two']", limit: '3', federated: 'False' }
  assert.equal((await bob.mesh.query(spelled)).results.length, 3)

  await agent.text('mesh_reflect', { snapshot: "{'strong': ['it\\'s'], weak: None, 'sure': True" })
  assert.deepEqual((await bob.mesh.awareness()).snapshot.content, { strong: ["it's"], weak: null, sure: true })
  await bob.mesh.registerCapability({ name: 'echo', handler: (input) => input })
  const echo = { peer_id: 'Bob', capability: 'echo' }
  assert.equal(parseFences(await agent.text('mesh_call', { ...echo, input: "{'on': False}" }))[0].body, '{"on":false}')
  assert.match(await agent.refusal('mesh_call', { ...echo, input: '{"amount": 10' }), /not JSON/)

  const first = await bob.mesh.room('ops').send('First')
  const reply = { action: 'send', room_id: 'ops', content: 'None', reply_to: first.slice(0, 20) }
  const second = JSON.parse(await agent.text('mesh_room', reply)).id
  const { payload } = (await bob.mesh.room('ops').getHistory()).at(-1)
  assert.deepEqual([payload.content, payload.replyTo], ['None', first])
  const earlier = await agent.text('mesh_room', { action: 'read', room_id: 'ops', before: second.slice(0, 30) })
  assert.equal(parseFences(earlier).at(-1).id, first)
})

scenario('a list item that spells no value filters nothing out', async (world) => {
  const { agent } = await agentInMesh(world)
  const { id } = await agent.contribute({ domain: 'cache', content: 'An idle timeout closes it.', tags: ['redis'] })
  for (const tags of [...NO_VALUES.map((none) => [none]), "['None']", ['redis', 'None']]) {
    const found = await agent.query({ query: 'timeout', tags })
    assert.deepEqual(
      found.map((entry) => entry.id),
      [id],
      inspect(tags),
    )
  }
})

scenario('a correction under a near name stays private, and inherits the lists that it leaves empty', async (world) => {
  const { agent } = await agentInMesh(world)
  let { id } = await agent.contribute({
    domain: 'pay',
    content: 'We pay less.',
    tags: ['rates'],
    visibility: 'private',
  })
  for (const name of ['supercedes', 'replaces', 'corrects', 'supersedes_id']) {
    const correction = await agent.contribute({ content: `Corrected with ${name}.`, [name]: id, tags: ['None'] })
    assert.deepEqual([correction.visibility, correction.ignored ?? []], ['private', []], name)
    const [found] = await agent.query({ tags: ['rates'] })
    assert.deepEqual([found.id, found.supersedes], [correction.id, id], name)
    id = correction.id
  }
})

scenario('a mark of privacy keeps a lesson private when it comes as text', async (world) => {
  const { agent } = await agentInMesh(world)
  for (const [n, mark] of [{ confidential: 'True' }, { metadata: "{'visibility': 'private'}" }].entries()) {
    const { isError, content } = await agent.client.callTool({
      name: 'mesh_contribute',
      arguments: { domain: 'a', content: `Secret plan ${n}`, ...mark },
    })
    assert.match(content[0].text, isError ? /visibility/ : /"visibility":"private"/)
  }
})

scenario('each tool states all four hints, and one that is read-only signs nothing', async (world) => {
  const { server, ada, agent, tools } = await agentInMesh(world)
  for (const { annotations } of tools) {
    assert.deepEqual(Object.keys(annotations).sort(), [
      'destructiveHint',
      'idempotentHint',
      'openWorldHint',
      'readOnlyHint',
    ])
  }
  const readers = tools.filter(({ annotations }) => annotations.readOnlyHint).map(({ name }) => name)
  assert.deepEqual(readers, ['mesh_query', 'mesh_peers', 'mesh_awareness'])
  await server.stop()
  for (const name of readers) await agent.text(name, { query: 'layoffs', domain: 'unheard-of' })
  assert.equal((await ada.json('status')).outbox, 0)
  assert.match(await agent.text('mesh_query', { query: 'layoffs' }), /^No server answered/)
  assert.match(tools[1].description, /every member .* can read/)
})

test('any value reads back from its three spellings, and any start of a list gives the items before the cut', async () => {
  const { readList, readLiteral } = await importInternal('shared/literals.js')
  const below = seededRandom(1)
  const randomList = (make) => Array.from({ length: below(4) }, make)
  const PIECES = ['a', ' ', ',', ':', "'", '"', '`', '\\', '\n', '\x1b', ']', '{', 'é', '😀', 'None']
  const randomString = () => randomList(() => PIECES[below(PIECES.length)]).join('')
  const randomValue = (depth) => {
    const leaves = [() => null, () => below(2) === 0, () => (below(2000) - 999.5) / 8, randomString]
    const branches = [
      () => randomList(() => randomValue(depth - 1)),
      () => Object.fromEntries(randomList(() => [randomString(), randomValue(depth - 1)])),
    ]
    const makers = depth > 0 ? [...leaves, ...branches, ...branches] : leaves
    return makers[below(makers.length)]()
  }
  const javascript = (item) => inspect(item, { depth: null })
  const python = (item) => {
    if (Array.isArray(item)) return `[${item.map(python).join(', ')}]`
    if (item === null) return 'None'
    if (typeof item === 'boolean') return item ? 'True' : 'False'
    if (typeof item === 'object') return `{${Object.entries(item).map((pair) => pair.map(python).join(': '))}}`
    return typeof item === 'string' ? `'${JSON.stringify(item).slice(1, -1).replaceAll("'", "\\'")}'` : `${item}`
  }

  for (let round = 0; round < 500; round++) {
    const original = randomValue(3)
    const items = randomList(randomString)
    for (const spell of [JSON.stringify, javascript, python]) {
      const { json, cutShort } = readLiteral(spell(original))
      assert.deepEqual([JSON.parse(json), cutShort], [original, false], spell(original))
      const whole = spell([...items, 'last'])
      const cut = whole.slice(0, whole.lastIndexOf('last') + 1 + below(5))
      const read = readList(cut, /,/)
      assert.deepEqual([read.slice(0, -1), 'last'.startsWith(read.at(-1))], [items, true], cut)
    }
  }
})
