// Getting the embedding model, and what each program does with it and without it.

import assert from 'node:assert/strict'
import { existsSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { mcpAgent } from '../support/mcp.js'
import { downloadModel, mirrorModel, modelState, startHub, WITH_MODEL, waitForEmbeddings } from '../support/model.js'
import { jsonOf } from '../support/processes.js'
import { bin, checkout, importInternal, installed, nocturned, sdkUrl } from '../support/product.js'
import { scenario } from '../support/scenario.js'
import { eventually } from '../support/wait.js'

const SLOW = { timeout: 600_000 }
const FILES = ['tokenizer.json', 'onnx/model_quantized.onnx']
/** The question has none of the lesson's words. */
const QUESTION = 'feline refuses food'
const LESSON = 'A cat that stops eating for a day should see a vet.'

scenario('the wasm gives the tokens of the reference, and the very vectors of the server', SLOW, async (world, t) => {
  const folder = await downloadModel(world, t)
  if (!folder) return
  const { initSync, Model } = await importInternal('../wasm/embedding.js')
  initSync({ module: readFileSync(join(installed, 'build/wasm/embedding_bg.wasm')) })
  const [tokenizer, weights] = FILES.map((name) => readFileSync(join(folder, name)))
  const model = new Model(weights, tokenizer)
  const cases = JSON.parse(readFileSync(join(checkout, 'crates/embedding/tests/reference.json')))
  for (const { text, ids, vector, checksum } of cases) {
    assert.deepEqual([...model.tokens(text)], ids)
    const ours = model.embed(text)
    const product = ours.reduce((sum, value, index) => sum + value * vector[index], 0)
    assert.ok(product / Math.hypot(...ours) / Math.hypot(...vector) > 0.98, text)
    assert.equal(new Uint32Array(ours.buffer).reduce((sum, bits) => sum ^ bits) >>> 0, checksum, text)
  }
})

scenario('either program downloads the model once, for both, and mends a damaged copy', SLOW, async (world, t) => {
  const source = await downloadModel(world, t)
  if (!source) return
  for (const [index, [program, other]] of [
    [bin, nocturned],
    [nocturned, bin],
  ].entries()) {
    const { env, requests } = await mirrorModel(world, source, `cache${index}`)
    const model = (program, command) => world.run(program, ['model', command, '--json'], { env })
    const before = jsonOf(await model(program, 'status'))
    assert.deepEqual([before.downloaded, requests], [false, []])

    const download = await model(program, 'get')
    assert.match(download.stderr, /^Downloading .*MiniLM.* \(24 MB\), to /)
    assert.deepEqual(jsonOf(download), { ...before, downloaded: true })
    assert.deepEqual(jsonOf(await model(other, 'get')), { ...before, downloaded: true })
    assert.deepEqual(requests, FILES)

    const tokenizer = join(before.folder, FILES[0])
    writeFileSync(tokenizer, readFileSync(tokenizer).fill(' ', 0, 1))
    assert.equal(jsonOf(await model(program, 'status')).downloaded, false)
    assert.equal(jsonOf(await model(program, 'get')).downloaded, true)
    assert.deepEqual(requests, [...FILES, FILES[0]])
  }
})

scenario('a server and `install` download the model after saying so, unless told not to', SLOW, async (world, t) => {
  const source = await downloadModel(world, t)
  if (!source) return
  const forServer = await mirrorModel(world, source, 'server-cache')
  const without = await world.server({ name: 'without', args: ['--no-semantic'], env: forServer.env })
  const server = await world.server({ env: forServer.env })
  await waitForEmbeddings(server)
  assert.match(server.child.log, /Downloading the model.*--no-semantic/)
  assert.deepEqual([await modelState(without), forServer.requests], [null, FILES])

  const { env, requests } = await mirrorModel(world, source)
  const ada = world.user('ada')
  const install = (...flags) => ada.run(['install', 'cursor', '--file', world.path('mcp.json'), ...flags], { env })
  await ada.run(['query', QUESTION], { env })
  await install('--dry-run')
  assert.match((await install('--no-semantic')).stdout, /"--no-semantic"/)
  await install('--undo')
  assert.deepEqual(requests, [])
  assert.match((await install()).stderr, /^Downloading the model/)
  assert.deepEqual(requests, FILES)
})

scenario('where the hub is silent or wrong, all goes on by keyword, and only `model get` fails', async (world) => {
  for (const [name, answer] of [
    ['silent', () => undefined],
    ['wrong', () => '<html>Sign in</html>'],
  ]) {
    const { env, requests } = await startHub(world, answer)
    const server = await world.server({ name, env })
    await eventually('it has asked', () => requests.length > 0)
    if (name === 'wrong') await eventually('it has given up', () => /by keyword only/.test(server.child.log))
    const { status, semantic } = await server.health()
    assert.deepEqual([status, semantic], ['ok', null])
    assert.doesNotMatch(server.child.log, /WARN|ERROR/)
    assert.equal(await server.stop('SIGTERM'), 0)

    const installed = await world.run(bin, ['install', 'cursor', '--file', world.path(`${name}.json`)], { env })
    assert.equal(installed.code, 0)
    assert.match(installed.stderr, /Search is by keyword until `nocturne-mesh model get` succeeds/)
    for (const program of name === 'wrong' ? [bin, nocturned] : []) {
      const { code, stderr } = await world.run(program, ['model', 'get'], { env })
      assert.equal(code, 1)
      assert.match(stderr, /could not download .* not the file that was expected/)
    }
  }
  assert.ok(!existsSync(world.path('cache')))
})

scenario('with the model in the cache, commands and programs search by meaning unasked', SLOW, async (world, t) => {
  if (!(await downloadModel(world, t))) return
  const ada = world.user('ada')
  const run = async (...args) => jsonOf(await ada.run(['--json', ...args], { env: WITH_MODEL }))
  const mesh = await world.open('ada')
  const others = Array.from({ length: 50 }, (_, n) => `Build ${n} needs the newer linker.`)
  await mesh.import([LESSON, ...others].map((content) => ({ domain: 'notes', content })))
  await mesh.close()

  assert.equal((await run('status')).semantic, null)
  const isFound = async () => (await run('query', QUESTION)).results[0]?.content === LESSON
  await eventually('queries alone have had the entries read', isFound, 120_000)
  assert.deepEqual(await run('model', 'index'), { ready: true, pending: 0, problem: null })
  assert.equal((await run('query', QUESTION, '--no-semantic')).mode, 'keyword')

  const program = `
    const { Mesh } = await import('${sdkUrl}')
    for (const semantic of [undefined, false]) {
      const mesh = await Mesh.open({ home: process.argv[1], semantic })
      console.log((await mesh.status()).semantic !== null)
      await mesh.close()
    }`
  const ended = await world.run(process.execPath, ['--input-type=module', '-e', program, ada.home], { env: WITH_MODEL })
  assert.deepEqual(ended, { code: 0, stdout: 'true\nfalse\n', stderr: '' })
})

scenario(
  "agents that share a home keep the model when one goes, and a user's own model comes first",
  SLOW,
  async (world, t) => {
    if (!(await downloadModel(world, t))) return
    const first = await mcpAgent(world, world.path('ada'), { env: WITH_MODEL })
    const { id } = await first.contribute({ domain: 'pets', content: LESSON })
    const second = await mcpAgent(world, world.path('ada'), { env: WITH_MODEL })
    const finds = async () => (await second.text('mesh_query', { query: QUESTION, min_relevance: 0 })).includes(id)
    await eventually('the first lends its model', finds)
    await first.client.close()
    await eventually('the second lends its own', finds)

    const asked = []
    const embed = (texts) => texts.map((text) => [asked.push(text) && 1, 0])
    const own = await world.open('ada', { embed })
    await eventually("the user's model has read the entry", () => asked.includes(LESSON))
    await own.close()
    const watcher = await world.open('ada')
    await eventually('the default model has stood back', async () => (await watcher.status()).semantic === null)
  },
)
