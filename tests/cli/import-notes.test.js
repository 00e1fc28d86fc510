// `import` of Markdown notes.

import assert from 'node:assert/strict'
import { symlinkSync } from 'node:fs'
import { join, relative } from 'node:path'
import { privateHome } from '../support/imports.js'
import { scenario } from '../support/scenario.js'

const CODE = '```make\n# no heading\nall:  \n\techo a\r\n\n\n---\n```'

scenario('a folder of notes gives titles, domains and fields, and keeps code byte for byte', async (world) => {
  const ada = await privateHome(world)
  const root = world.makeFolder('Mes notés', {
    'Go/Error Handling/wrap.md': `# Wrap errors #\n\n1\n${CODE}\n`,
    'git/Ünnamed note.MD': `2\n\n${CODE}`,
    'git/matter.md':
      '\ufeff---\r\nTitle: 1.10\r\ndomain: ops\r\ntags: [a, 2]\r\ntype: post\r\ndate: 2020-01-01\r\n---\r\n3\r\n# Later\r\n',
    'git/utf16.md': Buffer.from('\ufeffUnderlined\n====\n\n4 é', 'utf16le'),
    'top.md': '5 comes first\n\n## C#\n',
    'empty.md': '\n',
    'picture.png': 'PNG',
    '.obsidian/hidden.md': 'Hidden',
  })
  symlinkSync(root, join(root, 'git/loop'))
  symlinkSync(world.file('elsewhere.md', 'Not in the folder'), join(root, 'outside.md'))

  const { code, stderr } = await ada.import('~/Mes notés')
  assert.equal(code, 0, stderr)
  assert.deepEqual(await ada.entries(), [
    { domain: 'go/error-handling', title: 'Wrap errors', content: `1\n${CODE}` },
    { domain: 'git', title: 'Ünnamed note', content: `2\n\n${CODE}` },
    { domain: 'ops', title: '1.10', tags: ['a', '2'], content: '3\n# Later' },
    { domain: 'git', title: 'Underlined', content: '4 é' },
    { domain: 'mes-notés', title: 'C#', content: '5 comes first\n\n## C#' },
  ])
  for (const notice of [
    /Ignored: "type"\./,
    /hidden: .obsidian/,
    /links: git.loop, outside.md/,
    /empty: .*empty.md/,
    /picture.png/,
  ]) {
    assert.match(stderr, notice)
  }
  assert.equal((await ada.import(`${root}/`)).duplicates, 5)
})

scenario('a note whose front matter cannot be read is named, and never taken as plain text', async (world) => {
  const ada = await privateHome(world)
  const root = world.makeFolder('notes', {
    'a.md': '---\nvisibility: private\ntitle: Go: maps\n---\nText',
    'b.md': '---\nvisibility: private\n\nText',
    'c.md': '+++\ndraft = true\n+++\nText',
    'd.md': '---\nvisiblity: our group\n---\nText',
    'e.md': Buffer.from('0acff0e8e2e5f2', 'hex'),
    'rules.md': '---\nOnly a rule\n\n---\nText',
  })
  const { rejected } = await ada.import([root, '--domain', 'mine'])
  assert.deepEqual(
    rejected.map(({ file, line }) => `${relative(root, file)}:${line}`),
    ['a.md:3', 'b.md:1', 'c.md:1', 'd.md:1', 'e.md:1'],
  )
  assert.deepEqual(
    (await ada.entries()).map((entry) => entry.domain),
    ['mine'],
  )
})

scenario('a note on stdin is told by its content', async (world) => {
  const ada = await privateHome(world)
  await ada.import('-', { input: '# Notes\n\nname, text\n' })
  assert.deepEqual(await ada.entries(), [{ domain: 'general', title: 'Notes', content: 'name, text' }])
})
