// Timeouts that must strike, and limits that must not. These tests mostly wait, so they run at the same time.

import assert from 'node:assert/strict'
import { setTimeout as sleep } from 'node:timers/promises'
import { sdkMember } from '../support/members.js'
import { twoMachines } from '../support/namespaces.js'
import { firstLine } from '../support/processes.js'
import { waitForSameLessons } from '../support/reading.js'
import { concurrently, scenario } from '../support/scenario.js'
import { eventually, waitForMetric, waitForPeers } from '../support/wait.js'

const SLOW = { timeout: 240_000 }

concurrently('outages and limits', () => {
  scenario('one circuit carries 5 MB, outlives two minutes, and returns after a restart', SLOW, async (world) => {
    const server = await world.server()
    const ada = await sdkMember(world, server, 'Ada')
    const bob = await sdkMember(world, server, 'Bob')
    const send = async () => (await ada.doctor({ target: 'Bob', megabytes: 5 })).findings[0].message
    const carried = /^answers through a relay in \d+ ms, and took 5 MB/
    await eventually('Bob has his reservation', async () => carried.test(await send()))
    const lost = []
    bob.on('peer:disconnected', (event) => lost.push(event))

    // libp2p's default would end it after two minutes, or 128 KiB.
    await sleep(125_000)
    assert.match(await send(), carried)
    assert.deepEqual([lost, await server.metric('relay_circuits_total')], [[], 1])

    await server.stop('SIGKILL')
    await server.restart()
    await eventually('the reservation has returned', async () => carried.test(await send()))
  })

  scenario('a frozen server holds up no query, is dropped, and is taken back', SLOW, async (world) => {
    const first = await world.server()
    const second = await world.server({ name: 'second', args: ['--join', (await first.invite()).link] })
    const ada = await sdkMember(world, first, 'Ada')
    const idle = await sdkMember(world, first, 'Idle')
    assert.equal((await ada.contribute({ domain: 'ops', content: 'Still found' })).replicas, 2)
    const isLinked = async (mesh) => (await mesh.peers()).some((peer) => peer.peerId === second.peerId)

    second.child.kill('SIGSTOP')
    const [found, empty] = await Promise.all([ada.query({ query: 'found' }), ada.query({ query: 'absent' })])
    assert.deepEqual([found.results.length, found.partial, empty.results, empty.partial], [1, false, [], false])
    assert.ok(await isLinked(ada), 'the queries did not wait for the connection to time out')
    assert.match(
      (await ada.doctor({ target: second.peerId.slice(0, 16) })).findings[0].message,
      /does not answer.*suspended/,
    )
    for (const mesh of [ada, idle]) await eventually('it is dropped', async () => !(await isLinked(mesh)), 70_000)

    second.child.kill('SIGCONT')
    await eventually('it is back', () => isLinked(ada), 70_000)
  })

  scenario('a frozen only server is reported, and gets what was written meanwhile', SLOW, async (world) => {
    const server = await world.server()
    const ada = await sdkMember(world, server, 'Ada')
    await waitForPeers(ada, 1)

    server.child.kill('SIGSTOP')
    assert.equal((await ada.query({ query: 'anything' })).partial, true)
    assert.match((await ada.status()).problem.message, /does not answer/)
    assert.equal((await ada.contribute({ domain: 'ops', content: 'Written meanwhile' })).queued, true)

    server.child.kill('SIGCONT')
    await ada.flush()
    await waitForSameLessons([server], 1)
  })

  scenario('a claim just after a restart reaches the server', SLOW, async (world) => {
    let server = await world.server()
    const ada = await sdkMember(world, server, 'Ada')
    await waitForPeers(ada, 1)
    for (const signal of ['SIGTERM', 'SIGKILL', 'SIGKILL']) {
      await server.stop(signal)
      server = await server.restart()
      assert.equal(await ada.claimTask(), null)
    }
  })

  scenario('a home from a backup says that no server answered', SLOW, async (world) => {
    const server = await world.server()
    const ada = await server.member('Ada')
    const backup = world.path('ada.json')
    const env = { NOCTURNE_PASSPHRASE: 'correct horse' }
    await ada.run(['key', 'export', backup], { env })
    await server.stop('SIGTERM')

    const laptop = world.user('laptop')
    assert.equal((await laptop.run(['key', 'import', backup], { env })).code, 0)
    assert.equal((await laptop.json('query', 'anything')).partial, true)
  })

  scenario('two halves of a cut network take writes and retractions, and heal to one set', SLOW, async (world, t) => {
    const machines = await twoMachines(world, t)
    if (!machines) return
    const { west, east, setCable } = machines
    const first = await west.server({ args: ['--host', west.ip] })
    const second = await east.server({ args: ['--host', east.ip, '--join', (await first.invite()).link] })
    const sides = []
    for (const [name, machine, server] of [
      ['west', west, first],
      ['east', east, second],
    ]) {
      // The member has to join from inside its machine.
      const user = machine.user(name)
      await user.json('join', '--label', name, (await server.invite()).ticket)
      sides.push({ name, user, ...(await user.json('contribute', '--domain', 'ops', `Doomed in the ${name}`)) })
    }
    await waitForSameLessons([first, second], 2)
    const seenBy = async ({ user }) => (await user.json('query')).results.map((entry) => entry.content).sort()

    await setCable('down')
    for (const { name, user, id } of sides) {
      assert.equal((await user.json('retract', id)).replicas, 1)
      assert.equal((await user.json('contribute', '--domain', 'ops', `Written in the ${name}`)).replicas, 1)
    }
    const monitors = [await west.open('server'), await east.open('server')]
    const areApart = async () =>
      (await Promise.all(monitors.map((mesh) => mesh.peers()))).flat().every((peer) => !peer.server)
    await eventually('the servers have given each other up', areApart, 70_000)
    assert.deepEqual(await seenBy(sides[0]), ['Doomed in the east', 'Written in the west'])
    assert.deepEqual(await seenBy(sides[1]), ['Doomed in the west', 'Written in the east'])

    await setCable('up')
    await waitForSameLessons([first, second], 2)
    for (const side of sides) assert.deepEqual(await seenBy(side), ['Written in the east', 'Written in the west'])
  })

  scenario('100 clients from one address connect, reserve and open circuits', SLOW, async (world) => {
    const server = await world.server()
    const inviter = await world.open('server')
    const clients = []
    for (let n = 0; n < 100; n++) clients.push(await sdkMember(world, inviter, `client${n}`))
    await waitForMetric(server, 'relay_reservations_total', 100)
    assert.equal(await server.metric('clients'), 100)
    assert.equal((await clients[0].network()).online, 101)
    for (const [n, mesh] of clients.entries()) {
      assert.equal((await mesh.doctor({ target: `client${(n + 1) % 100}` })).ok, true)
    }
    assert.equal(await server.metric('relay_circuits_total'), 100)
  })

  scenario('a client of a suspended host fails by name, and works again once that is resumed', async (world) => {
    const host = world.user('home').spawn('serve', '--json')
    await firstLine(host)
    const mesh = await world.open('home')
    host.stop('SIGSTOP')
    await assert.rejects(mesh.query(), { code: 'TIMEOUT', message: /does not answer/ })
    host.stop('SIGCONT')
    assert.deepEqual((await mesh.query()).results, [])
  })
})
