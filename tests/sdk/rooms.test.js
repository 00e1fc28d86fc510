// Rooms and direct messages.

import assert from 'node:assert/strict'
import { launchBrowser, stopWorkers } from '../support/browser.js'
import { meshOnTheEdge } from '../support/edge.js'
import { editStoredValues, homeContains } from '../support/homes.js'
import { fetchJson } from '../support/http.js'
import { browserMember, sdkMember, sdkMembers } from '../support/members.js'
import { messageTexts } from '../support/reading.js'
import { scenario } from '../support/scenario.js'
import { collect, eventually } from '../support/wait.js'

/** Two tabs and a Node member join a room one by one and speak at once. Asserts what each of them hears. */
async function twoTabsAndNodeTalk(world, inviter) {
  const browser = await launchBrowser(world)
  const bea = await browserMember(world, browser, inviter, 'Bea')
  const cyd = await browserMember(world, browser, inviter, 'Cyd')
  const bob = await sdkMember(world, inviter, 'Bob')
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
  await eventually('Bob has heard the last', () => messageTexts(heard).includes('Welcome'))
  assert.deepEqual(
    messageTexts(heard).filter((said) => said !== 'Bea is here'),
    ['Cyd is here', 'Welcome'],
  )
  const history = await cyd.evaluate(() => room.getHistory())
  assert.deepEqual(messageTexts(history), ['Bea is here', 'Bob is here', 'Cyd is here', 'Welcome'])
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
  const writers = await sdkMembers(world, server, 'Ada', 'Bob', 'Cyd')
  const rooms = await Promise.all(writers.map((writer) => writer.joinRoom('log')))
  const heard = rooms.map((room) => collect(room, 'message'))
  let sent = 0
  let restarted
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

  const dee = await sdkMember(world, server, 'Dee')
  const room = await dee.joinRoom('log')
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
  const [ada, bob, cyd] = await sdkMembers(world, server, 'Ada', 'Bob', 'Cyd')
  for (const content of ['First', 'I owe you all lunch', 'Last']) await ada.room('general').send(content)
  await bob.room('other').send('Hello')
  const senderFields = async (roomId) => {
    const [{ sender, publicKey }] = await ada.room(roomId).getHistory()
    return [Buffer.from(sender), Buffer.from(publicKey), Buffer.from(publicKey, 'hex')]
  }
  const hers = await senderFields('general')
  const his = await senderFields('other')
  await ada.close()

  await server.stop('SIGTERM')
  // All that names the sender is replaced, so only the signature gives it away.
  const forge = (value) => {
    if (!value.includes('lunch')) return false
    for (const [n, field] of hers.entries()) his[n].copy(value, value.indexOf(field))
    return true
  }
  assert.equal(editStoredValues(server.home, 'e', forge), 1)
  await server.restart()
  await eventually('Cyd is back', async () => (await cyd.status()).peers > 0)
  assert.deepEqual(messageTexts(await cyd.room('general').getHistory()), ['First', 'Last'])
})

scenario('one member in 150 rooms hears in all of them, and an open mesh lists them over HTTP', async (world) => {
  const server = await world.server({ args: ['--set', 'access=open'] })
  const [ada, bob] = await sdkMembers(world, server, 'Ada', 'Bob')
  const ids = Array.from({ length: 150 }, (_, n) => `room-${100 + n}`)
  const type = (n) => (n % 2 ? 'persistent' : 'ephemeral')
  const rooms = await Promise.all(ids.map((roomId, n) => bob.createRoom({ roomId, type: type(n) })))
  const heard = rooms.map((room) => collect(room, 'message'))
  await Promise.all(ids.map((id) => ada.room(id).send(`Said in ${id}.`)))
  await eventually('all have come', () => heard.every((messages) => messages.length > 0))
  assert.deepEqual(
    heard.map(messageTexts),
    ids.map((id) => [`Said in ${id}.`]),
  )
  assert.deepEqual(
    [homeContains(server.home, 'Said in room-100'), homeContains(server.home, 'Said in room-101')],
    [false, true],
  )

  const listed = await fetchJson(`${server.url}/api/v1/rooms`)
  assert.deepEqual(
    listed.rooms.map(({ roomId, type, memberCount }) => [roomId, type, memberCount]),
    ids.map((id, n) => [id, type(n), 1]),
  )
})

scenario('a direct message waits for its recipient, and its text is nowhere on the server', async (world) => {
  const server = await world.server()
  const [ada, bob] = await sdkMembers(world, server, 'Ada', 'Bob')
  await bob.close()
  const secret = 'The spare key is under the heron'
  const id = await ada.sendDirect(bob.peerId, secret)
  await ada.close()
  assert.ok(homeContains(server.home, id))
  for (const encoding of ['utf8', 'hex', 'base64']) {
    assert.ok(!homeContains(server.home, Buffer.from(secret).subarray(0, 18).toString(encoding)))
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
  const ada = await sdkMember(world, server, 'Ada')
  const sam = await sdkMember(world, server, 'Sam')
  for (const roomId of ['ops', 'dev']) await ada.room(roomId).send(`Earlier in ${roomId}`)
  await ada.flush()
  await sam.offer({ mirror: ['ops'] })
  await ada.room('ops').send('Later in ops')
  await eventually(
    'it has both',
    () => homeContains(world.path('Sam'), 'Earlier in ops') && homeContains(world.path('Sam'), 'Later in ops'),
  )

  await Promise.all([ada.close(), server.stop()])
  assert.deepEqual(messageTexts(await sam.room('ops').getHistory()), ['Earlier in ops', 'Later in ops'])
  assert.ok(!homeContains(world.path('Sam'), 'Earlier in dev'))
})
