// The edge relay as a team uses it.

import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { launchBrowser } from '../support/browser.js'
import { dashboard } from '../support/dashboard.js'
import { edgeProject, editWranglerConfig, meshOnTheEdge, runWrangler, startEdge } from '../support/edge.js'
import { sdkMember } from '../support/members.js'
import { loadNotes, QUESTIONS } from '../support/notes.js'
import { firstLine } from '../support/processes.js'
import { scenario } from '../support/scenario.js'
import { eventually } from '../support/wait.js'

scenario('a laptop, a relay and a browser make a whole mesh, with no nocturned', async (world, t) => {
  const { path, rows } = loadNotes(world, t)
  const { ada, edge } = await meshOnTheEdge(world)
  const invite = async () => JSON.parse(await firstLine(ada.spawn('--json', 'invite', '--via', edge.url, '--wait')))
  const bob = world.user('Bob')
  await bob.json('join', '--label', 'Bob', (await invite()).link)
  const page = await dashboard.join(await launchBrowser(world), (await invite()).link, 'Bea')
  assert.equal((await ada.json('import', '--yes', path)).imported, rows.length)
  await eventually('Ada has left', async () => (await edge.metric('clients')) === 1)

  for (const [query, , title] of QUESTIONS) {
    const { results, partial } = await bob.json('query', '--limit', '3', query)
    assert.deepEqual([results.find((entry) => entry.title === title)?.author.label, partial], ['Ada', false])
  }
  await page.getByRole('searchbox').fill(QUESTIONS[0][0])
  await dashboard.lesson(page, QUESTIONS[0][2]).first().waitFor()
  assert.match((await bob.run(['doctor', 'Bea', '--megabytes', '5'])).stdout, /^ok +Bea .*through a relay.*took 5 MB/)

  const { peers } = await edge.json('/api/v1/bootstrap')
  assert.deepEqual(peers, [
    `/ip4/127.0.0.1/tcp/${new URL(edge.url).port}/ws/p2p/${(await bob.json('peers'))[0].peerId}`,
  ])
  const { headers } = await fetch(edge.url, { headers: { 'accept-encoding': 'br' } })
  assert.deepEqual(
    [headers.get('content-encoding'), /^default-src/.test(headers.get('content-security-policy'))],
    ['br', true],
  )
  for (const hidden of ['/.dev.vars', '/relay/relay.js', '/index.html.br']) {
    assert.equal((await fetch(edge.url + hidden)).status, 404)
  }
})

scenario('killed under write load, the relay returns as the same peer with all that it acknowledged', async (world) => {
  let { edge } = await meshOnTheEdge(world)
  const { peerId } = await edge.json('/api/v1/health')
  const ada = await world.open('Ada')
  const bob = await sdkMember(world, ada, 'Bob')

  const acknowledged = []
  let writing = true
  const write = async (writer) => {
    for (let n = 0; writing && n < 2000; n++) {
      const { id, replicas } = await ada.contribute({ domain: 'load', content: `${writer} ${n}` })
      if (replicas > 0) acknowledged.push(id)
    }
  }
  for (const kill of [1, 2]) {
    writing = true
    const writers = [1, 2, 3, 4].map((writer) => write(`${kill} ${writer}`))
    const before = acknowledged.length
    await eventually('writes are flowing', () => acknowledged.length > before + 100)
    await edge.kill()
    writing = false
    await Promise.all(writers)
    edge = await edge.restart()
    await eventually('both have come back by themselves', async () => (await edge.metric('clients')) === 2)
  }

  // What was acknowledged has left the outbox, so only the relay's disk can have kept it.
  await ada.close()
  assert.equal((await edge.json('/api/v1/health')).peerId, peerId)
  for (const id of acknowledged) assert.equal((await bob.get(id))?.id, id)
})

scenario('a relay and a nocturned converge, and either alone then serves everything', async (world) => {
  const server = await world.server()
  const ada = await server.member('Ada')
  const bob = await server.member('Bob')
  await ada.json('contribute', '--domain', 'ops', 'From before the relay')
  const { id } = await ada.json('contribute', '--domain', 'ops', 'Regretted')
  const edge = await startEdge(world, await edgeProject(ada))
  const found = async () => {
    const { results, partial } = await bob.json('query')
    return [partial, ...results.map((entry) => entry.content)]
  }
  // Nobody has been told of it: the first request wakes it, and it dials the server.
  await eventually('the relay has caught up', async () => (await edge.metric('records')) === 2)
  assert.deepEqual([(await ada.json('status')).peers, (await bob.json('status')).peers], [2, 2])

  await server.stop('SIGKILL')
  await ada.json('contribute', '--domain', 'ops', 'Only at the relay')
  await ada.json('retract', id)
  const everything = [false, 'Only at the relay', 'From before the relay']
  assert.deepEqual(await found(), everything)

  await server.restart()
  await eventually('the server has caught up', async () => (await server.metric('records')) === 3)
  await edge.kill()
  assert.deepEqual(await found(), everything)
})

