// `import` of JSON, and who can read what it stores.

import assert from 'node:assert/strict'
import { join } from 'node:path'
import { Client } from '@modelcontextprotocol/sdk/client/index.js'
import { StdioClientTransport } from '@modelcontextprotocol/sdk/client/stdio.js'
import { homeContains } from '../support/homes.js'
import { draftsOf, importCounts, privateHome } from '../support/imports.js'
import { cliMember } from '../support/members.js'
import { jsonLines } from '../support/notes.js'
import { checkout } from '../support/product.js'
import { scenario } from '../support/scenario.js'
import { eventually } from '../support/wait.js'

const ROWS = [
  { domain: 'café', title: 'Crème', content: '1 Ünïcödé "{[ 数据 😀\n\n    indented' },
  { domain: 'git', content: '2', tags: ['a', 'b'], confidence: 0.25 },
]

scenario('JSON gives the same entries however it was saved', async (world) => {
  const ada = await privateHome(world)
  const clean = jsonLines(ROWS)
  const indented = JSON.stringify(ROWS, null, 2)
  await ada.import(
    world.file('typed.jsonl', jsonLines([ROWS[0], { Topic: 'git', Text: '2', tags: 'a; b', confidence: '0,25' }])),
  )
  assert.deepEqual(await ada.entries(), ROWS)
  for (const contents of [
    `\ufeff${clean.replaceAll('\n', '\r\n')}`,
    `\n  \n${clean.replace('\n', '\n\n\ufeff').trimEnd()}`,
    Buffer.from(`\ufeff${clean}`, 'utf16le'),
    Buffer.from(JSON.stringify(ROWS), 'utf16le').swap16(),
    `// Saved by hand\n${indented.replace(/\n]$/, ',\n]')}`,
    `${'// a note \r\n'.repeat(60)}${clean}`,
    JSON.stringify({ version: 1, entries: ROWS }, null, '\t'),
  ]) {
    assert.deepEqual(importCounts(await ada.json('import', world.file('saved.txt', contents))), {
      imported: 0,
      duplicates: 2,
      rejected: [],
    })
  }
})

scenario('an import keeps the good lines and names each bad one', async (world) => {
  const huge = { domain: 'a', content: 'x'.repeat(3_000_000) }
  const file = world.file(
    'mixed.jsonl',
    `\n{"domain": "cut\n${jsonLines([ROWS[0], { content: 'b' }, huge, [], ROWS[1]])}oops\n`,
  )
  const { code, stdout, stderr } = await world.user('Ada').run(['import', file])
  assert.deepEqual([code, stdout], [1, 'Imported 2 entries; 0 already there, 5 rejected.\n'])
  assert.match(
    stderr.replaceAll(`${file}, `, ''),
    /\nline 2: not one whole JSON.*\nline 4: missing field `domain`.*\nline 5: .*shorten.*\nline 6: .*object.*\nline 8: /,
  )
})

scenario('many lines of comment with no JSON below them are refused at once', async (world) => {
  const file = world.file('notes.txt', '// a remark \n'.repeat(60))
  assert.match(await world.user('Ada').refusal('import', file), /is not JSON, Markdown, or a table/)
})

scenario('a damaged array keeps its whole items', async (world) => {
  const items = [1, 2, 3, 4].map((n) => ({ content: `${n}`, tags: ['a'] }))
  const damaged = JSON.stringify(items, null, 2).replace('"2"', '"2').slice(0, -12)
  const ada = await privateHome(world)
  const { rejected } = await ada.import([world.file('cut.json', damaged), '--domain', 'Mine'])
  assert.deepEqual(
    rejected.map((row) => row.line),
    [8, 20, 23],
  )
  assert.deepEqual(
    await ada.entries(),
    [items[0], items[2]].map((item) => ({ ...item, domain: 'mine' })),
  )
})

scenario(
  "every observation and relation in server-memory's own file arrives, and later only what is new",
  async (world) => {
    const ada = await privateHome(world)
    const file = world.path('memory.json')
    const client = new Client({ name: 'test', version: '1' })
    const server = join(checkout, 'node_modules/@modelcontextprotocol/server-memory/dist/index.js')
    await client.connect(
      new StdioClientTransport({
        command: process.execPath,
        args: [server],
        env: { MEMORY_FILE_PATH: file },
        stderr: 'ignore',
      }),
    )
    world.defer(() => client.close())
    const call = (name, input) => client.callTool({ name, arguments: input })
    const entities = [
      { name: 'Zoë', entityType: 'person', observations: ['Likes tea', 'Works\nlate'] },
      { name: 'Acme', entityType: 'company', observations: [] },
    ]
    await call('create_entities', { entities })
    await call('create_relations', { relations: [{ from: 'Zoë', to: 'Acme', relationType: 'works_at' }] })

    await ada.import(file)
    const entry = (title, content, tag) => ({ domain: 'general', title, content, tags: [tag] })
    assert.deepEqual(await ada.entries(), [
      entry('Acme', 'Acme (company)', 'company'),
      entry('Zoë', 'Likes tea', 'person'),
      entry('Zoë', 'Works\nlate', 'person'),
      entry('Zoë', 'Zoë works_at Acme', 'relation'),
    ])
    await call('add_observations', { observations: [{ entityName: 'Zoë', contents: ['Rides a bike'] }] })
    assert.deepEqual(importCounts(await ada.json('import', file)), { imported: 1, duplicates: 4, rejected: [] })
    const { content } = await call('read_graph', {})
    assert.equal((await ada.import('-', { input: content[0].text })).duplicates, 5)
  },
)

