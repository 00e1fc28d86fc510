// What was retracted is in no file of any node.

import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { createRequire } from 'node:module'
import { join } from 'node:path'
import { homeContains } from '../support/homes.js'
import { sdkMember, sdkMembers } from '../support/members.js'
import { checkout, installed } from '../support/product.js'
import { scenario } from '../support/scenario.js'
import { eventually } from '../support/wait.js'

/** The index keeps this word as it is, so looking for it finds the index's copy too. */
const WORD = 'quillwort'
const lesson = (bytes) => ({ domain: 'hr', content: `The ${WORD} payroll is late. `.repeat(Math.ceil(bytes / 32)) })

scenario('a retracted entry of any size is soon in no file of its author, a server or a follower', async (world) => {
  const server = await world.server()
  const [ada, bea] = await sdkMembers(world, server, 'ada', 'bea')
  await bea.follow()
  await ada.contribute({ domain: 'hr', content: 'Holidays are booked in January.' })
  const homes = [world.path('ada'), world.path('bea'), server.home]

  for (const bytes of [30, 6000, 60_000]) {
    const { id } = await ada.contribute(lesson(bytes))
    await eventually('all have it', () => homes.every((home) => homeContains(home, WORD)))
    await ada.retract(id)
    await eventually('none has it', () => !homes.some((home) => homeContains(home, WORD)))
  }
  assert.equal((await bea.query({ query: 'holidays' })).results.length, 1)
})

scenario('a command that retracts an entry has erased it when it ends', async (world) => {
  const ada = world.user('Ada')
  const { id } = await ada.json('contribute', '--domain', 'hr', lesson(6000).content)
  assert.equal(homeContains(ada.home, WORD), true)
  const { code, stderr } = await ada.run(['--json', 'retract', id])
  assert.deepEqual({ code, stderr }, { code: 0, stderr: '' })
  assert.equal(homeContains(ada.home, WORD), false)
})

scenario('a program that retracts an entry and closes at once has erased it', async (world) => {
  const ada = await world.open('ada')
  await ada.retract((await ada.contribute(lesson(6000))).id)
  await ada.close()
  assert.equal(homeContains(world.path('ada'), WORD), false)
})

scenario('a server that is killed just after a retraction erases it when it starts again', async (world) => {
  const server = await world.server()
  const ada = await sdkMember(world, server, 'ada')
  await ada.retract((await ada.contribute(lesson(6000))).id)
  await server.stop('SIGKILL')
  await ada.close()

  await server.restart()
  await eventually('it is erased', () => !homeContains(server.home, WORD))
})

scenario('what an earlier release left in free pages is erased on opening', async (world) => {
  execFileSync('tar', ['--no-same-owner', '-xzf', join(checkout, 'tests/stored/format-3.tar.gz'), '-C', world.folder])
  const ada = world.user('Ada')
  const libsql = createRequire(join(installed, 'package.json')).resolve('libsql')
  const leaveRemains = `
    const database = new (require(process.argv[1]))(process.argv[2])
    database.exec("PRAGMA secure_delete = FAST; INSERT INTO kv VALUES (x'ff', '${lesson(20_000).content}')")
    database.exec("PRAGMA wal_checkpoint(TRUNCATE); DELETE FROM kv WHERE key = x'ff'; PRAGMA wal_checkpoint(TRUNCATE)")`
  execFileSync(process.execPath, ['-e', leaveRemains, libsql, join(ada.home, 'mesh.db')])
  assert.equal(homeContains(ada.home, WORD), true)

  await ada.json('status')
  assert.equal(homeContains(ada.home, WORD), false)
})

scenario('a retracted room message is soon in no file', async (world) => {
  const server = await world.server()
  const ada = await sdkMember(world, server, 'ada')
  const room = ada.room('general')
  const id = await room.send('The nasturtium lease ends in May. '.repeat(100))
  const homes = [world.path('ada'), server.home]
  await eventually('the server has it', () => homeContains(server.home, 'nasturtium'))
  await room.retract(id)
  await eventually('none has it', () => !homes.some((home) => homeContains(home, 'nasturtium')))
})