scenario('quotas refuse by name, a relay-only one stores nothing, and a bad setting is explained', async (world) => {
  const vars = { NOCTURNE_MAX_CONNECTIONS: 2 }
  const { edge, project } = await meshOnTheEdge(world, { flags: ['--relay-only'], vars })
  const ada = await world.open('Ada')
  const bob = await world.open('Bob', { label: 'Bob' })
  const cy = await world.open('Cy')
  await bob.join((await ada.invite()).ticket)
  assert.match((await cy.join((await ada.invite()).ticket)).problem.message, /quota of 2 connected clients/)
  await cy.close()
  await eventually('a circuit opens', async () => (await ada.doctor({ target: 'Bob' })).ok)
  assert.equal((await ada.contribute({ domain: 'ops', content: 'Small' })).queued, true)
  assert.deepEqual([/only relay/.test((await ada.status()).problem.message), await edge.metric('records')], [true, 0])

  await edge.kill()
  editWranglerConfig(project, (config) =>
    Object.assign(config.vars, { NOCTURNE_MAX_STORAGE: 2000, NOCTURNE_PUBLIC_URL: 'https://mesh.test' }),
  )
  const small = await edge.restart()
  await ada.flush()
  assert.equal((await ada.contribute({ domain: 'ops', content: 'large '.repeat(400) })).queued, true)
  assert.match((await ada.status()).problem.message, /storage quota of 2000 bytes/)
  assert.match((await small.json('/api/v1/bootstrap')).peers[0], /^\/dns\/mesh.test\/tcp\/443\/wss\//)

  await small.kill()
  writeFileSync(join(project, '.dev.vars'), `NOCTURNE_TICKET=${(await ada.provision()).ticket}`)
  const rekeyed = await small.restart()
  assert.match((await rekeyed.json('/')).error.message, /not the identity that this relay has/)
})

scenario("a ticket that is past Cloudflare's limit for one secret is spread over several", async (world) => {
  const ada = world.user('Ada')
  await ada.json('init')
  for (const agents of [10, 11, 12]) await ada.json('policy', 'set', `max_agents=${agents}`)
  const project = await edgeProject(ada)
  const secrets = readFileSync(join(project, '.dev.vars'), 'utf8').match(/(?<=^NOCTURNE_TICKET\w*=).*/gm)
  assert.ok(secrets.length > 1 && secrets.every((secret) => secret.length <= 5000))
  assert.equal((await ada.json('--bootstrap', (await startEdge(world, project)).url, 'status')).peers, 1)
})

scenario('the secret stays out of git and of the bundle, and an update keeps it and the settings', async (world) => {
  const ada = world.user('Ada')
  assert.match(await ada.refusal('edge', '--out', world.path('new')), /in no mesh; run `init`/)
  await ada.json('init')
  assert.match(await ada.refusal('edge', '--out', world.folder), /has other files in it/)

  const theirs = world.path('their worker')
  mkdirSync(join(theirs, 'site'), { recursive: true })
  writeFileSync(join(theirs, 'wrangler.jsonc'), '{ "vars": { "NOCTURNE_URL": "" } }')
  assert.match(await ada.refusal('edge', '--out', theirs), /has other files in it/)
  assert.match(await ada.refusal('edge', '--out', join(theirs, 'wrangler.jsonc/below')), /write to/)
  assert.equal((await ada.json('members'))[0].agents.length, 1)

  const project = world.path('my relay')
  mkdirSync(project)
  writeFileSync(join(project, '.gitignore'), '*.log')
  assert.match((await ada.run(['edge', '--out', project])).stdout, /cd '.*my relay'\n.*wrangler deploy --secrets-file/)
  const secret = readFileSync(join(project, '.dev.vars'), 'utf8')
  assert.equal(statSync(join(project, '.dev.vars')).mode & 0o777, 0o600)
  assert.equal((await runWrangler(world, project, 'deploy', '--dry-run', '--outdir', 'bundle')).code, 0)
  execFileSync('git', ['init', '--quiet'], { cwd: project })
  const added = execFileSync('git', ['ls-files', '--others', '--exclude-standard'], { cwd: project, encoding: 'utf8' })
  const files = added.trim().split('\n')
  assert.ok(files.includes('bundle/index.js') && files.includes('site/index.html'))
  const key = secret.match(/=nocturne(\w{60})/)[1]
  assert.deepEqual(
    files.filter((file) => readFileSync(join(project, file)).includes(key)),
    [],
  )

  editWranglerConfig(project, (config) => Object.assign(config, { name: 'renamed' }))
  writeFileSync(join(project, 'site/old.js'), '')
  assert.equal((await ada.json('edge', '--out', project)).updated, true)
  assert.equal(readFileSync(join(project, '.dev.vars'), 'utf8'), secret)
  assert.match(readFileSync(join(project, 'wrangler.jsonc'), 'utf8'), /renamed/)
  assert.ok(!readdirSync(join(project, 'site')).includes('old.js'))

  const other = world.user('Other')
  await other.json('init')
  assert.match(await other.refusal('edge', '--out', project), /the relay of another mesh/)
  rmSync(join(project, '.dev.vars'))
  assert.match((await ada.run(['edge', '--out', project])).stdout, /keeps the identity that it was deployed with/)
  const unkeyed = await startEdge(world, project)
  assert.match((await unkeyed.json('/')).error.message, /NOCTURNE_TICKET is not set/)
})
