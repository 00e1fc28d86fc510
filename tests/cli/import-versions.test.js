// An import keeps what its source knows of dates, corrections and retractions.

import assert from 'node:assert/strict'
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { filesIn, privateHome } from '../support/imports.js'
import { jsonLines } from '../support/notes.js'
import { foundContents } from '../support/reading.js'
import { scenario } from '../support/scenario.js'

/** Maps the content of each entry to the time of its creation. */
async function datesOf({ mesh }) {
  const dates = {}
  for await (const { content, createdAt } of mesh.export({ as: 'entries' })) {
    dates[content] = new Date(createdAt).toJSON()
  }
  return dates
}

/** Rewrites an export as the first release wrote it, with no id and no date. */
function removeIdsAndDates(root) {
  for (const path of filesIn(root).map((path) => join(root, path))) {
    writeFileSync(path, readFileSync(path, 'utf8').replace(/^(id|created): .*\n/gm, ''))
  }
}

scenario('a corrected entry stays corrected in a new home, from either format', async (world) => {
  const ada = await privateHome(world)
  let supersedes
  for (const domain of ['c', 'b', 'd', 'a']) {
    supersedes = (await ada.mesh.contribute({ domain, content: `The port is ${domain}.`, supersedes })).id
  }
  await ada.json('export', '--out', world.path('all.jsonl'))
  for (const name of ['notes', 'early']) await ada.json('export', '--format', 'markdown', '--out', world.path(name))
  removeIdsAndDates(world.path('early'))

  for (const name of ['all.jsonl', 'notes', 'early']) {
    const home = await privateHome(world, `from ${name}`)
    assert.equal((await home.import(world.path(name))).imported, 4)
    assert.deepEqual(await foundContents(home.mesh, 'port'), ['The port is a.'], name)
    if (name !== 'early') assert.deepEqual(await datesOf(home), await datesOf(ada))
    assert.equal((await ada.import(world.path(name))).duplicates, 4, name)
  }
})

scenario("another tool's ids link a correction within its own file, and no further", async (world) => {
  const ada = await privateHome(world)
  await ada.import(
    world.file('a.csv', 'id,content,supersedes\n3,Limit is three,2\n2,Limit is two,1\n1,Limit is one,\n'),
  )
  await ada.import(world.file('b.csv', 'id,content,supersedes\n3,Limit of b,\n4,New limit of b,3\n'))
  const notes = { 'a new.md': '---\nsupersedes: "[[Old]]"\n---\nNew limit of c', 'old.md': 'Limit of c' }
  await ada.import(world.makeFolder('notes', notes))
  assert.deepEqual(await foundContents(ada.mesh, 'limit'), ['Limit is three', 'New limit of b', 'New limit of c'])
})

scenario('no export brings back what was retracted', async (world) => {
  const ada = await privateHome(world)
  const { id } = await ada.mesh.contribute({ domain: 'a', content: 'A wrong lesson' })
  const exportTo = async (name) => {
    await ada.json('export', '--out', world.path(name))
    await ada.json('export', '--format', 'markdown', '--out', world.path('notes'))
  }
  await exportTo('before.jsonl')
  await ada.mesh.retract(id)
  // The second of these replaces a file that starts with a retraction.
  await exportTo('after.jsonl')
  await exportTo('after.jsonl')

  const key = ['--key', join(ada.home, 'agent.key')]
  for (const order of [
    ['before.jsonl', 'after.jsonl'],
    ['after.jsonl', 'before.jsonl'],
  ]) {
    const restored = world.user(`first ${order[0]}`)
    for (const name of order) await restored.json(...key, 'import', world.path(name))
    assert.deepEqual((await restored.json(...key, 'query', 'lesson')).results, [])
  }
  const bob = await privateHome(world, 'Bob')
  assert.match((await bob.import(world.path('notes'))).stderr, /Skipped as discarded \(retracted\)/)
  assert.deepEqual(await bob.entries(), [])
})

scenario('importing a changed note or row names the earlier version that still stands', async (world) => {
  const ada = await privateHome(world)
  const sources = (days) => [
    world.makeFolder('notes', { 'backups.md': `Notes say ${days} days.`, 'same.md': 'Unchanged' }),
    world.file('ids.jsonl', jsonLines([{ id: 7, content: `Ids say ${days} days.` }])),
    world.file('titles.csv', `title,content\nBackups,Titles say ${days} days.\nBackups,Another row\n`),
  ]
  for (const path of sources('seven')) assert.deepEqual((await ada.import(path)).outdated, [])
  for (const path of sources('thirty')) {
    const { outdated, stderr } = await ada.import(path)
    assert.equal(outdated.length, 1, path)
    assert.match((await ada.mesh.get(outdated[0].id)).content, /seven/)
    assert.match(stderr, new RegExp(`earlier version still stands as ${outdated[0].id.slice(0, 12)}`))
    await ada.mesh.retract(outdated[0].id)
    assert.deepEqual((await ada.import(path)).outdated, [])
  }
})

