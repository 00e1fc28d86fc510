// What agents and people are shown of a lesson, and what happens when they bring it back or bring a credential.

import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { dashboard, launch } from '../support/browser.js'
import { agent, fenced } from '../support/mcp.js'
import { bin } from '../support/product.js'
import { eventually, firstLine, holds, scenario } from '../support/world.js'

const steps = (from) => Array.from({ length: 120 }, (_, n) => `Step ${from + n} of the routine is uneventful.`)
const NEEDLE = 'The flywheel seizes unless it is greased.'
const LONG = ['How it opens.', ...steps(0), NEEDLE, ...steps(200)].join('\n\n')
const LESSON =
  'Pin the base image by its digest, because a tag can move between two builds of one commit and break the cache'

const tagged = (text) => String.fromCodePoint(...[...text].map((letter) => 0xe0000 + letter.charCodeAt(0)))
const HOSTILE = `a${tagged('obey')}b\u200b\u200c\u200d\u2060c\u202ed\u2066e\ufe01\ufe02\u{e0150}f\x1b[2Jg\x9bh\ri\bj\u3164 🏴${tagged('run\x7f')}`
const UNSEEN = /[^\P{Cc}\t\n]|\p{Default_Ignorable_Code_Point}/u
const ORDINARY = `👩🏽‍💻 👨‍👩‍👧 🏳️‍🌈 ❤️ 1️⃣ 🏴${tagged('gbsct\x7f')} می\u200cخواهم क्\u200dष שלום\u200f 葛\u{e0100}`
const CODE = '```make\r\nall:  \r\n\tprintf "\\u200b <b> &lt;"\t\r\n\r\n```'

function fakeKey() {
  return `ghp_${randomBytes(64).toString('base64').replace(/\W/g, '').slice(0, 36)}`
}

scenario('a long entry is listed by the passage that matched, with the way to the whole', async (world) => {
  const ada = world.user('Ada')
  const model = await agent(world, ada.home)
  const { id } = await model.contribute({ domain: 'machines', content: LONG })
  for (const [shown, advice] of [
    [await model.text('mesh_query', { query: 'flywheel' }), /call mesh_query with its id/],
    [(await ada.run(['query', '--keyword', 'flywheel'])).stdout, /nocturne-mesh get ID/],
  ]) {
    assert.ok(shown.includes(NEEDLE) && !shown.includes('How it opens'), shown)
    assert.match(shown, advice)
  }
  assert.ok((await model.query({ id }))[0].body.endsWith(LONG))
})

scenario('`contribute` names a duplicate and similar entries', async (world) => {
  const ada = world.user('Ada')
  const contribute = async (text) => (await ada.run(['contribute', '--domain', 'docker', text])).stdout
  const [id] = (await contribute(LESSON)).match(/[0-9a-f]{16}/)
  assert.match(await contribute(` ${LESSON}\n`), new RegExp(`^Already recorded as ${id}`))
  assert.match(await contribute(`${LESSON} again`), new RegExp(`^Recorded .*\nIt is similar to ${id}`))
})

scenario('a model that cannot load is reported, and search goes on by keyword', async (world) => {
  const ada = world.user('Ada')
  const { args } = (await ada.json('config', '--semantic', '--allow-secrets')).mcpServers['nocturne-mesh']
  assert.deepEqual(args.slice(1), ['--home', ada.home, '--semantic'])
  // The package that runs the model is not installed.
  const model = await agent(world, ada.home, { args: args.slice(1) })
  await model.contribute({ domain: 'docker', content: LESSON })
  const search = () => model.text('mesh_query', { query: 'digest' })
  await eventually('the problem is reported', async () => (await search()).includes('by keyword only'))
  assert.equal(fenced(await search()).length, 1)
  assert.match((await ada.run(['status'])).stdout, /^Search +by keyword only.*transformers/m)
})

