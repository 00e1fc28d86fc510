// Where a home ends up, who gets to see it, and what happens when it is changed under a running node.

import assert from 'node:assert/strict'
import { existsSync, readdirSync, readFileSync } from 'node:fs'
import { mcpAgent } from '../support/mcp.js'
import { outputOf } from '../support/processes.js'
import { bin } from '../support/product.js'
import { scenario } from '../support/scenario.js'

/** Runs a shell script. Copying a lock file in the process that holds it would release the lock. */
async function shell(world, script, cwd = world.folder) {
  return outputOf(await world.run('sh', ['-ec', script], { cwd }))
}

async function contents(user) {
  return (await user.json('query')).results.map(({ content }) => content).sort()
}

scenario('a home is found in the spelling of any shell or host, and never made in the project', async (world) => {
  const cwd = world.makeFolder('project')
  const env = { NOTES: world.path('memory'), TILDE: '~/memory', EMPTY: '', USERPROFILE: '', STALE: '$NOTES' }
  const config = (home) => world.run(bin, ['--json', '--home', home, 'config'], { cwd, env })
  const variable = (text) => `$\{${text}}`

  for (const home of [
    '~/memory',
    '~\\memory',
    '$HOME/memory',
    '$env:HOME/memory',
    '{env:HOME}/memory',
    '%HOME%\\memory',
    ' "$NOTES"',
    '$TILDE',
    ...['HOME', 'env:HOME', 'userHome', 'EMPTY:-~'].map((name) => `${variable(name)}/memory`),
  ]) {
    const { stdout, stderr } = await config(home)
    assert.equal(stderr, '', home)
    assert.equal(JSON.parse(stdout).mcpServers['nocturne-mesh'].args[2], world.path('memory'), home)
  }
  for (const [home, cause] of [
    [`${variable('workspaceFolder')}/.memory`, /workspaceFolder, which is not set/],
    ['$EMPTY/memory', /EMPTY, which is not set/],
    ['%USERPROFILE%\\memory', /USERPROFILE, which is not set/],
    [variable('input:folder'), /input:folder/],
    ['$(pwd)/memory', /nothing has filled in/],
    ['$STALE', /\$NOTES in it/],
    ['~ada/memory', /~ada/],
    ['C:\\Users\\ada\\memory', /Windows/],
    ['file:///memory', /is a URL/],
    ['D:/memory', /Windows/],
    ['\\\\server\\share', /Windows/],
  ]) {
    const { code, stderr } = await config(home)
    assert.equal(code, 1, home)
    assert.match(stderr, cause)
  }

  const launch = { args: [], cwd, env: { HOME: world.folder, NOCTURNE_HOME: '$HOME/memory' } }
  const agent = await mcpAgent(world, undefined, launch)
  await agent.contribute({ domain: 'a', content: 'In the right place' })
  assert.deepEqual(await contents(world.user('memory')), ['In the right place'])
  const keyed = await world.run(bin, ['--home', '~/memory', '--key', '$NOTES/agent.key', 'status'], { cwd, env })
  assert.equal(keyed.code, 0, keyed.stderr)

  const unset = await mcpAgent(world, `${variable('workspaceFolder')}/.memory`, { cwd, stderr: 'ignore' })
  assert.match(await unset.refusal('mesh_contribute', { domain: 'a', content: 'b' }), /workspaceFolder/)
  assert.deepEqual(readdirSync(cwd), [])
})

scenario('a folder that really has a dollar in its name is used, and so is a home made by mistake', async (world) => {
  world.makeFolder('cost$less')
  await world.user('cost$less/home').json('contribute', '--domain', 'a', 'Made long ago')
  await shell(world, `mv 'cost$less/home' '$HOME'`)
  const { stdout, stderr } = await world.run(bin, ['--home', '$HOME', 'query'], { cwd: world.folder })
  assert.match(stdout, /Made long ago/)
  assert.match(stderr, /move it/)
})

scenario("git stages nothing of a home, and all of the user's own files beside it", async (world) => {
  const staged = async () => (await shell(world, 'git add -A; git ls-files', world.path('project'))).trim().split('\n')
  await shell(world, 'git init -q project; cd project; mkdir run; touch notes.md run/start.sh; printf dist >.gitignore')
  const own = ['.gitignore', 'notes.md', 'run/start.sh']

  await world.user('project/.memory').json('setup')
  // This is how an earlier release left it.
  await shell(world, 'rm project/.memory/.gitignore')
  const agent = await mcpAgent(world, world.path('project/.memory'))
  await agent.contribute({ domain: 'a', content: 'b' })
  assert.deepEqual(await staged(), own)

  await world.user('project').json('setup')
  const ignoreFile = readFileSync(world.path('project/.gitignore'), 'utf8')
  const mesh = await world.open('project')
  await mesh.contribute({ domain: 'a', content: 'b' })
  assert.deepEqual(await staged(), own)
  assert.match(ignoreFile, /^dist\n/)
  assert.equal(readFileSync(world.path('project/.gitignore'), 'utf8'), ignoreFile)
})

