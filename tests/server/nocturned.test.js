// Starting and stopping a server, and keeping its keys.

import assert from 'node:assert/strict'
import { readdirSync } from 'node:fs'
import { text } from 'node:stream/consumers'
import { fetchJson } from '../support/http.js'
import { mcpAgent } from '../support/mcp.js'
import { firstLine, terminalArguments } from '../support/processes.js'
import { nocturned } from '../support/product.js'
import { scenario } from '../support/scenario.js'
import { eventually } from '../support/wait.js'

scenario('nocturned serves HTTP beside WebSocket, and stops cleanly with members connected', async (world) => {
  const server = await world.server()
  assert.deepEqual(server.addresses, [`/ip4/127.0.0.1/tcp/${server.port}/ws/p2p/${server.peerId}`])
  assert.equal((await server.health()).status, 'ok')
  assert.equal((await fetch(`${server.url}/nothing`)).status, 404)

  const { ticket, link } = await server.invite()
  assert.equal(link, `${server.url}/#join=${ticket}`)
  const mesh = await world.open('Ada')
  await mesh.join(link)
  assert.deepEqual(
    (await mesh.peers()).map((peer) => [peer.peerId, peer.server]),
    [[server.peerId, true]],
  )

  assert.equal(await server.stop('SIGTERM'), 0)
  assert.deepEqual(readdirSync(server.home, { recursive: true }).sort(), [
    '.gitignore',
    'agent.key',
    'mesh.db',
    'run',
    'run/lock',
  ])
})

scenario('nocturned says what is wrong with how it was started', async (world) => {
  const server = await world.server()
  const fresh = ['--home', world.path('other'), '--port', '0']
  for (const [args, cause] of [
    [['--home', server.home, '--port', '0'], /another process is running the node/],
    [['--home', world.path('other'), '--port', `${server.port}`], /could not listen on 127.0.0.1/],
    [[...fresh, '--set', 'depth=1'], /no policy key "depth"/],
    [[...fresh, '--join', 'nocturneabc'], /mangled/],
    [['--home', world.file('file', ''), '--port', '0'], /could not use .* as the home/],
    [['invite', '--home', world.path('other')], /no server is running/],
    [['invite', '--home', server.home, '--ttl', 'soon'], /ttl must be a duration/],
  ]) {
    const { code, stdout, stderr } = await world.run(nocturned, args)
    assert.deepEqual([code, stdout, cause.test(stderr)], [1, '', true], stderr)
  }
})

scenario('a second server joins by invitation, and then either is enough', async (world) => {
  const first = await world.server()
  const second = await world.server({ name: 'second', args: ['--join', (await first.invite()).link] })
  assert.equal(second.meshId, first.meshId)
  const ada = await first.member('Ada')
  const bob = await first.member('Bob')
  const { id, replicas } = await ada.json('contribute', '--domain', 'ops', 'Held twice')

  await first.stop('SIGKILL')
  assert.deepEqual([replicas, (await bob.json('get', id)).content], [2, 'Held twice'])
})

scenario('a server that moved is found by --bootstrap, which is then remembered', async (world) => {
  const server = await world.server()
  const ada = await server.member('Ada')
  await server.stop('SIGTERM')
  const moved = await world.server()

  assert.equal((await ada.json('--bootstrap', `127.0.0.1:${moved.port}`, 'status')).peers, 1)
  assert.equal((await ada.json('status')).peers, 1)
})

scenario('a Node process founds and serves a mesh with no nocturned at all', async (world) => {
  const ada = world.user('Ada')
  const { meshId } = await ada.json('init', '--label', 'Ada')
  assert.match(await ada.refusal('invite'), /no server; run it with --port/)
  await ada.json('contribute', '--domain', 'ops', 'From before there was a server')

  const serving = ada.spawn('serve', '--port', '0', '--json')
  await firstLine(serving)
  assert.match(await ada.refusal('serve', '--port', '1'), /open elsewhere/)
  const bob = world.user('Bob')
  assert.equal((await bob.json('join', (await ada.json('invite')).link)).meshId, meshId)
  assert.equal((await bob.json('query', 'server')).results[0].author.label, 'Ada')
  assert.equal((await bob.json('contribute', '--domain', 'ops', 'Held by a laptop')).replicas, 1)
  assert.equal(await serving.stop('SIGTERM'), 0)
  assert.equal((await ada.json('query', 'laptop')).results.length, 1)
})

scenario('--bootstrap joins no mesh, and says so', async (world) => {
  const server = await world.server({ args: ['--set', 'access=open'] })
  const ada = world.user('Ada')
  assert.match((await ada.run(['--bootstrap', server.url, 'query', 'git'])).stdout, /in no mesh; `join`/)
  const agent = await mcpAgent(world, ada.home)
  assert.match(await agent.text('mesh_query'), /has not joined the mesh/)
  await ada.json('join', server.url)
  assert.equal((await ada.json('status')).problem, null)

  const other = await world.server({ name: 'other', args: ['--bootstrap', server.url] })
  await eventually('it warns', () => /--bootstrap joins no mesh/.test(other.child.log))
})

scenario('behind a public URL, the ready line still tells the port', async (world) => {
  const { listen, peerId } = await world.server({ args: ['--public-url', 'https://mesh.example'] })
  assert.equal((await fetchJson(`http://${listen}/api/v1/health`)).peerId, peerId)
})

scenario('a server is restored from its exported key into a new home', async (world) => {
  const server = await world.server()
  const file = world.path('backup.json')
  const input = 'très secret\n'
  const key = (command, home, input) => world.run(nocturned, ['key', command, file, '--home', home], { input })
  await key('export', server.home, `\ufeff${input.normalize('NFD').trim()}\r\n`)
  assert.equal((await world.user('laptop').run(['key', 'import', file], { input })).code, 0)
  assert.match((await key('import', server.home, input)).stderr, /another process is running/)
  await server.stop('SIGTERM')

  assert.match((await key('import', world.path('new'), 'wrong horse\n')).stderr, /passphrase is wrong/)
  assert.match((await key('import', world.path('new'), input)).stdout, /^Restored/)
  const restored = await world.server({ name: 'new' })
  assert.deepEqual([restored.peerId, restored.meshId], [server.peerId, server.meshId])
  assert.equal((await restored.member('Ada')).status.meshId, server.meshId)
})

scenario('on a terminal, a server asks twice for the passphrase of its backup', async (world) => {
  const { home } = await world.server()
  const file = world.path('backup.json')
  const terminal = world.spawn('script', terminalArguments(nocturned, 'key', 'export', file, '--home', home))
  // What is typed ahead of a prompt is dropped.
  const typing = setInterval(() => terminal.stdin.write('correct horse\n'), 100)
  world.defer(() => clearInterval(typing))
  assert.match(await text(terminal.stdout), /Passphrase: .*Once more: .*Written/s)
  assert.equal((await world.user('laptop').run(['key', 'import', file], { input: 'correct horse' })).code, 0)
})

scenario('a server recovers with the key that `setup` has left in its home', async (world) => {
  const server = await world.server()
  assert.equal((await world.user('server').json('setup')).holdsRecoveryKey, false)
  assert.equal((await server.json('key', 'recover')).sequence, 2)
})
