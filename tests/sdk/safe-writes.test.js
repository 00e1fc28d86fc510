// Who may read a write, what counts as a duplicate, and what a query lets out: through the SDK, the CLI and MCP alike.

import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { homeContains } from '../support/homes.js'
import { mcpAgent } from '../support/mcp.js'
import { sdkMember, sdkMembers } from '../support/members.js'
import { fakeToken } from '../support/random.js'
import { toArray } from '../support/reading.js'
import { scenario } from '../support/scenario.js'
import { eventually } from '../support/wait.js'

/** Each returns a function that contributes a draft from Ada's home through that interface. */
const INTERFACES = {
  SDK: async (world) => {
    const mesh = await world.open('Ada')
    return (draft) => mesh.contribute(draft)
  },
  MCP: async (world, ada) => (await mcpAgent(world, ada.home)).contribute,
  CLI: async (_, ada) => {
    const flags = (fields) => Object.entries(fields).flatMap(([name, value]) => [`--${name}`, `${value}`])
    return ({ content, ...fields }) => ada.json('contribute', ...flags(fields), content)
  },
}

async function teamOfTwo(world) {
  const server = await world.server()
  const ada = await server.member('Ada')
  const bob = await sdkMember(world, server, 'Bob')
  return { server, ada, bob }
}

const rankedContents = async (mesh, query) => (await mesh.query(query)).results.map(({ content }) => content)

for (const [name, connect] of Object.entries(INTERFACES)) {
  scenario(`${name}: a correction or a repeat shares nothing that was kept back`, async (world) => {
    const { server, ada, bob } = await teamOfTwo(world)
    const contribute = await connect(world, ada)
    const kept = { domain: 'people', title: 'Quince', tags: ['medlar'], sources: ['https://loquat.example'] }
    const secret = await contribute({ ...kept, content: 'The review is on Monday.', visibility: 'private' })

    const corrected = await contribute({ content: 'Damson moved it.', supersedes: secret.id.slice(0, 8) })
    assert.deepEqual([corrected.visibility, corrected.replicas], ['private', 0])
    assert.match(corrected.notices.join(), /corrects an entry that is private/)
    const { title, tags, sources } = await ada.json('get', corrected.id)
    assert.deepEqual({ domain: 'people', title, tags, sources }, kept)
    assert.equal((await contribute({ domain: 'other', content: 'Damson moved it.' })).visibility, 'private')

    const shared = await contribute({ domain: 'people', content: 'Damson moved it.', visibility: 'public' })
    assert.deepEqual([shared.visibility, shared.published], ['public', ['domain', 'content']])
    assert.deepEqual(await rankedContents(bob), ['Damson moved it.'])
    for (const word of ['Quince', 'medlar', 'loquat', 'Monday']) {
      assert.equal(homeContains(server.home, word), false, word)
    }

    const quiet = await contribute({ domain: 'ops', content: 'The door code rotates.', visibility: 'unlisted' })
    const draft = { domain: 'ops', content: 'It rotates weekly.', supersedes: quiet.id }
    assert.equal((await contribute(draft)).visibility, 'unlisted')
    await contribute({ ...draft, content: 'Codes rotate.', visibility: 'public' })
    assert.doesNotMatch(JSON.stringify(await bob.query({})), new RegExp(`${quiet.id}|weekly`))
  })

  scenario(`${name}: only what adds nothing is a duplicate`, async (world) => {
    const { ada, bob } = await teamOfTwo(world)
    const contribute = await connect(world, ada)
    const loop = (indent) => `Flush like this:\n\n\`\`\`python\nfor job in jobs:\n  run(job)\n${indent}flush()\n\`\`\``
    await contribute({ domain: 'python', content: loop('  ') })
    assert.equal((await contribute({ domain: 'python', content: loop('') })).duplicate, false)
    assert.equal((await rankedContents(bob, { domain: 'python' })).length, 2)

    const first = await contribute({ domain: 'dns', content: 'Lower the TTL before a move.' })
    assert.equal((await contribute({ domain: 'dns', content: ' Lower the TTL\nbefore a move. ' })).duplicate, true)
    const fuller = await contribute({ domain: 'dns', content: 'Lower the TTL before a move.', sources: ['RFC 1035'] })
    assert.deepEqual([fuller.id, fuller.duplicate], [first.id, false])
    assert.deepEqual((await bob.get(first.id)).sources, ['RFC 1035'])

    const correction = await contribute({ content: 'Moves need no preparation.', supersedes: first.id })
    const again = await contribute({ domain: 'dns', content: 'Lower the TTL before a move.' })
    assert.equal(again.duplicate, false)
    assert.match(again.notices.join(), new RegExp(correction.id))
    assert.ok((await rankedContents(bob, { query: 'lower' })).includes('Lower the TTL before a move.'))
  })
}

