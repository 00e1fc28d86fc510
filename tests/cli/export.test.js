// `export` writes JSON Lines or Markdown that `import` reads back without loss.

import assert from 'node:assert/strict'
import { mkdirSync, readdirSync, readFileSync, rmSync, statSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { draftsOf, filesIn, importCounts, privateHome } from '../support/imports.js'
import { cliMember } from '../support/members.js'
import { seededText } from '../support/random.js'
import { scenario } from '../support/scenario.js'

const ROWS = [
  { domain: 'café', title: 'Crème', content: 'Ünïcödé 数据 😀\u2028\n\n    indented', confidence: 1e-7 },
  { domain: 'go/maps', content: 'Second', tags: ['a'], sources: ['https://example.com/a,b'], type: 'synthesis' },
]

const toMarkdown = (user, path) => user.json('export', '--format', 'markdown', '--out', path)

scenario('an export restores exactly under the same key, and as private copies under another', async (world) => {
  const ada = await privateHome(world)
  const restored = world.user('restored')
  const other = await privateHome(world, 'other')
  await ada.mesh.import(ROWS)
  const { stdout: backup } = await ada.run(['export'])

  const key = ['--key', join(ada.home, 'agent.key')]
  await restored.run([...key, 'import', '-'], { input: backup })
  assert.equal((await restored.run([...key, 'export'])).stdout, backup)

  const file = world.path('new földer/backup.jsonl')
  assert.deepEqual(await ada.json('export', '--out', '~/new földer/backup.jsonl'), {
    exported: 2,
    otherRecords: 0,
    path: file,
  })
  assert.deepEqual([readFileSync(file, 'utf8'), statSync(file).mode & 0o777], [backup, 0o600])
  assert.deepEqual([(await other.import(file)).imported, (await other.import(file)).duplicates], [2, 2])
  assert.deepEqual(await other.entries(), await ada.entries())
})

scenario('--out replaces an earlier export, and no other file', async (world) => {
  const ada = await privateHome(world)
  for (const row of ROWS) {
    await ada.mesh.contribute(row)
    await ada.json('export', '--out', world.path('backup.jsonl'))
  }
  assert.equal((await ada.import(world.path('backup.jsonl'))).duplicates, 2)
  assert.match(await ada.refusal('export', '--out', world.file('thesis.txt', 'Mine')), /is no earlier export/)
  assert.equal(readFileSync(world.path('thesis.txt'), 'utf8'), 'Mine')
  assert.match(await ada.refusal('export', '--format', 'markdown'), /--out/)
})

scenario("in a mesh, both formats keep another member's entries signed by that member", async (world) => {
  const server = await world.server()
  const ada = await cliMember(world, server, 'Ada')
  const bob = await cliMember(world, server, 'Bob')
  const cyd = await cliMember(world, server, 'Cyd')
  await ada.mesh.import(ROWS)
  await ada.mesh.flush()
  const { stdout: backup } = await ada.run(['export'])
  await bob.run(['import', '--yes', '-'], { input: backup })
  assert.equal((await bob.run(['export'])).stdout, backup)

  const root = world.path('notes')
  await toMarkdown(bob, root)
  assert.deepEqual(importCounts(await bob.json('import', '--yes', root)), { imported: 0, duplicates: 2, rejected: [] })
  await cyd.json('import', '--yes', root)
  assert.equal((await cyd.run(['export'])).stdout, backup)

  const [first, second] = filesIn(root).map((path) => join(root, path))
  writeFileSync(first, `${readFileSync(first)}More.\n`)
  writeFileSync(second, `${readFileSync(second)}`.replace('---\n', '---\nvisibility: private\n'))
  assert.match(
    (await cyd.run(['import', '--yes', root])).stderr,
    /Edited since.*\n1 entry is public.*\n1 entry is private/s,
  )
  assert.equal((await draftsOf(cyd.mesh)).length, 4)
})

scenario('a note reads as a person would write it, and comes back as a duplicate', async (world) => {
  const ada = await privateHome(world)
  const root = world.path('notes')
  const { id } = await ada.mesh.contribute({
    domain: 'Go/Maps',
    title: 'Nil maps',
    content: 'They panic.',
    tags: ['go'],
  })
  await toMarkdown(ada, root)
  const [path] = filesIn(root)
  assert.equal(path, `go/maps/nil-maps-${id.slice(0, 8)}.md`)
  const created = new Date((await ada.mesh.get(id)).createdAt).toJSON()
  const matter = `domain: go/maps\ntags:\n  - go\nvisibility: private\ncreated: ${created}\nid: ${id}\n`
  const note = `---\n${matter}---\n\n# Nil maps\n\nThey panic.\n`
  assert.equal(readFileSync(join(root, path), 'utf8'), note)

  await ada.mesh.contribute({
    domain: 'go/maps',
    content: 'On write.',
    type: 'correction',
    supersedes: id,
    ttl: 86_400,
  })
  await toMarkdown(ada, root)
  assert.deepEqual(importCounts(await ada.json('import', root)), { imported: 0, duplicates: 2, rejected: [] })
})

scenario('no domain or title leads out of the folder, or onto a file that is there', async (world) => {
  const ada = await privateHome(world)
  const root = world.path('deep/notes')
  const outside = world.path('outside')
  const names = [
    '../../up',
    '..',
    '/etc/x',
    '..\\..\\up',
    'C:\\x',
    'con',
    'NUL.txt',
    'com¹',
    '.git',
    'a. ',
    'node_modules',
    '😀',
    'linked',
    'taken',
    'Same',
    'same',
    '数'.repeat(42),
  ]
  await ada.mesh.import(names.map((name, n) => ({ domain: name, title: name, content: `${n}` })))
  for (const path of [root, outside]) mkdirSync(path, { recursive: true })
  symlinkSync(outside, join(root, 'linked'))
  writeFileSync(join(root, 'taken'), 'Mine')

  await toMarkdown(ada, root)
  const notes = filesIn(root).filter((path) => path !== 'taken')
  assert.equal(new Set(notes.map((path) => path.toLowerCase())).size, names.length)
  for (const part of notes.flatMap((path) => path.split('/'))) {
    assert.doesNotMatch(part, /^\.|[\\:<>"|?*]|[. ]$|^(con|nul|com¹)(\.|$)/i)
  }
  assert.equal((await ada.import(root)).duplicates, names.length)

  const [edited, linked] = notes.map((path) => join(root, path))
  writeFileSync(edited, 'Mine')
  rmSync(linked)
  symlinkSync(join(outside, 'new.md'), linked)
  await toMarkdown(ada, root)
  assert.equal(filesIn(root).length, names.length + 2)
  assert.deepEqual(
    [edited, join(root, 'taken')].map((path) => readFileSync(path, 'utf8')),
    ['Mine', 'Mine'],
  )
  assert.deepEqual([readdirSync(outside), readdirSync(world.path('deep'))], [[], ['notes']])
})

scenario('any entry survives Markdown byte for byte', async (world) => {
  const pieces = [
    '\n',
    '\n',
    '\r\n',
    '\r',
    ' ',
    '\t',
    '# ',
    ' #',
    '---',
    '...',
    '===',
    '```',
    '~~~',
    ': ',
    '"',
    "'",
    '\\',
    '[',
    '{"',
    '*',
    '~',
    'null',
    '1.0',
    'title: x',
    '%%',
    '<!--',
    '-->',
    'status:: deleted',
    'é',
    '😀',
    '\u2028',
    '\u00a0',
  ]
  const ada = await privateHome(world)
  const bob = await privateHome(world, 'Bob')
  const text = seededText(1, pieces)
  const { imported } = await ada.mesh.import(
    Array.from({ length: 400 }, (_, n) => ({
      domain: `d${text(2)}`,
      title: text(3),
      content: `${text(5)}<${n}>${text(5)}`,
      tags: [text(2)],
      sources: [text(3)],
    })),
  )
  assert.equal(imported, 400)
  await toMarkdown(ada, world.path('notes'))
  assert.deepEqual(importCounts(await ada.json('import', world.path('notes'))), {
    imported: 0,
    duplicates: 400,
    rejected: [],
  })
  await bob.import(world.path('notes'))
  assert.deepEqual(await bob.entries(), await ada.entries())
})
