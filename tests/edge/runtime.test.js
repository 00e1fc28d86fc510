// The edge relay under the rules of its platform. These tests use the harness, whose clock stands still between I/O.

import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import WebSocket from 'ws'
import { meshOnTheEdge } from '../support/edge.js'
import { readMetric } from '../support/http.js'
import { heldSignatures } from '../support/reading.js'
import { scenario } from '../support/scenario.js'
import { eventually, waitForMetric, waitForPeers } from '../support/wait.js'

scenario("the object's SQLite conforms, and entries of one instant stay distinct", async (world) => {
  const { edge } = await meshOnTheEdge(world, { withHarness: true })
  assert.equal((await edge.json('/harness/conformance')).at(-1), 'deletes')
  const entries = await edge.json('/harness/write')
  const distinct = (field) => new Set(entries.map((entry) => entry[field])).size
  assert.deepEqual([distinct('id'), distinct('createdAt')], [100, 1])
})

scenario('a stranger gets nothing, and junk closes only its own socket', async (world) => {
  const { edge } = await meshOnTheEdge(world, { withHarness: true, vars: { NOCTURNE_MAX_CONNECTIONS: 2 } })
  const ada = await world.open('Ada')
  await ada.contribute({ domain: 'ops', content: 'For members' })
  const lost = []
  ada.on('peer:disconnected', (event) => lost.push(event))

  const stranger = await world.open('stranger', { bootstrap: edge.url })
  assert.match((await stranger.init()).problem.message, /not members of one mesh/)
  assert.deepEqual((await stranger.query()).results, [])
  await stranger.close()

  const open = () => {
    const socket = new WebSocket(edge.url.replace('http', 'ws'))
    world.defer(() => socket.terminate())
    return once(socket, 'open').then(() => socket.on('error', () => {}))
  }
  for (const junk of [Buffer.from('\x05junk\n'), 'text', randomBytes(600_000), Buffer.alloc(5_000_000)]) {
    const socket = await open()
    socket.send(junk)
    await once(socket, 'close')
  }
  const crowd = await Promise.allSettled(Array.from({ length: 60 }, open))
  const refused = crowd.filter((outcome) => /503/.test(outcome.reason?.message))
  assert.ok(refused.length >= 11 && refused.length < 60, `${refused.length} were refused`)
  assert.deepEqual([(await ada.query()).partial, lost], [false, []])
})

scenario('two objects in one isolate take writes at once, and reconcile with each other', async (world) => {
  const { edge: alone } = await meshOnTheEdge(world, { withHarness: true })
  const ada = await world.open('Ada')
  await ada.contribute({ domain: 'ops', content: 'From before the second' })
  const second = `${alone.url}/second`
  await alone.kill()
  const edge = await alone.restart({ vars: { SECOND_TICKET: (await ada.provision()).ticket, SECOND_URL: second } })
  await eventually('the second has caught up', async () => (await readMetric(second, 'records')) === 1)
  await world.open('Ada', { bootstrap: second })
  await waitForPeers(ada, 2)

  // A write is answered after three seconds in any case, so on a busy machine `replicas` says little here.
  await Promise.all(Array.from({ length: 200 }, (_, n) => ada.contribute({ domain: 'd', content: `${n}` })))
  await ada.flush()
  for (const url of [edge.url, second]) {
    await eventually(`${url} has them all`, async () => (await readMetric(url, 'records')) === 201)
  }
  assert.equal((await edge.json('/harness/state')).starts, 2, 'both share the isolate')
  assert.doesNotMatch(edge.child.log, /ERROR|different (Durable Object|request)/)
})

scenario('nothing spins, no timer outlasts the last peer, and an alarm repairs', async (world) => {
  const { edge: first, ada: cli } = await meshOnTheEdge(world, { withHarness: true })
  const state = () => first.json('/harness/state')
  const ada = await world.open('Ada')
  await ada.contribute({ domain: 'ops', content: 'Kept' })
  await ada.contribute({ domain: 'ops', content: 'Fleeting', ttl: 2 })
  const { fired } = await state()
  await sleep(3000)
  assert.ok((await state()).fired - fired < 20)

  // The relay learns of a server, which then goes down and is redialled in vain.
  const server = await world.server({ args: ['--join', (await ada.provision()).ticket] })
  await waitForMetric(first, 'servers', 1)
  await server.stop('SIGTERM')
  await ada.close()
  await eventually('it is asleep', async () => (await state()).timers === 0)

  // On another port the server cannot find it, so it is the alarm that makes contact.
  await first.kill()
  const back = await server.restart()
  await cli.json('--bootstrap', back.url, 'contribute', '--domain', 'ops', 'While it slept')
  const edge = await first.restart({ port: undefined, vars: { NOCTURNE_ALARM_MINUTES: 0.2 } })
  await back.stop('SIGTERM')
  await edge.json('/api/v1/health')
  await eventually('it is asleep again', async () => (await edge.json('/harness/state')).timers === 0)
  await server.restart()
  await eventually('the alarm has woken it', async () => (await edge.json('/harness/state')).timers > 0)
  // The entry that has expired is kept for a grace period, and shown to nobody.
  await waitForMetric(edge, 'records', 3)
  assert.equal((await heldSignatures(server.home)).length, 2)
})
