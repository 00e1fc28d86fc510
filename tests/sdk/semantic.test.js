// Search by meaning, with the real model and with functions of the tests.

import assert from 'node:assert/strict'
import { readdirSync } from 'node:fs'
import { launchBrowser } from '../support/browser.js'
import { mcpAgent, parseFences } from '../support/mcp.js'
import { browserMember, sdkMember, sdkMembers } from '../support/members.js'
import { downloadModel, modelState, startHub, waitForEmbeddings } from '../support/model.js'
import { firstLine } from '../support/processes.js'
import { scenario } from '../support/scenario.js'
import { SHORT_LESSON } from '../support/texts.js'
import { eventually } from '../support/wait.js'

/** Each question has none of its answer's words. */
const ANSWERS = {
  'my laptop battery drains quickly': 'Dim the screen and close background apps to save power on a notebook computer.',
  'feline refuses food': 'A cat that stops eating for a day should see a vet.',
  'sluggish database lookups': 'Slow SQL queries usually need an index on the filtered column.',
}
const BREAD = [
  'Sourdough rises best when the starter has been fed and the kitchen is warm.',
  'Mix the flour with water and let it rest for an hour before you add the salt.',
  'Fold the dough four times, half an hour apart, then shape it into a round loaf.',
  'Leave it in a floured basket in the fridge overnight, so that the flavour develops.',
  'Heat the oven with a cast iron pot inside, score the loaf, and give it twenty minutes with the lid on.',
  'Take the lid off for a dark crust, and let the loaf cool on a rack before you slice it.',
  'A dense crumb means that the dough was underproofed, and a flat loaf that it went too far.',
  'Rye and wholemeal flour take more water than white flour does, and ferment faster.',
]
const FILLER = 'The release train leaves every second Tuesday, and Zoë’s notes go out on Wednesday.\n'.repeat(30)
const LONG_DRAFT = { domain: 'notes', content: [FILLER, ...BREAD, FILLER].join('\n') }
const DRAFTS = Object.values(ANSWERS).map((content) => ({ domain: 'notes', content }))

scenario(
  'a server with the model gives laptops and browsers search by meaning',
  { timeout: 600_000 },
  async (world, t) => {
    const folder = await downloadModel(world, t)
    if (!folder) return
    const server = await world.server({ args: ['--model-dir', folder] })
    const [ada, bob] = await sdkMembers(world, server, 'Ada', 'Bob')
    await ada.import([...DRAFTS, LONG_DRAFT])
    await waitForEmbeddings(server)

    const page = await browserMember(world, await launchBrowser(world), server, 'Bea')
    for (const [query, answer] of Object.entries(ANSWERS)) {
      const found = await bob.query({ query })
      assert.deepEqual([found.mode, found.results[0].content], ['fused', answer])
      assert.deepEqual(await page.evaluate((query) => mesh.query({ query }), query), found)
      assert.deepEqual((await bob.query({ query, mode: 'keyword' })).results, [])
    }
    for (const query of ['xqzjv', 'İẞ qzx\u0301', 'a'.repeat(5000), 'word '.repeat(1000)]) {
      assert.equal((await bob.query({ query })).mode, 'fused')
    }
    assert.match((await bob.query({ query: 'baking bread at home' })).results[0].passage, /Sourdough/)
    assert.deepEqual((await bob.query({ query: 'medieval Flemish tapestry' })).results, [])
  },
)

scenario(
  'with no model to be had, a server that was told to use one searches by keyword and says why',
  async (world) => {
    const { env } = await startHub(world, () => '<html>Sign in to this network</html>')
    for (const [name, args, cause] of [
      ['hub', ['--semantic'], /keyword only: could not download .* not the file that was expected/],
      ['folder', ['--model-dir', '~/no such földer'], /keyword only: .*no such földer has no model.onnx/],
    ]) {
      const server = await world.server({ name, args, env })
      await eventually('it says so', () => cause.test(server.child.log))
      assert.deepEqual(await modelState(server), { ready: false, pending: 0, failed: true })
      const ada = await sdkMember(world, server, `Ada of ${name}`)
      await ada.import(DRAFTS)
      const { mode, results } = await ada.query({ query: 'cat' })
      assert.deepEqual([mode, results.length], ['keyword', 1])
    }
    assert.ok(!readdirSync(world.folder).includes('cache'))
  },
)

scenario('a function of your own embeds for the node, in whichever process that runs', async (world) => {
  const host = world.user('ada').spawn('--json', 'serve')
  await firstLine(host)
  const subjects = [/battery|power/, /feline|cat/, /database|SQL/]
  const embed = async (texts) => texts.map((text) => Float32Array.from(subjects, (words) => +words.test(text)))
  const mesh = await world.open('ada', { embed })
  await mesh.import(DRAFTS)
  const answers = async (asker) => {
    const pages = await Promise.all(Object.keys(ANSWERS).map((query) => asker.query({ query })))
    return pages.flatMap(({ results }) => results.map((entry) => entry.content))
  }
  assert.deepEqual(await answers(mesh), Object.values(ANSWERS))
  await host.stop('SIGKILL')
  const other = await world.open('ada')
  await eventually('the next host has the model', async () => (await other.status()).semantic?.ready)
  assert.deepEqual(await answers(other), Object.values(ANSWERS))
  await mesh.close()
  await eventually('it has gone with its owner', async () => (await other.status()).semantic === null)

  for (const [name, options, cause] of [
    ['throws', { embed: () => Promise.reject(new Error('no quota left')) }, /no quota left/],
    ['ragged', { embed: (texts) => texts.map((_, n) => Array(n + 1).fill(1)) }, /all of one length/],
    ['lacking', { semantic: world.folder }, /has no model.onnx/],
  ]) {
    const broken = await world.open(name, options)
    await broken.import(DRAFTS)
    const { mode, results } = await broken.query({ query: 'cat' })
    assert.deepEqual([mode, results.length], ['keyword', 1])
    assert.match((await broken.status()).semantic.problem.message, cause)
    assert.equal((await broken.doctor()).ok, false)
  }
})

scenario(
  'a private memory in Node finds a passage of a long entry by meaning',
  { timeout: 600_000 },
  async (world, t) => {
    const folder = await downloadModel(world, t)
    if (!folder) return
    const mesh = await world.open('ada', { semantic: folder })
    await mesh.import([...DRAFTS, LONG_DRAFT])
    await eventually('it has read all', async () => {
      const { ready, pending } = (await mesh.status()).semantic
      return ready && pending === 0
    })
    for (const [query, answer] of Object.entries(ANSWERS)) {
      assert.equal((await mesh.query({ query })).results[0].content, answer)
    }
    assert.match((await mesh.query({ query: 'baking bread at home' })).results[0].passage, /Sourdough/)
  },
)

scenario('a model that cannot load is reported, and search goes on by keyword', async (world) => {
  const ada = world.user('Ada')
  const { args } = (await ada.json('config', '--semantic', '--allow-secrets')).mcpServers['nocturne-mesh']
  assert.deepEqual(args.slice(1), ['--home', ada.home, '--semantic'])
  // The cache is empty, and tests can download nothing.
  const agent = await mcpAgent(world, ada.home, { args: args.slice(1) })
  await agent.contribute({ domain: 'docker', content: SHORT_LESSON })
  const search = () => agent.text('mesh_query', { query: 'digest' })
  await eventually('the problem is reported', async () => (await search()).includes('by keyword only'))
  assert.equal(parseFences(await search()).length, 1)
  assert.match((await ada.run(['status'])).stdout, /^Search +by keyword only.*could not download/m)
})
