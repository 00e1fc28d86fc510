import assert from 'node:assert/strict'
import { launch, stopWorkers } from '../support/browser.js'
import { meshOnTheEdge } from '../support/edge.js'
import { collect, contents, member, tab } from '../support/live.js'
import { tamper } from '../support/tamper.js'
import { eventually, holds, scenario } from '../support/world.js'

/** Each speaks as soon as it has joined. */
async function twoTabsAndNodeTalk(world, inviter) {
  const browser = await launch(world)
  const [bea, cyd] = [await tab(world, browser, inviter, 'Bea'), await tab(world, browser, inviter, 'Cyd')]
  const bob = await member(world, inviter, 'Bob')
  const enter = async (greeting) => {
    window.heard = []
    window.room = await mesh.joinRoom('general')
    room.on('message', ({ sender, payload }) => heard.push([sender, payload.content]))
    await room.send(greeting)
  }
  await bea.evaluate(enter, 'Bea is here')
  const room = await bob.joinRoom('general')
  const heard = collect(room, 'message')
  await room.send('Bob is here')
  await cyd.evaluate(enter, 'Cyd is here')
  await bea.evaluate(() => room.send('Welcome'))

  const heardBy = async (page, count) => {
    await page.waitForFunction((count) => heard.length >= count, count)
    return page.evaluate(() => heard)
  }
  assert.deepEqual(await heardBy(bea, 2), [
    [bob.peerId, 'Bob is here'],
    [cyd.peerId, 'Cyd is here'],
  ])
  // A joiner may also be told what was said a moment before.
  await cyd.waitForFunction((bea) => heard.some(([sender, said]) => sender === bea && said === 'Welcome'), bea.peerId)
  await eventually('Bob has heard the last', () => contents(heard).includes('Welcome'))
  assert.deepEqual(
    contents(heard).filter((said) => said !== 'Bea is here'),
    ['Cyd is here', 'Welcome'],
  )
  const history = await cyd.evaluate(() => room.getHistory())
  assert.deepEqual(contents(history), ['Bea is here', 'Bob is here', 'Cyd is here', 'Welcome'])
  assert.deepEqual(room.members.map(({ name }) => name).sort(), ['Bea', 'Bob', 'Cyd'])

  await cyd.evaluate(() => room.leave())
  await eventually('Cyd has left', () => room.members.length === 2)
  return { bea, room, heardBy }
}

scenario('two browsers and Node talk through nocturned, and a stopped worker rejoins its room', async (world) => {
  const { bea, room, heardBy } = await twoTabsAndNodeTalk(world, await world.server())
  const said = Array.from({ length: 30 }, (_, n) => `Line ${n}`)
  for (const [n, line] of said.entries()) {
    if (n % 10 === 0) await stopWorkers(bea)
    await room.send(line)
  }
  const heard = (await heardBy(bea, 32)).slice(2).map(([, content]) => content)
  assert.deepEqual(heard.sort(), said.sort())
})

scenario('two browsers and Node talk through the edge relay', async (world) => {
  const { edge } = await meshOnTheEdge(world)
  const ada = await world.open('Ada')
  await twoTabsAndNodeTalk(world, { invite: () => ada.invite({ via: edge.url }) })
  assert.equal((await edge.json('/api/v1/network')).roomCount, 1)
})

scenario('1,000 messages of three writers outlast a killed server, in one order for everyone', async (world) => {
  const server = await world.server()
  const writers = await Promise.all(['Ada', 'Bob', 'Cyd'].map((name) => member(world, server, name)))
  const rooms = await Promise.all(writers.map((writer) => writer.joinRoom('log')))
  const heard = rooms.map((room) => collect(room, 'message'))
  let [sent, restarted] = [0, undefined]
  const write = async (room) => {
    const ids = []
    while (sent < 1000) {
      if (++sent === 300) restarted = server.stop('SIGKILL').then(() => server.restart())
      if (sent === 700) await restarted.then(() => writers[0].flush())
      ids.push(await room.send(`Line ${ids.length}`))
    }
    return ids
  }
  const ids = await Promise.all(rooms.map(write))
  await Promise.all(writers.map((writer) => writer.flush()))
  const idsOf = (messages) => messages.map(({ id }) => id)
  for (const [n, messages] of heard.entries()) {
    await eventually('each has heard the others', () => messages.length + ids[n].length >= 1000)
    assert.deepEqual([...idsOf(messages), ...ids[n]].sort(), ids.flat().sort())
  }
  const histories = await Promise.all(rooms.map((room) => room.getHistory({ limit: 2000 })))
  await Promise.all(writers.map((writer) => writer.close()))

  const room = await (await member(world, server, 'Dee')).joinRoom('log')
  const progress = collect(room, 'sync')
  const history = await room.getHistory({ limit: 2000 })
  assert.deepEqual(idsOf(history).sort(), ids.flat().sort())
  for (const other of histories) assert.deepEqual(idsOf(other), idsOf(history))
  for (const [n, { peerId }] of writers.entries()) {
    assert.deepEqual(idsOf(history.filter(({ sender }) => sender === peerId)), ids[n])
  }
  await eventually('the history is synced', () => progress.at(-1)?.done)
  assert.deepEqual(
    progress.slice(0, 10).map(({ received, total }) => [received, total]),
    Array.from({ length: 10 }, (_, page) => [100 * (page + 1), 1000]),
  )
})

