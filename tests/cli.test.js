import assert from 'node:assert/strict'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { jsonLines } from './support/notes.js'
import { checkout, project } from './support/product.js'
import { scenario } from './support/world.js'

const ROWS = [
  { domain: 'café', title: 'Crème', content: 'Ünïcödé 数据 😀\n\n    indented' },
  { domain: 'git', content: 'Second', tags: ['a'] },
]

scenario('people get short ids that work, and text that cannot drive their terminal', async (world) => {
  const ada = world.user('Ada')
  const content = 'Clear \u001b[2Jthe \u009b31mscreen\rnow \u202edesrever'
  const { stdout } = await ada.run(['contribute', '--domain', 'Term', '--title', content, '-'], { input: content })
  const [, short] = stdout.match(/^Recorded ([0-9a-f]{16}) \(private/)

  for (const args of [['get', short], ['query', 'clearing'], ['export'], ['--json', 'get', short]]) {
    const shown = (await ada.run(args)).stdout
    assert.match(shown, /Clear \\u001b\[2Jthe/)
    assert.doesNotMatch(shown.replaceAll('\n', ''), /[\p{Cc}\u202e]/u)
  }
  assert.equal((await ada.json('get', short)).content, content)
  assert.match((await ada.run(['retract', short.slice(0, 4)])).stdout, /^Retracted/)
  assert.equal(await ada.json('get', short), null)
  assert.match(await ada.refusal('get', short), /UNKNOWN_LESSON/)
})

scenario('a mistake on the command line gets its cause and a failing exit', async (world) => {
  for (const [args, cause] of [
    [['qeury', 'x'], /unknown command 'qeury'/],
    [['contribute', 'text'], /--domain/],
    [['contribute', '--domain', 'a', '--visibility', 'secret', 'b'], /visibility.*private.*unlisted.*public/],
    [['query', '--limit', 'all'], /--limit.*must be a number/],
    [['query', '--limit', '101'], /limit must be from 1 to 100/],
    [['publish', 'abc'], /in no mesh/],
    [['import', 'missing.jsonl'], /could not read missing.jsonl/],
    [['--bootstrap', 'not an address', 'status'], /is not an address/],
    [['--home', world.file('file', ''), 'status'], /could not use .* as the home/],
  ]) {
    assert.match(await world.user('Ada').refusal(...args), cause)
  }
})

scenario('an import file gives the same entries however it was saved', async (world) => {
  const [ada, clean] = [world.user('Ada'), jsonLines(ROWS)]
  assert.equal((await ada.json('import', world.file('clean.jsonl', clean))).imported, 2)
  for (const contents of [
    `\ufeff${clean.replaceAll('\n', '\r\n')}`,
    `\n  \n${clean.replace('\n', '\n\n\ufeff').trimEnd()}`,
    Buffer.from(`\ufeff${clean}`, 'utf16le'),
    Buffer.from(clean, 'utf16le').swap16(),
  ]) {
    assert.deepEqual(await ada.json('import', world.file('saved.jsonl', contents)), {
      imported: 0,
      duplicates: 2,
      rejected: [],
    })
  }
  const legacy = world.file('legacy.jsonl', Buffer.from(jsonLines([ROWS[1], ROWS[0]]), 'latin1'))
  assert.match(await ada.refusal('import', legacy), /line 2 of .* is not UTF-8/)
})

scenario('an import keeps the good lines and names each bad one', async (world) => {
  const huge = { domain: 'a', content: 'x'.repeat(3_000_000) }
  const file = world.file(
    'mixed.jsonl',
    `\n{"domain": "cut\n${jsonLines([ROWS[0], { content: 'b' }, huge, [], ROWS[1]])}`,
  )
  const { code, stdout, stderr } = await world.user('Ada').run(['import', file])
  assert.deepEqual([code, stdout], [1, 'Imported 2 entries; 0 already there, 4 rejected.\n'])
  assert.match(
    stderr,
    /^line 2: not one whole JSON.*\nline 4: missing field `domain`\nline 5: .*shorten.*\nline 6: .*object/,
  )
})

scenario('an export restores exactly under the same key, and as private copies under another', async (world) => {
  const [ada, restored, other] = [world.user('Ada'), world.user('restored'), world.user('other')]
  await ada.json('import', world.file('in.jsonl', jsonLines(ROWS)))
  const { stdout: backup } = await ada.run(['export'])

  const key = ['--key', join(ada.home, 'agent.key')]
  await restored.run([...key, 'import', '-'], { input: backup })
  assert.equal((await restored.run([...key, 'export'])).stdout, backup)

  const file = world.file('backup.jsonl', backup)
  assert.deepEqual([(await other.json('import', file)).imported, (await other.json('import', file)).duplicates], [2, 2])
  const [entry] = (await other.json('query', '数据')).results
  assert.deepEqual([entry.content, entry.visibility], [ROWS[0].content, 'private'])
})

scenario('a strict TypeScript project compiles against the shipped types, and its mistakes do not', async (world) => {
  const source = `
    import { type Entry, Mesh, MeshError } from 'nocturne-mesh'
    const mesh = await Mesh.open({ home: 'x' })
    const { id } = await mesh.contribute({ domain: 'a', content: 'b', type: 'synthesis' })
    export const entry: Entry | null = await mesh.get(id)
    mesh.on('entry', ({ author }) => author.label.trim()).on('error', (error) => error instanceof MeshError)
    // @ts-expect-error
    await mesh.contribute({ domain: 'a', content: 'b', visibility: 'secret' })`
  writeFileSync(join(project, 'consumer.ts'), source)
  const flags = ['--strict', '--noEmit', '--module', 'nodenext', '--target', 'es2022', 'consumer.ts']
  const { code, stdout } = await world.run(join(checkout, 'node_modules/.bin/tsc'), flags, { cwd: project })
  assert.deepEqual({ code, stdout }, { code: 0, stdout: '' })
})