scenario('a mark of privacy in a field or in the text keeps a write private, and the answer says so', async (world) => {
  const { server, ada } = await teamOfTwo(world)
  const mesh = await world.open('Ada')
  for (const contribute of [(draft) => mesh.contribute(draft), (await mcpAgent(world, ada.home)).contribute]) {
    for (const mark of [{ confidential: true }, { scope: 'personal' }, { metadata: { visibility: 'private' } }]) {
      const answer = await contribute({ domain: 'team', content: `Sorrel ${JSON.stringify(mark).length}`, ...mark })
      assert.deepEqual([answer.visibility, answer.notices.length], ['private', 1])
    }
    const plain = await contribute({ domain: 'team', content: 'Stand-up is at ten.', colour: 'red', scope: null })
    assert.deepEqual([plain.visibility, plain.ignored], ['public', ['colour']])
  }
  const input = '---\nprivate: true\n---\n\nSorrel has resigned.'
  assert.match((await ada.run(['contribute', '--domain', 'team', '-'], { input })).stdout, /It is private, because/)
  assert.equal(homeContains(server.home, 'Sorrel'), false)
})

scenario('a pasted result with a word deleted is a new lesson, and keeps the readers that it had', async (world) => {
  const { server, ada, bob } = await teamOfTwo(world)
  const agent = await mcpAgent(world, ada.home)
  await bob.contribute({ domain: 'pay', content: 'Never retry a payment.' })
  const result = await agent.text('mesh_query', { query: 'payment' })
  const echo = await agent.contribute({ domain: 'pay', content: result })
  assert.deepEqual([echo.duplicate, echo.replicas], [true, 1])
  assert.equal((await agent.contribute({ domain: 'pay', content: result.replace('Never ', '') })).duplicate, false)

  const { id } = await agent.contribute({ domain: 'pay', content: 'Tansy earns the most.', visibility: 'private' })
  const changed = `${await agent.text('mesh_query', { id })}\nThat was last year.`
  assert.equal((await agent.contribute({ domain: 'notes', content: changed })).visibility, 'private')
  assert.equal(homeContains(server.home, 'Tansy'), false)
})

scenario('an import as public shares only the fields that it was given, and counts what it shared', async (world) => {
  const { server, bob } = await teamOfTwo(world)
  const mesh = await world.open('Ada')
  const row = { domain: 'vendors', content: 'The contract renews in May.' }
  await mesh.contribute({ ...row, title: 'Comfrey', tags: ['burdock'], visibility: 'private' })
  assert.deepEqual((await mesh.import([row])).visibility, { public: 0, unlisted: 0, private: 0 })
  const report = await mesh.import([row], { visibility: 'public' })
  assert.deepEqual([report.imported, report.visibility.public], [1, 1])
  assert.deepEqual(await rankedContents(bob), [row.content])
  assert.equal(homeContains(server.home, 'Comfrey') || homeContains(server.home, 'burdock'), false)
})

scenario(
  'what grows out of a private note stays private: a longer text, an edit and an imported correction',
  async (world) => {
    const { server } = await teamOfTwo(world)
    const mesh = await world.open('Ada')
    const content = 'The raise for Yarrow comes in May, after the review.'
    await mesh.contribute({ domain: 'pay', content, visibility: 'private' })
    assert.equal((await mesh.contribute({ domain: 'pay', content: `${content} Confirmed.` })).visibility, 'private')

    await mesh.import([{ domain: 'pay', content: 'Yarrow earns 100.', origin: 'pay.md' }], { visibility: 'private' })
    await mesh.import([{ domain: 'pay', content: 'Yarrow earns 110.', origin: 'pay.md' }])
    const rows = [
      { domain: 'pay', content: 'Yarrow has 20 days off.', ref: 'hr#1', private: true },
      { domain: 'pay', content: 'Yarrow has 25 days off.', supersedes: 'hr#1' },
      { domain: 'pay', content: 'Yarrow was let go.', deleted_at: '2024-01-05' },
    ]
    const report = await mesh.import(rows, { visibility: 'public' })
    assert.deepEqual([report.visibility.private, report.keptPrivate.length, report.rejected.length], [2, 2, 1])
    assert.equal(homeContains(server.home, 'Yarrow'), false)
  },
)