scenario('a message that a server passes off as from another sender is dropped', async (world) => {
  const server = await world.server()
  const [ada, bob, cyd] = await Promise.all(['Ada', 'Bob', 'Cyd'].map((name) => member(world, server, name)))
  for (const content of ['First', 'I owe you all lunch', 'Last']) await ada.room('general').send(content)
  await bob.room('other').send('Hello')
  const names = async (roomId) => {
    const [{ sender, publicKey }] = await ada.room(roomId).getHistory()
    return [Buffer.from(sender), Buffer.from(publicKey), Buffer.from(publicKey, 'hex')]
  }
  const [hers, his] = [await names('general'), await names('other')]
  await ada.close()

  await server.stop('SIGTERM')
  // All that names the sender is replaced, so only the signature gives it away.
  const forge = (value) => value.includes('lunch') && hers.map((name, n) => his[n].copy(value, value.indexOf(name)))
  assert.equal(tamper(server.home, 'e', forge), 1)
  await server.restart()
  await eventually('Cyd is back', async () => (await cyd.status()).peers > 0)
  assert.deepEqual(contents(await cyd.room('general').getHistory()), ['First', 'Last'])
})

scenario('one member in 150 rooms hears in all of them, and an open mesh lists them over HTTP', async (world) => {
  const server = await world.server({ args: ['--set', 'access=open'] })
  const [ada, bob] = await Promise.all(['Ada', 'Bob'].map((name) => member(world, server, name)))
  const ids = Array.from({ length: 150 }, (_, n) => `room-${100 + n}`)
  const type = (n) => (n % 2 ? 'persistent' : 'ephemeral')
  const rooms = await Promise.all(ids.map((roomId, n) => bob.createRoom({ roomId, type: type(n) })))
  const heard = rooms.map((room) => collect(room, 'message'))
  await Promise.all(ids.map((id) => ada.room(id).send(`Said in ${id}.`)))
  await eventually('all have come', () => heard.every((messages) => messages.length > 0))
  assert.deepEqual(
    heard.map(contents),
    ids.map((id) => [`Said in ${id}.`]),
  )
  assert.deepEqual([holds(server.home, 'Said in room-100'), holds(server.home, 'Said in room-101')], [false, true])

  const listed = await (await fetch(`${server.url}/api/v1/rooms`)).json()
  assert.deepEqual(
    listed.rooms.map(({ roomId, type, memberCount }) => [roomId, type, memberCount]),
    ids.map((id, n) => [id, type(n), 1]),
  )
})

scenario('a direct message waits for its recipient, and its text is nowhere on the server', async (world) => {
  const server = await world.server()
  const [ada, bob] = await Promise.all(['Ada', 'Bob'].map((name) => member(world, server, name)))
  await bob.close()
  const secret = 'The spare key is under the heron'
  const id = await ada.sendDirect(bob.peerId, secret)
  await ada.close()
  assert.ok(holds(server.home, id))
  for (const encoding of ['utf8', 'hex', 'base64']) {
    assert.ok(!holds(server.home, Buffer.from(secret).subarray(0, 18).toString(encoding)))
  }

  await server.stop('SIGKILL')
  await server.restart()
  const heard = collect(await world.open('Bob'), 'direct')
  await eventually('it has come', () => heard.length > 0)
  assert.deepEqual(
    heard.map(({ id, sender, payload }) => [id, sender, payload.content]),
    [[id, ada.peerId, secret]],
  )
})

scenario('a mirror has the history of a room that it never joined, once the server has gone', async (world) => {
  const server = await world.server()
  const [ada, sam] = [await member(world, server, 'Ada'), await member(world, server, 'Sam')]
  for (const roomId of ['ops', 'dev']) await ada.room(roomId).send(`Earlier in ${roomId}`)
  await ada.flush()
  await sam.offer({ mirror: ['ops'] })
  await ada.room('ops').send('Later in ops')
  await eventually(
    'it has both',
    () => holds(world.path('Sam'), 'Earlier in ops') && holds(world.path('Sam'), 'Later in ops'),
  )

  await Promise.all([ada.close(), server.stop()])
  assert.deepEqual(contents(await sam.room('ops').getHistory()), ['Earlier in ops', 'Later in ops'])
  assert.ok(!holds(world.path('Sam'), 'Earlier in dev'))
})