const RESTORES = {
  'deleted and copied back': 'rm -r home; cp -a backup home',
  'moved aside': 'mv home aside; mv backup home',
  'overwritten in place': 'cp -a backup/. home',
  'given its old database': 'cp backup/mesh.db home/mesh.db',
  'given its old database by a rename': 'mv backup/mesh.db home/mesh.db',
}

for (const [how, restore] of Object.entries(RESTORES)) {
  scenario(`writes of the host and of an attached process last when the home is ${how}`, async (world) => {
    const user = world.user('home')
    await user.json('contribute', '--domain', 'a', 'in the backup')
    await shell(world, 'cp -a home backup')
    await user.json('contribute', '--domain', 'a', `after the backup ${'x'.repeat(20_000)}`)
    const host = await mcpAgent(world, user.home, { stderr: 'ignore' })
    await host.contribute({ domain: 'a', content: 'still in the log' })
    const attached = await mcpAgent(world, user.home, { stderr: 'ignore' })
    await attached.query()

    await shell(world, restore)
    await Promise.all([
      attached.contribute({ domain: 'a', content: 'by the attached' }),
      host.contribute({ domain: 'a', content: 'by the host' }),
    ])
    await Promise.all([host.client.close(), attached.client.close()])
    assert.deepEqual(await contents(user), ['by the attached', 'by the host', 'in the backup'])
    if (existsSync(world.path('aside'))) assert.equal((await contents(world.user('aside'))).length, 3)
  })
}

scenario('a node that closes does not take the removal of its own socket for a replacement', async (world) => {
  const user = world.user('home')
  const { id } = await user.json('contribute', '--domain', 'a', 'Erased as the node closes')
  const { code, stderr } = await user.run(['retract', id])
  assert.deepEqual({ code, stderr }, { code: 0, stderr: '' })
})

scenario('a write fails by name while the home is gone, and no new one is made', async (world) => {
  const agent = await mcpAgent(world, world.path('home'), { stderr: 'ignore' })
  await agent.contribute({ domain: 'a', content: 'before' })
  await shell(world, 'mv home elsewhere')
  const refusal = await agent.refusal('mesh_contribute', { domain: 'a', content: 'refused' })
  assert.match(refusal, /^STORAGE_FAILED: the home .* was deleted, moved or replaced/)
  assert.equal(existsSync(world.path('home')), false)

  await shell(world, 'mv elsewhere home')
  await agent.contribute({ domain: 'a', content: 'after' })
  await agent.client.close()
  assert.deepEqual(await contents(world.user('home')), ['after', 'before'])
})

scenario('nothing is lost when files are only touched, or the lock and the socket are deleted', async (world) => {
  const agent = await mcpAgent(world, world.path('home'), { stderr: 'ignore' })
  const changes = [
    'touch home/mesh.db',
    'touch home/*',
    'rm -r home/run',
    'cp -p home/mesh.db copy; mv copy home/mesh.db',
  ]
  for (const change of changes) {
    await agent.contribute({ domain: 'a', content: change })
    await shell(world, change)
  }
  await agent.client.close()
  assert.deepEqual(await contents(world.user('home')), changes.toSorted())
})

scenario('the host of a home that was replaced leaves the host of the new one alone', async (world) => {
  const old = await mcpAgent(world, world.path('home'), { stderr: 'ignore' })
  await old.contribute({ domain: 'a', content: 'in the old home' })
  process.kill(old.pid, 'SIGSTOP')
  await shell(world, 'rm -r home')
  const fresh = await world.open('home')
  const socket = await shell(world, 'ls -i home/run/socket')
  process.kill(old.pid, 'SIGCONT')

  const { id } = await old.contribute({ domain: 'a', content: 'in the new home' })
  assert.equal((await fresh.get(id)).content, 'in the new home')
  assert.equal(await shell(world, 'ls -i home/run/socket'), socket)
})

scenario('an attached process gets its answers to many large queries at once', async (world) => {
  const host = await mcpAgent(world, world.path('home'))
  await host.query()
  const mesh = await world.open('home')
  const entries = Array.from({ length: 100 }, (_, n) => ({ domain: 'a', content: `${n} `.padEnd(65_000, '.') }))
  assert.equal((await mesh.import(entries)).imported, 100)
  const pages = await Promise.all(Array.from({ length: 24 }, () => mesh.query({ limit: 100 })))
  assert.deepEqual(new Set(pages.map(({ results }) => results.length)), new Set([100]))
})
