// How nodes find servers: bootstrap files, plain TCP, mDNS and relays.

import assert from 'node:assert/strict'
import { mkdirSync, writeFileSync } from 'node:fs'
import { connect, createServer } from 'node:net'
import { join } from 'node:path'
import { launchBrowser } from '../support/browser.js'
import { fetchText } from '../support/http.js'
import { twoMachines } from '../support/namespaces.js'
import { firstLine } from '../support/processes.js'
import { waitForSameLessons } from '../support/reading.js'
import { scenario } from '../support/scenario.js'
import { plainSite } from '../support/sites.js'
import { eventually } from '../support/wait.js'

function writeBootstrapFile(home, contents) {
  mkdirSync(home, { recursive: true })
  writeFileSync(join(home, 'bootstrap.json'), contents)
}

/** Founds a mesh with no server, and provisions servers. Their tickets therefore name no address. */
async function founderWithTickets(world, count) {
  const ada = world.user('Ada')
  await ada.json('init', '--label', 'Ada')
  const tickets = []
  while (tickets.length < count) tickets.push((await ada.json('provision')).ticket)
  return { ada, tickets }
}

scenario('bootstrap.json leads clients and servers to a server, and only to the one with its key', async (world) => {
  const { ada, tickets } = await founderWithTickets(world, 2)
  const first = await world.server({ args: ['--join', tickets[0]] })
  const entry = (key) => JSON.stringify({ bootstrap_nodes: [{ address: first.url, public_key: key }] }, null, 2)

  writeBootstrapFile(ada.home, '{"bootstrap_nodes": [')
  assert.match(await ada.refusal('status'), /bootstrap.json in the home cannot be used \(EOF .* line 1/)
  writeBootstrapFile(ada.home, entry('07'.repeat(32)))
  assert.match((await ada.json('status')).problem.message, /another server runs there/)
  writeBootstrapFile(ada.home, `\ufeff${entry(first.peerId).replaceAll('\n', '\r\n')}`)
  assert.equal((await ada.json('contribute', '--domain', 'ops', 'Found by a file')).replicas, 1)

  writeBootstrapFile(world.path('second'), await fetchText(`${first.url}/api/v1/bootstrap`))
  await waitForSameLessons([first, await world.server({ name: 'second', args: ['--join', tickets[1]] })], 1)
  await eventually('Ada has learnt of the second', async () => (await ada.json('status')).peers === 2)
})

scenario('servers reach each other over plain TCP, and clients are never sent there', async (world) => {
  const { ada, tickets } = await founderWithTickets(world, 2)
  const first = await world.server({ args: ['--join', tickets[0], '--tcp-port', '0'] })
  const [, port] = first.addresses[1].match(/^\/ip4\/127.0.0.1\/tcp\/(\d+)\/p2p\//)
  assert.match((await ada.run(['doctor', `tcp://127.0.0.1:${port}`])).stdout, /only nocturned dials plain TCP/)
  await ada.json('--bootstrap', `${first.url}/api/v1/bootstrap`, 'contribute', '--domain', 'ops', 'Over TCP')
  assert.match((await ada.json('invite')).link, /^http:/)

  let opening
  const tap = createServer((socket) => {
    socket.once('data', (data) => (opening ??= data.toString()))
    socket
      .on('error', () => {})
      .pipe(connect(port, '127.0.0.1').on('error', () => {}))
      .pipe(socket)
  })
  await new Promise((resolve) => tap.listen(0, '127.0.0.1', resolve))
  world.defer(() => tap.close())
  const args = ['--join', tickets[1], '--bootstrap', `/ip4/127.0.0.1/tcp/${tap.address().port}`]
  await waitForSameLessons([first, await world.server({ name: 'second', args })], 1)
  assert.match(opening, /^.\/multistream\/1.0.0\n/s)
})

scenario('with --mdns, servers that were told of nobody find each other and no other mesh', async (world, t) => {
  const machines = await twoMachines(world, t)
  if (!machines) return
  const { west, east } = machines
  const { tickets } = await founderWithTickets(world, 3)
  const start = (machine, name, ...args) => machine.server({ name, args: ['--host', machine.ip, ...args] })
  const foreign = await start(east, 'foreign', '--mdns')
  await start(east, 'quiet', '--join', tickets[2])
  await start(west, 'server', '--mdns', '--join', tickets[0])
  const second = await east.server({ args: ['--host', '0.0.0.0', '--mdns', '--join', tickets[1]] })

  const first = await west.open('server')
  await eventually('they have met', async () => (await first.status()).peers > 0)
  assert.deepEqual(
    (await first.peers()).map((peer) => peer.peerId),
    [second.peerId],
  )
  assert.doesNotMatch(foreign.child.log, /connected/)
})

scenario('a browser follows, invites through a Node relay, and is reached through it', async (world) => {
  const host = world.user('Host')
  await host.json('init')
  assert.match(await host.refusal('--relay', 'serve'), /give it a port too/)
  const { addresses, relay } = JSON.parse(await firstLine(host.spawn('serve', '--port', '0', '--relay', '--json')))
  assert.equal(relay, true)
  await host.json('contribute', '--domain', 'go/maps', 'Followed')

  const browser = await launchBrowser(world)
  const page = await browser.open(await plainSite(world))
  const [following, { ticket }, provisioned] = await page.evaluate(
    async ([ticket, via]) => {
      window.mesh = await Mesh.open({ label: 'Bea' })
      await mesh.join(ticket)
      return [await mesh.follow('go'), await mesh.invite({ via }), await mesh.provision()]
    },
    [(await host.json('invite')).ticket, addresses[0]],
  )
  assert.deepEqual(following, { synced: true })
  const cy = world.user('Cy')
  await cy.json('join', ticket)
  assert.match((await cy.run(['doctor', 'bea', '--megabytes', '2'])).stdout, /^ok +Bea .*through a relay.*took 2 MB/)

  await world.server({ args: ['--join', provisioned.ticket] })
  const servers = () => page.evaluate(async () => (await mesh.peers()).filter((peer) => peer.server).length)
  await eventually('the browser has found its new server', async () => (await servers()) === 2)
  assert.equal(await page.evaluate(async () => (await Array.fromAsync(mesh.export())).length), 1)
})
