// The manual's own text, run as it stands.

import assert from 'node:assert/strict'
import { existsSync, readFileSync, symlinkSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { test } from 'node:test'
import { codeBlocks, DOCS, docNamed, readPage } from '../support/manual.js'
import { mcpAgent } from '../support/mcp.js'
import { outputOf } from '../support/processes.js'
import { checkout, project } from '../support/product.js'
import { scenario } from '../support/scenario.js'

/** Runs code as a module that can import the package, and returns what it prints. */
async function runModule(world, code) {
  symlinkSync(join(project, 'node_modules'), world.path('node_modules'))
  return outputOf(await world.run(process.execPath, [world.file('sample.mjs', code)], { cwd: world.folder }))
}

scenario("the README's walkthrough ends with an agent that finds the lesson", async (world) => {
  const server = await world.server()
  const script = codeBlocks('README.md', 'sh')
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
  const claude = await mcpAgent(world, null, { command, args, env: { HOME: world.folder } })
  assert.match((await claude.query({ query: 'force push' }))[0].body, /--force-with-lease/)
})

scenario('the sample of the SDK finds its lesson', async (world) => {
  const server = await world.server()
  const { link } = await server.invite()
  const [sample] = codeBlocks(docNamed('sdk.md'), 'ts')
  const code = `const link = '${link}'\n${sample}\nconsole.log(results[0].content, partial)`
  assert.equal(await runModule(world, code), 'Use --force-with-lease, never --force. false\n')
})

scenario('the samples of working live run one after another', async (world) => {
  const server = await world.server()
  const [ada, bob] = await server.members('Ada', 'Bob')
  const { id } = await ada.json('contribute', '--domain', 'ops', 'Staging is on 5433')
  world.file('model.bin', 'weights')
  const code = `
    import { createReadStream, createWriteStream } from 'node:fs'
    import { pipeline } from 'node:stream/promises'
    import { Mesh } from 'nocturne-mesh'
    const [mesh, other] = await Promise.all(['Ada', 'Bob'].map((home) => Mesh.open({ home })))
    const [peerId, entryId, { signal }, onProgress] = ['${bob.status.peerId}', '${id}', new AbortController(), () => {}]
    ${codeBlocks(docNamed('live.md'), 'ts').join('\n')}
    const [{ payload }] = await other.directMessages()
    console.log(JSON.stringify([(await room.getHistory()).length, payload.content, best.response]))
    await Promise.all([mesh.close(), other.close()])`
  assert.deepEqual(JSON.parse(await runModule(world, code)), [1, 'For your eyes only', 'Use port 5433'])
  assert.equal(readFileSync(world.path('copy.bin'), 'utf8'), 'weights')
})

test('every link leads to a file and a heading, and the README lists every page', () => {
  const anchors = (page) =>
    [...readPage(page).matchAll(/^#+ (.*)/gm)].map(([, heading]) =>
      heading
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    )
  for (const page of ['README.md', 'CHANGELOG.md', 'CONTRIBUTING.md', 'examples/README.md', ...DOCS]) {
    for (const [link, path, anchor] of readPage(page).matchAll(/\]\((?!https?:)([^)#\s]*)(?:#([^)]+))?\)/g)) {
      const target = path ? join(dirname(page), path) : page
      assert.ok(existsSync(join(checkout, target)), `${page} ${link}`)
      if (anchor) assert.ok(anchors(target).includes(anchor), `${page} ${link}`)
    }
  }
  for (const page of DOCS) assert.ok(readPage('README.md').includes(`(${page})`), page)
})
