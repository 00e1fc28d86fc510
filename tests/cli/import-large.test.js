// No command holds more of its input than a limit allows.

import assert from 'node:assert/strict'
import { privateHome, rowsOf } from '../support/imports.js'
import { jsonLines } from '../support/notes.js'
import { seededText } from '../support/random.js'
import { scenario } from '../support/scenario.js'

const HEAP_MB = 40
const SMALL_HEAP = { env: { NODE_OPTIONS: `--max-old-space-size=${HEAP_MB}` } }

scenario('an input that never ends is refused once it passes its limit', async (world) => {
  const ada = await privateHome(world)
  for (const [args, start, megabytes] of [
    [['contribute', '--domain', 'a', '-'], '', 0.25],
    [['reflect', '-'], '', 9],
    [['put', '--dag-json', '-'], '', 9],
    [['import', '-'], '# A note\n', 4],
    [['import', '-'], 'domain,content\na,"', 4],
    [['import', '-'], '{"content": "', 24],
  ]) {
    const child = ada.spawn(...args)
    // The pipe stays open, so a command that waits for its end never answers.
    child.stdin.write(start + 'x'.repeat(megabytes * 2 ** 20))
    assert.equal(await child.ended, 1)
    assert.match(child.log, /TOO_LARGE/, args.join(' '))
  }
})

const LARGE_FILES = {
  'JSON Lines on a pipe': jsonLines,
  'a JSON array': JSON.stringify,
  'a JSON wrapper': (entries) => JSON.stringify({ version: 1, entries }),
  'a table': (rows) => `content,attachment\n${rows.map((row) => `${row.content},"${row.attachment}"\n`).join('')}`,
}

for (const [format, write] of Object.entries(LARGE_FILES)) {
  scenario(`${format} can be larger than the heap`, async (world) => {
    const ada = await privateHome(world)
    // The bulk is in a field that no entry has, which spares the test the signing and indexing of it.
    const attachment = 'x'.repeat(200_000)
    const text = write(Array.from({ length: 220 }, (_, n) => ({ content: `Row ${n}`, attachment })))
    assert.ok(text.length > HEAP_MB * 2 ** 20)
    const isPiped = format.endsWith('pipe')
    const path = isPiped ? '-' : world.file('large', text)
    const { imported, code } = await ada.import(path, { ...SMALL_HEAP, input: isPiped ? text : '' })
    assert.deepEqual([imported, code], [220, 0])
  })
}

scenario('rows and their lines are the same wherever a block of the file ends', async (world) => {
  const text = seededText(3, ['"', '\n', '\n', ',', '\\', '}', ']', 'é', '😀', 'y'.repeat(900)])
  const texts = Array.from({ length: 3000 }, (_, n) => `${n}${text(40)}.`)
  const items = texts.map((content) => ({ content }))
  const table = `content,domain\n${texts.map((content) => `"${content.replaceAll('"', '""')}",a\n`).join('')}`
  for (const [name, source, encoding] of [
    ['a.jsonl', jsonLines(items), 'utf8'],
    ['a.json', JSON.stringify({ entries: items, visibility: 'unlisted' }, null, 1), 'utf8'],
    ['a.csv', table, 'utf8'],
    ['a.csv', table, 'utf16le'],
  ]) {
    const rows = await rowsOf(world.file(name, Buffer.from(`\ufeff${source.replaceAll('\n', '\r\n')}`, encoding)))
    assert.deepEqual(
      rows.map(({ draft }) => draft.content),
      texts,
    )
    const lines = source.split('\n')
    for (const [n, { line, draft }] of rows.entries()) {
      assert.match(name === 'a.json' ? lines[line] : lines[line - 1], new RegExp(`"${n}`))
      assert.equal(draft.visibility, name === 'a.json' ? 'unlisted' : undefined)
    }
  }
})

scenario('a fault far into a file keeps what came before it, and says where reading stopped', async (world) => {
  const ada = await privateHome(world)
  const rows = Array.from({ length: 3000 }, (_, n) => ({ content: `é ${n}`, attachment: 'x'.repeat(2000) }))
  const damaged = Buffer.concat([Buffer.from(jsonLines(rows)), Buffer.from('{"content": "\xe9"}\n', 'latin1')])
  const { imported, code, stderr } = await ada.import(world.file('in.jsonl', damaged))
  assert.deepEqual([code, imported > 0, imported], [1, true, (await ada.entries()).length])
  assert.match(stderr, /line 3001 of .* is not UTF-8.*The rest was not read/)
})