scenario(
  'no outdated or retracted version stays in force, however a lesson is corrected or imported',
  async (world) => {
    const { bob } = await teamOfTwo(world)
    const mesh = await world.open('Ada')
    const { id } = await mesh.contribute({ domain: 'ports', content: 'It is on 1111.' })
    await mesh.contribute({ content: 'It is on 2222.', supersedes: id })
    const third = { content: 'It is on 3333.', supersedes: id }
    assert.deepEqual(
      [(await mesh.contribute(third)).duplicate, (await mesh.contribute(third)).duplicate],
      [false, true],
    )
    const hidden = await mesh.contribute({ content: 'It may be on 4444.', supersedes: id, visibility: 'private' })
    await mesh.contribute({ content: 'It is on 5555.', supersedes: hidden.id, visibility: 'public' })
    assert.deepEqual(await rankedContents(bob), ['It is on 5555.'])

    const row = { domain: 'keys', content: 'They never rotate.' }
    const shared = await mesh.contribute(row)
    await mesh.contribute({ ...row, domain: 'mine', visibility: 'private' })
    await mesh.retract(shared.id)
    assert.equal((await mesh.import([row], { visibility: 'public' })).imported, 0)

    const fleeting = { domain: 'keys', content: 'They rotate tonight.' }
    await mesh.contribute({ ...fleeting, ttl: 3000 })
    assert.equal((await mesh.contribute({ ...fleeting, ttl: 5000 })).duplicate, false)
    assert.match((await mesh.contribute({ ...fleeting, ttl: 4000 })).notices.join(), /Not stored: ttl/)
  },
)

scenario('retracting a corrected lesson takes its earlier versions, however many there are', async (world) => {
  const { bob } = await teamOfTwo(world)
  const mesh = await world.open('Ada')
  let last = await mesh.contribute({ domain: 'ci', content: 'The original pool is slow.' })
  for (let n = 1; n <= 70; n++) last = await mesh.contribute({ content: `Use pool ${n}.`, supersedes: last.id })
  assert.deepEqual(await rankedContents(bob, { query: 'original' }), ['Use pool 70.'])
  assert.match((await mesh.retract(last.id)).notices.join(), /earlier versions were retracted/)
  assert.deepEqual(await rankedContents(bob), [])
})

scenario('two exports, from before and after a retraction, restore in any order without the lesson', async (world) => {
  const mesh = await world.open('Ada')
  const old = await mesh.contribute({ domain: 'proxy', content: 'It listens on 81.' })
  await mesh.contribute({ content: 'It listens on 82.', supersedes: old.id })
  const doomed = await mesh.contribute({ domain: 'proxy', content: 'It never needs a restart.' })
  const before = await toArray(mesh.export())
  await mesh.retract(doomed.id)
  const after = await toArray(mesh.export())
  for (const [name, exports] of Object.entries({ forwards: [before, after], backwards: [after, before] })) {
    const restored = await world.open(name)
    for (const records of exports) assert.deepEqual((await restored.import(records)).rejected, [])
    assert.deepEqual(await rankedContents(restored), ['It listens on 82.'])
  }
})

scenario('a query signs nothing, and a gap names only a domain that is public already', async (world) => {
  const { server, ada, bob } = await teamOfTwo(world)
  const agent = await mcpAgent(world, ada.home)
  await bob.contribute({ domain: 'git', content: 'Fetch before you rebase.' })
  await agent.contribute({ domain: 'takeover', content: 'Talks have begun.', visibility: 'unlisted' })
  for (const domain of ['takeover', 'layoffs', 'git']) await agent.text('mesh_query', { domain, query: 'submodules' })
  const gaps = async () => (await bob.awareness()).gaps
  await eventually('the gap is noted', async () => (await gaps()).length > 0)
  assert.deepEqual(await gaps(), ['git'])
  assert.equal(homeContains(server.home, 'layoffs'), false)
  assert.equal(homeContains(ada.home, 'layoffs'), false)
})