scenario('an import that was killed is finished by running it again', async (world) => {
  const TOTAL = 3000
  const rows = Array.from({ length: TOTAL }, (_, n) => `bulk,Lesson number ${n}.\n`)
  const ada = world.user('Ada')
  const file = world.file('bulk.csv', `domain,content\n${rows.join('')}`)
  await ada.json('status')
  const child = ada.spawn('import', file)
  await eventually('a second batch is being stored', () => homeContains(ada.home, 'Lesson number 400.'))
  await child.stop('SIGKILL')

  const { imported, duplicates, rejected } = await ada.json('import', file)
  assert.deepEqual([imported + duplicates, duplicates > 0, rejected], [TOTAL, true, []])
  const contents = (await ada.json('export')).map((record) => record.lesson.content)
  assert.deepEqual([contents.length, new Set(contents).size], [TOTAL, TOTAL])
})

const MIXED = 'domain,content,visibility,draft\na,1,,\na,2,Public,\na,3,private,\na,4,,yes\n'

scenario('a dry run says who would be able to read an import, and stores nothing', async (world) => {
  const ada = await cliMember(world, await world.server(), 'Ada')
  const file = world.file('in.csv', MIXED)
  const { stdout, stderr } = await ada.run(['import', '--dry-run', file])
  assert.match(stderr, /^2 entries will be public, for every member.*\n2 entries will be private/m)
  assert.match(stdout, /^Would import 4 entries; 0 already there, 0 rejected/)
  assert.deepEqual(await draftsOf(ada.mesh), [])
  assert.match((await world.user('Bob').run(['import', '--dry-run', file])).stderr, /private.*in no mesh/)
})

scenario('--visibility is the default and the ceiling, and widens no row', async (world) => {
  const ada = await cliMember(world, await world.server(), 'Ada')
  const { stderr } = await ada.run(['import', '--visibility', 'Unlisted', world.file('in.csv', MIXED)])
  assert.match(stderr, /^2 entries are unlisted.*\n2 entries are private/m)
  assert.deepEqual(
    (await draftsOf(ada.mesh)).map((entry) => entry.visibility ?? 'private'),
    ['unlisted', 'unlisted', 'private', 'private'],
  )
})

scenario('whatever a file says to keep a row back does so', async (world) => {
  const ada = await cliMember(world, await world.server(), 'Ada')
  const rows = [
    { content: '1', private: '', confidential: 'yes' },
    { content: '2', private: 'no', confidential: 'yes' },
    { content: '3', visibility: '', access: 'private' },
    { content: '4', visibility: 'public', privacy: 'unlisted' },
    { content: '5', visibility: 'public', access: 'my team' },
    { privateNotes: [{ content: '6' }], public: [{ content: '7' }] },
  ]
  const { stdout } = await ada.run(['--json', 'import', '--yes', world.file('in.jsonl', jsonLines(rows))])
  assert.deepEqual(
    JSON.parse(stdout).rejected.map((row) => row.line),
    [5, 6],
  )
  const cell = '8\n| Name | Type | Description | Source |\n| a | observation | b | c |\n'
  await ada.json('import', '--yes', world.file('in.csv', `title,content,visibility\nAPI,"${cell}",private\n`))
  assert.deepEqual(
    (await draftsOf(ada.mesh)).map((entry) => `${entry.content[0]} ${entry.visibility ?? 'private'}`),
    ['1 private', '2 private', '3 private', '4 unlisted', '7 public', '8 private'],
  )
})

scenario('a row with a credential is shared only with --allow-secrets', async (world) => {
  const ada = await cliMember(world, await world.server(), 'Ada')
  const token = ['ghp', 'R8x2Kq7LmZ4vT9bN3cW6yH1dF5gJ0sPaE7uQ'].join('_')
  const file = world.file('in.csv', `domain,content\na,Log in with ${token}\na,Rotate it\n`)
  const { stdout, stderr } = await ada.run(['--json', 'import', '--yes', file])
  assert.deepEqual(
    JSON.parse(stdout).rejected.map((row) => [row.line, row.code]),
    [[2, 'SECRET_FOUND']],
  )
  assert.equal((stdout + stderr).includes(token), false)
  assert.deepEqual(importCounts(await ada.json('import', '--yes', '--allow-secrets', file)), {
    imported: 1,
    duplicates: 1,
    rejected: [],
  })
})