scenario(
  'importing a note or row that is now discarded or ignored names its entry, which still stands',
  async (world) => {
    const ada = await privateHome(world)
    const root = world.makeFolder('notes', { 'a.md': 'First', 'b.md': 'Second' })
    const file = world.file('in.csv', 'id,content,deleted\n1,Third,\n')
    for (const path of [root, file]) await ada.import(path)
    world.makeFolder('notes', { 'a.md': '---\nstatus: superseded\n---\nFirst', '.gitignore': 'b.md' })
    world.file('in.csv', 'id,content,deleted\n1,Third,yes\n')
    const outdated = [...(await ada.import(root)).outdated, ...(await ada.import(file)).outdated]
    const standing = await Promise.all(outdated.map(async ({ id }) => (await ada.mesh.get(id)).content))
    assert.deepEqual([standing, (await ada.entries()).length], [['First', 'Second', 'Third'], 3])
  },
)

scenario('an entry has the date that its source gives, however that is written', async (world) => {
  const ada = await privateHome(world)
  const afternoon = [
    { created_at: '2023-02-13T16:00:00Z' },
    { createdAt: '2023-02-13T17:00:00.000+01:00' },
    { Date: '2023-02-13 08:00:00-08' },
    { timestamp: 1676304000 },
    { created_at_epoch: '1676304000000' },
    { createdTimestampUsec: 1676304000000000 },
    { 'Created time': 'February 13, 2023 4:00 PM' },
    { date: 'Mon, 13 Feb 2023 16:00:00 GMT' },
    { date: '13.02.2023 16:00' },
    { date: '2/13/23 4:00:00 PM' },
    { date: '20230213T160000Z' },
    { updated_at: '2024-01-01', created: '2023/02/13 16:00' },
    { created_at: 'None', metadata: { created_at: '2023-02-13T16:00' } },
  ]
  await ada.import(world.file('in.jsonl', jsonLines(afternoon.map((row, n) => ({ ...row, content: `${n}` })))))
  assert.deepEqual(await datesOf(ada), { ...afternoon.map(() => '2023-02-13T16:00:00.000Z') })

  const bob = await privateHome(world, 'Bob')
  const notes = { 'a.md': '---\ndate: 2023-02-13\n---\na', '2023-02-13-b.md': 'b', 'c.md': 'Date: 13 February 2023' }
  await bob.import(world.makeFolder('notes', notes))
  await bob.import(world.file('in.csv', 'content,created\nd,44970\n'))
  assert.deepEqual(Object.values(await datesOf(bob)), Array(4).fill('2023-02-13T00:00:00.000Z'))
})

scenario(
  'a date with two readings is refused until its order is given, and one with none is reported',
  async (world) => {
    const ada = await privateHome(world)
    const file = world.file('in.csv', 'content,date\na,03/04/2021\nb,last spring\n')
    const { rejected, stderr } = await ada.import(file)
    assert.deepEqual(
      rejected.map(({ line }) => line),
      [2],
    )
    assert.match(stderr, /Dated at the import, since "date" is no date.*: line 3\..*"03\/04\/2021".*--date-order/s)
    await ada.import([file, '--date-order', 'dmy'])
    assert.equal((await datesOf(ada)).a, '2021-04-03T00:00:00.000Z')
  },
)

scenario('no value, a list and a boolean mean the same in the spelling of any language', async (world) => {
  const ada = await privateHome(world)
  const fields = [
    'domain',
    'title',
    'tags',
    'sources',
    'type',
    'confidence',
    'ttl',
    'expires',
    'visibility',
    'supersedes',
  ]
  const words = ['null', 'None', 'undefined', 'NaN', '[]']
  const rows = words.map((content) => ({ ...Object.fromEntries(fields.map((name) => [name, content])), content }))
  const lists = ["['a', 'b']", '[a, b]', "('a', 'b')"].map((tags, n) => ({ content: `${n}`, tags }))
  assert.deepEqual((await ada.import(world.file('in.jsonl', jsonLines([...rows, ...lists])))).rejected, [])
  assert.deepEqual(await ada.entries(), [
    ...lists.map(({ content }) => ({ domain: 'general', content, tags: ['a', 'b'] })),
    ...words.toSorted().map((content) => ({ domain: 'general', content })),
  ])
})