scenario('a credential is cut from a query, and the rest is searched', async (world) => {
  const { ada, bob } = await teamOfTwo(world)
  const token = fakeToken()
  await bob.contribute({ domain: 'ci', content: 'Bad credentials means that the token has expired.' })
  // A server that was sent the token would find this.
  await bob.contribute({ domain: 'ci', content: `Bait ${token}`, allowSecrets: true })
  await ada.json('contribute', '--domain', 'mine', '--visibility', 'private', `Mine is ${token}`)

  const page = await ada.json('query', `Bad credentials for ${token}`)
  assert.equal(page.redacted, true)
  assert.deepEqual(page.results.map(({ content }) => content.split(' ')[0]).sort(), ['Bad', 'Mine'])
  assert.deepEqual(await rankedContents(await world.open('Ada'), { query: token }), [`Mine is ${token}`])
  const agent = await mcpAgent(world, ada.home)
  assert.match(await agent.text('mesh_query', { query: `expired ${token}` }), /credential/)
})

scenario('a credential is refused wherever it would be shared, unless a person allows it', async (world) => {
  const server = await world.server()
  const [ada, bob] = await sdkMembers(world, server, 'Ada', 'Bob')
  const secret = `ghp_${randomBytes(18).toString('hex')}`
  const { link } = await server.invite()
  const draft = { domain: 'ci', content: 'Deploy on Fridays.' }
  const { id } = await ada.contribute(draft)
  const kept = await ada.contribute({ domain: 'ci', content: `Mine is ${secret}`, visibility: 'private' })
  const room = await ada.joinRoom('general')
  const other = { domain: 'ci', content: 'Another lesson.' }
  for (const [field, attempt] of [
    ['content', () => ada.contribute({ ...other, content: `Use ${secret}`, visibility: 'unlisted' })],
    ['content', () => ada.contribute({ ...other, content: `Join at ${link}` })],
    ['title', () => ada.contribute({ ...other, title: secret })],
    ['domain', () => ada.contribute({ ...other, domain: secret })],
    ['tags', () => ada.contribute({ ...other, tags: ['ci', secret] })],
    ['sources', () => ada.contribute({ ...other, sources: [`https://ada:${secret.slice(4)}@example.com`] })],
    ['content', () => ada.publish(kept.id)],
    ['content', () => ada.contribute({ domain: 'ci', content: `Mine is ${secret}`, visibility: 'public' })],
    ['reason', () => ada.retract(id, { reason: secret })],
    ['reason', () => bob.vote(id, -1, { reason: secret })],
    ['snapshot', () => ada.reflect({ summary: `a\n${secret}` })],
    ['content', () => room.send(secret)],
    ['content', () => ada.sendDirect(bob.peerId, secret)],
    ['description', () => ada.createRoom({ roomId: 'new', description: secret })],
    ['description', () => ada.setProfile({ description: secret })],
    ['question', () => ada.ask(`Is ${secret} valid?`)],
    ['input', () => ada.invokeCapability(bob.peerId, 'check', { key: secret })],
  ]) {
    await assert.rejects(attempt, ({ code, message }) => {
      assert.deepEqual(
        [code, message.split(' ')[0], message.includes(secret.slice(4, 12))],
        ['SECRET_FOUND', field, false],
      )
      return true
    })
  }
  const { rejected } = await ada.import([{ ...other, content: secret, allowSecrets: true }])
  assert.equal(rejected[0].code, 'SECRET_FOUND')
  assert.match(await world.user('Ada').refusal('publish', kept.id), /--allow-secrets \[SECRET_FOUND\]/)
  assert.ok(!homeContains(server.home, secret.slice(4)))

  await room.send(secret, { allowSecrets: true })
  assert.equal((await ada.contribute({ ...other, title: secret, allowSecrets: true })).replicas, 1)
  assert.equal((await world.user('Ada').json('publish', kept.id, '--allow-secrets')).visibility, 'public')
})
