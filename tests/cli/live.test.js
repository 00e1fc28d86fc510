// The commands for rooms, direct messages, calls, questions and content.

import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { truncateSync } from 'node:fs'
import { buffer } from 'node:stream/consumers'
import { cliMember, provideHang } from '../support/members.js'
import { captureOutput, outputOf } from '../support/processes.js'
import { messageTexts } from '../support/reading.js'
import { scenario } from '../support/scenario.js'
import { eventually } from '../support/wait.js'

/** It tries to clear the screen, reverse the text, and forge the heading of another message. */
const HOSTILE = 'Hi\x1b[2J\u202e\nffffffff  2026-01-01T00:00:00Z  Ada (12D3KooW)'

async function twoMembers(world) {
  const server = await world.server()
  return { server, ada: await cliMember(world, server, 'Ada'), bob: await cliMember(world, server, 'Bob') }
}

async function printed(user, args, input) {
  return outputOf(await user.run(args, { input }))
}

/** Asserts that `HOSTILE` is shown with its control characters written as escapes. */
function assertEscaped(shown) {
  assert.match(shown, /Hi\\u001b\[2J\\u202e/)
  assert.doesNotMatch(shown.replace(/[\r\n]/g, ''), /[\p{Cc}\u202e]/u)
}

scenario('a room is created, written to, followed until Ctrl-C, read and left', async (world) => {
  const { server, ada, bob } = await twoMembers(world)
  const made = await ada.json('room', 'create', '#Ops', '--name', 'Operations')
  assert.deepEqual([made.roomId, made.createdBy, made.joined], ['ops', ada.peerId, true])
  assert.match(await printed(bob, ['room', 'list']), /^ops +persistent +1 present +Operations\n$/)
  const first = await ada.json('room', 'send', 'ops', 'Deploy', 'at', 'noon')

  const [tail, lines] = [bob.spawn('room', 'tail', 'ops'), bob.spawn('--json', 'room', 'tail', 'ops')].map(
    captureOutput,
  )
  await Promise.all([tail.prints(/Following ops/), lines.prints(/Following ops/)])
  await printed(ada, ['room', 'send', 'ops', '--reply-to', first.slice(-8), '-'], `${HOSTILE}\n`)
  const cy = await cliMember(world, server, 'Cy')
  await cy.mesh.room('ops').send('New here')
  await Promise.all([tail.prints(/New here/), lines.prints(/New here/)])
  assert.deepEqual(await Promise.all([tail.stop('SIGINT'), lines.stop('SIGTERM')]), [0, 0])

  assertEscaped(tail.output)
  const headings = tail.output.match(/^\S.*/gm).map((line) => line.replace(/^\w{8} {2}\S+ {2}| \(12D3KooW\w{8}\)/g, ''))
  assert.deepEqual(headings, ['Ada', `Ada, replying to ${first.slice(-8)}`, 'Cy'])
  const history = await bob.json('room', 'history', 'ops')
  assert.deepEqual(messageTexts(history), ['Deploy at noon', HOSTILE, 'New here'])
  assert.deepEqual(lines.output.trim().split('\n').map(JSON.parse), history)
  assert.deepEqual(await bob.json('room', 'history', 'ops', '--limit', '1', '--before', history[2].id), [history[1]])

  assert.equal(await bob.json('room', 'leave', 'ops'), null)
  assert.equal((await bob.mesh.listRooms())[0].joined, false)
  assert.match(await ada.refusal('room', 'send', 'ops', '--reply-to', 'zz', 'Hm'), /"zz" is not the id of one/)
  assert.match(await ada.refusal('room', 'send', 'ops', 'x'.repeat(32_769)), /TOO_LARGE/)
})

scenario('a direct message goes by label or prefix, waits for either end, and never to a guess', async (world) => {
  const { server, ada, bob } = await twoMembers(world)
  await bob.mesh.close()
  assert.equal(await printed(ada, ['dm', 'bob', '-'], HOSTILE), `Sent to Bob (${bob.peerId.slice(0, 16)}).\n`)
  const shown = await printed(bob, ['dm'])
  assert.match(shown, /^\S+ {2}Ada \(\w+\) to Bob \(\w+\)\n {2}Hi.*\n {2}ffffffff/)
  assertEscaped(shown)

  const twin = await cliMember(world, server, 'twin', { label: 'Bob' })
  await eventually('Ada knows both', async () => (await ada.mesh.members()).length === 4)
  const refusal = await ada.refusal('dm', 'Bob', 'Secret')
  assert.ok(refusal.includes(bob.peerId) && refusal.includes(twin.peerId), refusal)
  assert.match(await ada.refusal('dm', 'Nobody', 'Secret'), /no agent has the name or id "Nobody"/)

  await server.stop()
  const queued = await ada.run(['--json', 'dm', twin.peerId.slice(0, 16), 'Later'])
  assert.match(queued.stderr, /It is queued/)
  const [message, ...others] = await ada.json('dm', twin.peerId)
  assert.deepEqual([message.id, message.recipient, others], [JSON.parse(queued.stdout), twin.peerId, []])
})

scenario('agents are found, called, cancelled and asked', async (world) => {
  const { ada, bob } = await twoMembers(world)
  const fail = () => Promise.reject(new Error(HOSTILE))
  await bob.mesh.registerCapability({ name: 'echo', description: HOSTILE, handler: (input) => input })
  await bob.mesh.registerCapability({ name: 'fail', handler: fail })
  const signals = await provideHang(bob.mesh)
  await bob.mesh.onAsk((question, { topic }) => ({ response: `${HOSTILE} ${question}`, evidence: [topic] }))

  assert.match(await printed(ada, ['agents']), new RegExp(`^${bob.peerId.slice(0, 16)} +Bob .* echo, fail, hang$`, 'm'))
  assert.deepEqual(await ada.json('agents', '--capability', 'echo'), [await ada.mesh.findAgent(bob.peerId)])
  assertEscaped(await printed(ada, ['agents', 'Bob']))

  assert.deepEqual(await ada.json('call', 'Bob', 'echo', '{"n":[1]}'), { n: [1] })
  assertEscaped(await printed(ada, ['call', 'Bob', 'echo', '-'], HOSTILE))
  assertEscaped(await ada.refusal('call', 'Bob', 'fail'))
  for (const [args, cause] of [
    [['echo', '{n:1}'], /the input is not JSON/],
    [['echo', '[12345678901234567890]'], /would be rounded/],
    [['missing'], /UNKNOWN_CAPABILITY/],
    [['hang', '--timeout', 'soon'], /such as 500ms/],
  ]) {
    assert.match(await ada.refusal('call', 'Bob', ...args), cause)
  }
  const call = ada.spawn('call', 'Bob', 'hang')
  await eventually('the handler runs', () => signals.length === 1)
  assert.deepEqual([await call.stop('SIGINT'), /CANCELLED/.test(call.log)], [1, true])
  await eventually('the handler is aborted', () => signals[0].aborted)
  assert.match(await ada.refusal('call', 'Bob', 'hang', '--timeout', '100ms'), /100 ms.*TIMEOUT/)

  const answers = await printed(ada, ['ask', '--limit', '1', '--timeout', '30', '--topic', 'git', 'Why', 'rebase?'])
  assert.match(answers, /^Bob \(.*trust 1, confidence 0.5\n.*\n.* Why rebase\?\n {2}evidence: git\n$/)
  assertEscaped(answers)
})

scenario('content goes in by file or pipe, and comes out whole, safely, or as far as it is read', async (world) => {
  const { ada, bob } = await twoMembers(world)
  const bytes = randomBytes(700_000)
  const put = await ada.runOnTerminal(['put', world.file('noise', bytes), '--min-pinners', '1'])
  assert.match(put.stdout, /█ 700 kB\/700 kB.*Stored 700\.\d kB, on 1 server/s)
  const [cid] = put.stdout.match(/bafy\w+/)
  assert.deepEqual(
    (await ada.json('pins')).map((pin) => [pin.cid, pin.minPinners]),
    [[cid, 1]],
  )
  assert.equal(await printed(ada, ['put', '-'], bytes), `${cid}\n`)

  assert.ok(bytes.equals(await buffer(bob.spawn('cat', cid).stdout)))
  assert.ok(bytes.equals(await buffer(ada.spawn('cat', cid.slice(0, 14)).stdout)))
  const cut = bob.spawn('cat', cid)
  await once(cut.stdout, 'readable')
  cut.stdout.destroy()
  assert.equal(await cut.ended, 0, cut.log)
  const binary = await bob.runOnTerminal(['cat', cid])
  assert.equal(binary.code, 1)
  assert.match(binary.stdout, /^nocturne-mesh: this is not UTF-8 text/)
  assertEscaped((await bob.runOnTerminal(['cat', await ada.mesh.store(HOSTILE)])).stdout)

  const saved = Buffer.from('\ufeff{ "b": 9007199254740993,\r\n "a": "é" }\r\n', 'utf16le')
  const document = await ada.json('put', '--dag-json', world.file('windows.json', saved))
  assert.equal(await printed(bob, ['cat', document]), '{"a":"é","b":9007199254740993}')

  assert.equal(await printed(ada, ['unpin', cid.slice(0, 20)]), `Unpinned ${cid}.\n`)
  truncateSync(world.file('huge', ''), 2 ** 32 + 1)
  for (const [args, cause] of [
    [['unpin', cid], /not the CID of one pin/],
    [['put', world.folder], /it is a folder/],
    [['put', world.path('huge')], /over 4 GiB/],
    [['cat', 'nonsense'], /CID/],
  ]) {
    assert.match(await ada.refusal(...args), cause)
  }

  const offered = await bob.json('offer', '--storage', '2MB', '--mirror', 'ops,dev', '--relay')
  assert.deepEqual([offered.storage, offered.mirror], [2_000_000, ['ops', 'dev']])
  assert.match(await printed(bob, ['offer', '--storage', '0', '--no-mirror', '--no-relay']), /none offered.*no room/s)
})