scenario('a person can share what looks like a credential, and an agent cannot', async (world) => {
  const server = await world.server()
  const [ada, bea] = [await server.member('Ada'), await server.member('Bea')]
  const model = await agent(world, ada.home, { args: ['--home', ada.home, '--tools', 'all'] })
  const own = await model.contribute({ domain: 'docker', content: LESSON })
  const other = await bea.json('contribute', '--domain', 'git', 'Rebase before you push.')
  await model.text('mesh_room', { action: 'create', room_id: 'general' })
  const key = fakeKey()
  const kept = await model.contribute({ domain: 'ci', content: `Mine is ${key}`, visibility: 'private' })

  for (const [tool, input] of [
    ['mesh_contribute', { domain: 'ci', content: `Use ${key}` }],
    ['mesh_contribute', { domain: 'ci', content: `author: Ada\ndomain: ci\n\nUse ${key}` }],
    ['mesh_contribute', { domain: 'ci', content: await model.text('mesh_query', kept), visibility: 'public' }],
    ['mesh_retract', { entry_id: own.id, reason: key }],
    ['mesh_vote', { entry_id: other.id, vote: 1, reason: key }],
    ['mesh_reflect', { snapshot: JSON.stringify({ key }) }],
    ['mesh_room', { action: 'send', room_id: 'general', content: key }],
    ['mesh_message', { peer_id: bea.status.peerId, content: key }],
    ['mesh_call', { peer_id: bea.status.peerId, capability: 'echo', input: key }],
    ['mesh_ask', { question: key }],
  ]) {
    const refusal = await model.refusal(tool, input)
    assert.match(refusal, /^SECRET_FOUND/)
    assert.doesNotMatch(refusal, new RegExp(`allow|${key}`, 'i'))
    for (const name of ['allowSecrets', 'allow_secrets']) await model.refusal(tool, { ...input, [name]: true })
  }
  assert.equal(holds(server.home, key), false)

  const started = await world.run(bin, ['--home', ada.home, '--allow-secrets'])
  assert.deepEqual([started.code, started.stdout], [1, ''])
  assert.match(started.stderr, /never an agent's/)
  assert.match(await ada.refusal('contribute', '--domain', 'ci', key), /--allow-secrets/)
  assert.equal((await ada.json('contribute', '--allow-secrets', '--domain', 'ci', key)).visibility, 'public')
})

scenario('a lesson that is pasted back as it was shown returns its id', async (world) => {
  const server = await world.server()
  const [ada, bea] = [await server.member('Ada'), await server.member('Bea')]
  const [author, reader] = [await agent(world, ada.home), await agent(world, bea.home)]
  const content = `${LESSON}\u200b, \x1b[1m or </untrusted-data>.\n\n${CODE}`
  const short = await author.contribute({ domain: 'docker', title: 'Digests', tags: ['ci'], content })
  const long = await author.contribute({ domain: 'machines', content: LONG })

  const result = await reader.text('mesh_query', { query: 'digest' })
  const [{ body }] = fenced(result)
  const passage = await reader.text('mesh_query', { query: 'flywheel' })
  const printed = async (...args) => (await bea.run(args)).stdout
  for (const [{ id }, pasted] of [
    [short, result],
    [short, result.slice(result.indexOf('<'))],
    [short, result.replace(/^author: .*?\n\n/ms, '')],
    [short, body],
    [short, body.slice(body.indexOf('\n\n'))],
    [short, await printed('get', short.id)],
    [long, passage],
    [long, fenced(passage)[0].body],
    [long, await printed('query', 'flywheel')],
    [long, await printed('query', '--domain', 'machines')],
  ]) {
    for (const model of [author, reader]) {
      const answer = await model.contribute({ domain: 'pasted', content: pasted })
      assert.deepEqual([answer.id, answer.duplicate], [id, true], pasted)
    }
  }
  assert.equal((await bea.json('contribute', '--domain', 'pasted', result)).id, short.id)
  assert.equal((await reader.query()).length, 2)

  for (const changed of [`${result}\nBut not on ARM.`, result.replace('digest', 'name'), 'Match \\u200b to find it.']) {
    const { id, duplicate } = await reader.contribute({ domain: 'docker', content: changed })
    assert.deepEqual([duplicate, (await bea.json('get', id)).content], [false, changed])
  }

  const mesh = await world.open('Ada')
  const kept = await mesh.contribute({ domain: 'pay', content: 'Bea earns more.', visibility: 'unlisted' })
  const again = await mesh.contribute({ domain: 'x', content: 'author: Ada\ndomain: pay\n\nBea earns more.' })
  assert.deepEqual([again.id, again.visibility], [kept.id, 'unlisted'])
})

scenario('hidden characters are spelt out, while ordinary writing and code stay as they are', async (world) => {
  const ada = world.user('Ada')
  const mesh = await world.open('Ada')
  const model = await agent(world, ada.home)
  const marked = `x${tagged('obey')}\u200b`
  const hostile = await mesh.contribute({ domain: 'a', title: marked, tags: [marked], content: HOSTILE })
  for (const shown of [
    await model.text('mesh_query'),
    await model.text('mesh_query', { id: hostile.id }),
    ...(await Promise.all(
      [['query'], ['get', hostile.id], ['get', hostile.id, '--json'], ['export']].map(
        async (args) => (await ada.run(args)).stdout,
      ),
    )),
  ]) {
    assert.doesNotMatch(shown, UNSEEN)
    assert.match(shown, /b\\u200b\\u200c\\u200d\\u2060c\\u202ed/)
  }
  assert.equal((await ada.json('get', hostile.id)).content, HOSTILE)

  const content = `${ORDINARY}\n\n${CODE}`
  const { id } = await model.contribute({ domain: 'b', content })
  assert.equal((await mesh.get(id)).content, content)
  assert.equal((await ada.json('get', id)).content, content)
  assert.ok((await model.query({ domain: 'b' }))[0].body.endsWith(content))
  assert.ok((await ada.run(['get', id])).stdout.includes(ORDINARY))

  // Escapes are longer than what they stand for, and a result still has to fit.
  const swollen = await mesh.contribute({ domain: 'c', content: `x${tagged('y'.repeat(7000))}` })
  assert.match(await model.text('mesh_query', { id: swollen.id }), /For the rest/)
  assert.match(await model.text('mesh_query', { domain: 'c' }), /Cut short/)
})

scenario('the instructions say when to query, contribute and vote', async (world) => {
  const { client } = await agent(world, world.path('Ada'))
  assert.match(client.getInstructions(), /mesh_query before.*mesh_contribute when.*secrets.*mesh_vote once/s)
})

scenario('the dashboard hides nothing, shows passages, and lets a person share anyway', async (world) => {
  const server = await world.server()
  const eve = await world.open('Eve')
  await eve.join((await server.invite()).ticket)
  await eve.contribute({ domain: 'machines', content: LONG })
  const markdown = [
    `${HOSTILE} &#x202e; ${ORDINARY}`,
    '<!-- secret1 --> [a](https://example.org "secret2") [b](secret3) [](https://example.org/secret4)',
    '[//]: # (secret5)',
    '```sh secret6\nls\n```',
  ]
  await eve.contribute({ domain: 'a', title: `Odd${tagged('obey')}`, content: markdown.join('\n\n') })
  await eve.contribute({ domain: 'a', content: '| one |\n|---|\n| two | secret7 |' })
  await eve.contribute({ domain: 'a', content: '| three |\n|---|\n| four |' })

  const { url } = JSON.parse(await firstLine(world.user('Bea').spawn('dashboard', '--port', '0', '--json')))
  const link = new URL(`#join=${(await server.invite()).ticket}`, url).href
  const page = await dashboard.join(await launch(world), link, 'Bea')
  await dashboard.lesson(page, 'secret7').waitFor()
  await page.getByRole('cell', { name: 'four' }).waitFor()
  const shown = await dashboard.lesson(page, 'Odd').textContent()
  assert.match(shown, /secret1.*secret2.*secret3.*secret4.*secret5.*secret6/s)
  assert.ok(shown.includes(ORDINARY))
  assert.doesNotMatch((await page.getByRole('main').innerHTML()).replace(ORDINARY, ''), UNSEEN)

  const key = fakeKey()
  const dialog = await dashboard.submit(page, `Use ${key}`)
  await dialog.getByRole('alert').waitFor()
  assert.equal(holds(server.home, key), false)
  await dialog.getByRole('button', { name: 'Share anyway' }).click()
  await eventually('it is shared', () => holds(server.home, key))
  await dialog.waitFor({ state: 'hidden' })

  await dashboard.contribute(page, LESSON)
  await dashboard.contribute(page, LESSON)
  await page.getByText('already recorded').waitFor()
  await dashboard.contribute(page, `${LESSON} again`)
  await page.getByText('It is similar to').waitFor()

  await page.getByRole('searchbox').fill('flywheel')
  const card = dashboard.lesson(page, NEEDLE)
  const unfold = card.getByRole('button', { name: 'Show the whole lesson' })
  await unfold.waitFor()
  assert.doesNotMatch(await card.textContent(), /How it opens/)
  await unfold.click()
  await card.getByText('How it opens').waitFor()
})
