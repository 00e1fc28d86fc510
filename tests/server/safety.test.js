// What `nocturned` does by default on an open network, a small disk, a strange path or a home that is pulled away.

import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { existsSync, mkdirSync, readdirSync } from 'node:fs'
import { join } from 'node:path'
import { backUpHome } from '../support/homes.js'
import { fetchJson, fetchText } from '../support/http.js'
import { sdkMember } from '../support/members.js'
import { firstLine, outputOf } from '../support/processes.js'
import { bin, nocturned } from '../support/product.js'
import { concurrently, scenario } from '../support/scenario.js'
import { eventually, waitForMetric, waitForPeers } from '../support/wait.js'

const NEEDS_TLS = /The dashboard needs HTTPS.*--insecure-dashboard/s

/**
 * Runs a command that serves, in an empty network namespace, and returns its page as fetched at a non-loopback address.
 */
async function pageOnANetwork(world, command) {
  const network = 'ip link set lo up && ip address add 192.0.2.1/32 dev lo && exec "$@"'
  const serve = [...command, '--host', '0.0.0.0', '--port', '9090', '--json']
  const server = world.spawn('unshare', ['-rn', 'sh', '-c', network, '-', ...serve])
  await firstLine(server)
  const browse = "fetch('http://192.0.2.1:9090').then((page) => page.text()).then(console.log)"
  const enter = ['--preserve-credentials', '--user', '--net', '--target', `${server.pid}`]
  const page = outputOf(await world.run('nsenter', [...enter, process.execPath, '-e', browse]))
  await server.stop('SIGTERM')
  return page
}

async function hasNamespaces(world, t) {
  const { code } = await world.run('sh', ['-c', 'unshare -rnm ip link set lo up'])
  if (code !== 0) t.skip('it needs unshare, ip and namespaces')
  return code === 0
}

concurrently('nocturned', () => {
  scenario('over plain HTTP other machines get no dashboard, unless the owner allows it', async (world, t) => {
    if (!(await hasNamespaces(world, t))) return
    const native = [nocturned, '--home', world.path('server')]
    for (const command of [native, [bin, 'serve'], [bin, 'dashboard']]) {
      assert.match(await pageOnANetwork(world, command), NEEDS_TLS)
      assert.match(await pageOnANetwork(world, [...command, '--insecure-dashboard']), /<script/)
    }
    assert.match(await pageOnANetwork(world, [...native, '--public-url', 'https://mesh.test']), /<script/)
  })

  scenario('a proxy without TLS gets no dashboard either', async (world) => {
    const server = await world.server({ args: ['--public-url', 'http://mesh.test:8080'] })
    assert.match(await fetchText(`http://${server.listen}`), NEEDS_TLS)
    assert.equal((await fetchJson(`http://${server.listen}/api/v1/health`)).status, 'ok')
  })

  scenario('a command gives TIMEOUT when the server hangs', async (world) => {
    const server = await world.server()
    server.child.kill('SIGSTOP')
    const { code, stderr } = await server.run(['members'])
    assert.equal(code, 1)
    assert.match(stderr, /has not answered.*\[TIMEOUT\]/)
    server.child.kill('SIGCONT')
    assert.equal((await server.json('members')).length, 1)
  })

  scenario('a server stops short of filling its disk, says so, and still stores a retraction', async (world, t) => {
    if (!(await hasNamespaces(world, t))) return
    const first = await world.server({ name: 'first' })
    const ada = await sdkMember(world, first, 'ada')
    await first.stop()
    mkdirSync(world.path('small'))
    const mount = 'mount -t tmpfs -o size=8m tmpfs "$1" && cp -a "$2/." "$1" && shift 2 && exec "$@"'
    world.prefix = ['unshare', '-rm', 'sh', '-c', mount, '-', world.path('small'), first.home]
    const server = await world.server({ name: 'small', port: first.port })
    await waitForPeers(ada, 1)

    const write = () => ada.contribute({ domain: 'bulk', content: randomBytes(30_000).toString('hex') })
    const { id } = await write()
    await eventually('the server refuses one', async () => (await write()).queued, 90_000)
    assert.equal((await server.health()).status, 'storage_full')
    assert.equal(await server.metric('storage_full'), 1)
    assert.match(server.child.log, /disk/)
    world.prefix = ['nsenter', '--preserve-credentials', '--user', '--mount', '--target', `${server.child.pid}`]
    assert.match((await world.user('small').run(['doctor'])).stdout, /^PROBLEM +storage: .*disk is nearly full/m)
    assert.equal((await ada.retract(id)).replicas, 1)
  })

  scenario('a home is where its variables say, or is refused, and git stages none of it', async (world) => {
    const project = world.path('project')
    execFileSync('git', ['init', '--quiet', project])
    // biome-ignore lint/suspicious/noTemplateCurlyInString: it is a variable of an editor's
    for (const home of ['${workspaceFolder}/mesh', '%NO_SUCH_FOLDER%\\mesh', 'C:\\mesh', '~bea/mesh']) {
      const { code, stderr } = await world.run(nocturned, ['--home', home, '--port', '0'], { cwd: project })
      assert.equal(code, 1)
      assert.ok(stderr.includes(`the path ${home} `), stderr)
    }
    assert.deepEqual(readdirSync(project), ['.git'])

    await firstLine(world.spawn(nocturned, ['--home', '$HOME/project/mesh', '--port', '0'], { cwd: project }))
    assert.equal(existsSync(join(project, 'mesh/agent.key')), true)
    execFileSync('git', ['add', '-A'], { cwd: project })
    assert.equal(execFileSync('git', ['ls-files'], { cwd: project, encoding: 'utf8' }), '')
  })

  scenario('a server whose home is replaced stops and says so, and a new one takes what was queued', async (world) => {
    const first = await world.server()
    const ada = await sdkMember(world, first, 'ada')
    await first.stop()
    const restoreBackup = backUpHome(first)
    const server = await first.restart()

    restoreBackup()
    assert.equal((await ada.contribute({ domain: 'ops', content: 'Written after the swap.' })).replicas, 0)
    server.child.stdout.resume()
    assert.equal(await server.child.ended, 1)
    assert.match(server.child.log, /the home was replaced/)

    const restarted = await server.restart()
    await waitForMetric(restarted, 'records', 1)
  })
})
