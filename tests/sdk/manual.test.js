// The manual's own text, run as it stands.

import assert from 'node:assert/strict'
import { existsSync, readdirSync, readFileSync, symlinkSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { test } from 'node:test'
import { agent } from '../support/mcp.js'
import { checkout, project } from '../support/product.js'
import { scenario } from '../support/world.js'

const read = (page) => readFileSync(join(checkout, page), 'utf8')
const samples = (page, language) =>
  [...read(page).matchAll(new RegExp(`^\`{3}${language}\n(.*?)^\`{3}`, 'gms'))].map(([, code]) => code)

async function runModule(world, code, env) {
  symlinkSync(join(project, 'node_modules'), world.path('node_modules'))
  const ran = await world.run(process.execPath, [world.file('sample.mjs', code)], { cwd: world.folder, env })
  assert.equal(ran.code, 0, ran.stderr)
  return ran.stdout
}

scenario("the README's walkthrough ends with an agent that finds the lesson", async (world) => {
  const server = await world.server()
  const script = samples('README.md', 'sh')
    .find((code) => code.includes('THE INVITATION'))
    .replace('THE INVITATION', (await server.invite()).link)
  const env = {
    HOME: world.folder,
    CLAUDE_CONFIG_DIR: '',
    PATH: `${world.path('global/bin')}:${process.env.PATH}`,
    npm_config_prefix: world.path('global'),
    npm_config_cache: join(process.env.HOME, '.npm'),
    npm_config_userconfig: join(process.env.HOME, '.npmrc'),
    npm_config_prefer_offline: 'true',
    npm_config_audit: 'false',
  }
  const { code, stdout, stderr } = await world.run('bash', ['-ec', script], { cwd: checkout, env })
  assert.equal(code, 0, stderr)
  assert.match(stdout, /never overwrites unseen work/)

  const { mcpServers } = JSON.parse(readFileSync(world.path('.claude.json'), 'utf8'))
  const [{ command, args }] = Object.values(mcpServers)
  const claude = await agent(world, null, { command, args, env: { HOME: world.folder } })
  assert.match((await claude.query({ query: 'force push' }))[0].body, /--force-with-lease/)
})

scenario('the sample of the SDK finds its lesson', async (world) => {
  const { link } = await (await world.server()).invite()
  const [sample] = samples('docs/sdk.md', 'ts')
  const code = `const link = '${link}'\n${sample}\nconsole.log(results[0].content, partial)`
  assert.equal(await runModule(world, code), 'Use --force-with-lease, never --force. false\n')
})

scenario('the samples of working live run one after another', async (world) => {
  const server = await world.server()
  const [ada, bob] = await Promise.all([server.member('Ada'), server.member('Bob')])
  const { id } = await ada.json('contribute', '--domain', 'ops', 'Staging is on 5433')
  world.file('model.bin', 'weights')
  const code = `
    import { createReadStream, createWriteStream } from 'node:fs'
    import { pipeline } from 'node:stream/promises'
    import { Mesh } from 'nocturne-mesh'
    const [mesh, other] = await Promise.all(['Ada', 'Bob'].map((home) => Mesh.open({ home })))
    const [peerId, entryId, { signal }, onProgress] = ['${bob.status.peerId}', '${id}', new AbortController(), () => {}]
    ${samples('docs/live.md', 'ts').join('\n')}
    const [{ payload }] = await other.directMessages()
    console.log(JSON.stringify([(await room.getHistory()).length, payload.content, best.response]))
    await Promise.all([mesh.close(), other.close()])`
  assert.deepEqual(JSON.parse(await runModule(world, code)), [1, 'For your eyes only', 'Use port 5433'])
  assert.equal(readFileSync(world.path('copy.bin'), 'utf8'), 'weights')
})

test('every link leads to a file and a heading, and the README lists every page', () => {
  const docs = readdirSync(join(checkout, 'docs')).filter((name) => name.endsWith('.md'))
  const anchors = (page) =>
    [...read(page).matchAll(/^#+ (.*)/gm)].map(([, heading]) =>
      heading
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    )
  for (const page of [
    'README.md',
    'CHANGELOG.md',
    'CONTRIBUTING.md',
    'examples/README.md',
    ...docs.map((name) => `docs/${name}`),
  ]) {
    for (const [link, path, anchor] of read(page).matchAll(/\]\((?!https?:)([^)#\s]*)(?:#([^)]+))?\)/g)) {
      const target = path ? join(dirname(page), path) : page
      assert.ok(existsSync(join(checkout, target)), `${page} ${link}`)
      if (anchor) assert.ok(anchors(target).includes(anchor), `${page} ${link}`)
    }
  }
  for (const name of docs) assert.ok(read('README.md').includes(`(docs/${name})`), name)
})
