// A server that is put back from an old copy gets what it lost from its members.

import assert from 'node:assert/strict'
import { backUpHome } from '../support/homes.js'
import { sdkMember } from '../support/members.js'
import { jsonLines, loadNotes } from '../support/notes.js'
import { scenario } from '../support/scenario.js'

/** Pages through all the lessons that a member can find. */
async function allLessons(mesh) {
  const entries = []
  let cursor
  do {
    const page = await mesh.query({ limit: 100, cursor })
    entries.push(...page.results)
    cursor = page.cursor
  } while (cursor)
  return entries
}

function contents(entries) {
  return entries.map((entry) => entry.content).sort()
}

scenario('the only server is put back from an old copy, and its authors restore it by connecting', async (world, t) => {
  const { rows } = loadNotes(world, t)
  const third = Math.floor(rows.length / 3)
  const importRows = (member, from, to) =>
    member.json('import', '--visibility', 'public', world.file(`${from}.jsonl`, jsonLines(rows.slice(from, to))))

  let server = await world.server()
  const ada = await server.member('Ada')
  await importRows(ada, 0, third)
  await server.stop('SIGTERM')
  const restoreBackup = backUpHome(server)
  server = await server.restart()

  // The copy has every lesson that Ada retracts, and knows nothing of Bob.
  const author = await world.open('Ada')
  const retracted = (await allLessons(author)).filter((_, place) => place % 25 === 0)
  for (const { id } of retracted) await author.retract(id)
  await author.close()
  await importRows(ada, third, 2 * third)
  const bob = await server.member('Bob')
  await importRows(bob, 2 * third, rows.length)

  await server.stop('SIGKILL')
  restoreBackup()
  server = await server.restart()
  const newcomer = await sdkMember(world, server, 'Cyd')
  assert.equal((await allLessons(newcomer)).length, third)

  // Each author only runs one command, which has nothing to do with the loss.
  const began = performance.now()
  await Promise.all([ada.json('status'), bob.json('status')])
  const found = await allLessons(newcomer)
  const seconds = ((performance.now() - began) / 1000).toFixed(1)
  t.diagnostic(`${rows.length - third} lessons and ${retracted.length} retractions were back after ${seconds} s`)

  assert.equal(found.length, rows.length - retracted.length)
  const gone = new Set(contents(retracted))
  assert.deepEqual(contents(found), contents(rows.filter((row) => !gone.has(row.content))))
})
