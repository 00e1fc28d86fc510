// `import` of CSV and other tables.

import assert from 'node:assert/strict'
import { privateHome, sortedByContent } from '../support/imports.js'
import { seededText } from '../support/random.js'
import { scenario } from '../support/scenario.js'

const HEADER = ['domain', 'title', 'content', 'tags', 'confidence']
const CELLS = [
  ['cuisine', 'Crème brûlée', 'Chauffez à 150 °C.\nPuis “caramélisez”, pour 2 €.', 'dessert, four', '0.75'],
  ['git', '', 'Say "no" to --force; use a lease | always', '', ''],
]
const ENTRIES = [
  { domain: 'cuisine', title: 'Crème brûlée', content: CELLS[0][2], tags: ['dessert', 'four'], confidence: 0.75 },
  { domain: 'git', content: CELLS[1][2] },
]

function table(rows, delimiter = ',', end = '\n') {
  const cell = (text) =>
    text.includes(delimiter.trim() || delimiter) || /["\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text
  return rows.map((row) => row.map(cell).join(delimiter) + end).join('')
}

function windows1252(text) {
  return Buffer.from(
    text.replace(/[“”€]/g, (character) => ({ '“': '\x93', '”': '\x94', '€': '\x80' })[character]),
    'latin1',
  )
}

scenario('a table gives the same entries however it was saved', async (world) => {
  const plain = table([HEADER, ...CELLS])
  const european = table([HEADER, ...CELLS], ';', '\r\n').replace('0.75', '0,75')
  for (const [name, contents, notice = /./] of [
    ['plain.csv', plain],
    ['mac.csv', table([HEADER, ...CELLS], ',', '\r')],
    ['excel.CSV', windows1252(`sep=;\r\n${european};;;;\r\n`), /read as Windows-1252/],
    ['unicode.txt', Buffer.from(`\ufeff${table([HEADER, ...CELLS], '\t', '\r\n')}`, 'utf16le')],
    [
      'titled.csv',
      `\ufeffNotes,,,,\n\n${table([HEADER, CELLS[0], ['  '], HEADER, CELLS[1]])}`,
      /above the header: line 1\./,
    ],
    [
      'typed',
      table([['Category ', 'SUBJECT', 'Body', 'Key words', 'Confidence'], ...CELLS], ', '),
      /"Body" as content/,
    ],
    [
      'wider.json',
      table([['', ...HEADER, 'Owner'], ...CELLS.map((row) => ['7', ...row, 'Bob'])], '|'),
      /Ignored: "column 1", "Owner"\./,
    ],
    ['pasted.txt', `\`\`\`csv\n${plain.replace('0.75', '75%')}\`\`\`\n`],
  ]) {
    const ada = await privateHome(world, `home of ${name}`)
    assert.match((await ada.import(world.file(name, contents))).stderr, notice)
    assert.deepEqual(await ada.entries(), ENTRIES, name)
  }
})

scenario('each bad row of a table is named by its line, and costs no other', async (world) => {
  const ada = await privateHome(world)
  const file = world.file(
    'rows.csv',
    [
      'domain,content,confidence,ttl,private',
      'a,"1 over\r\ntwo lines",,"1.234,0",',
      'a,an unquoted, comma,,,no',
      'a,"a quote that never closes,,,',
      'a,"2 after it",,,yes',
      'a,3 is a 5" disk,,,',
      'a,not a number,high,,',
      'a,two readings,,"1,234",',
      'a,not an answer,,,maybe',
      ',no domain,,,',
      'a,too short to say whether it is private',
      'a,,,,',
    ].join('\r\n'),
  )
  const { code, rejected, stderr } = await ada.import(file)
  assert.deepEqual([code, rejected.map((row) => row.line)], [1, [4, 5, 8, 9, 10, 11, 12, 13]])
  assert.match(stderr, /rows.csv, line 9: ttl is "1,234"; that could be thousands or decimals/)
  assert.deepEqual(await ada.entries(), [
    { domain: 'a', content: '1 over\ntwo lines', ttl: 1234 },
    { domain: 'a', content: '2 after it' },
    { domain: 'a', content: '3 is a 5" disk' },
  ])
})

scenario('a file that cannot be read for sure is refused with its cause', async (world) => {
  const ada = await privateHome(world)
  const encoded = (hex) => Buffer.concat([Buffer.from('content\n'), Buffer.from(hex, 'hex')])
  const russian = encoded('cff0e8e2e5f2')
  for (const [contents, cause] of [
    ['git,Use a lease\n', /no column named content/],
    ['content,Content\na,b\n', /two columns named Content/],
    [Buffer.from('504b03041400', 'hex'), /Office document.*save it as CSV/],
    [russian, /line 2 of .* is not UTF-8.*--encoding/],
    [encoded('6d61b37920706c696b'), /--encoding/], // Polish, in Windows-1250
    [encoded('6361668e206175206c616974'), /--encoding/], // French, in Mac Roman
    [encoded('636166c3a920636166e9'), /--encoding/], // UTF-8 and Windows-1252, joined
  ]) {
    assert.match(await ada.refusal('import', world.file('in.csv', contents)), cause)
  }
  await ada.import([world.file('in.csv', russian), '--encoding', 'cp1251'])
  assert.deepEqual(await ada.entries(), [{ domain: 'general', content: 'Привет' }])
})

scenario('a table in another code page is read with a notice, if it has enough text to tell which', async (world) => {
  const ada = await privateHome(world)
  const russian = Buffer.from('cfe5f0e5e420e2fbeaebe0e4eaeee920eef7e8f1f2e8f2e520eef7e5f0e5e4fc', 'hex')
  const { stderr } = await ada.import(world.file('in.csv', Buffer.concat([Buffer.from('content\n'), russian])))
  assert.match(stderr, /read as Windows-1251/)
  assert.deepEqual(await ada.entries(), [{ domain: 'general', content: 'Перед выкладкой очистите очередь' }])
})

scenario('a Windows-1252 table with a single sign or accent is read', async (world) => {
  for (const content of ['It costs £5 a month', 'A naïve retry doubles the load']) {
    const ada = await privateHome(world, content.slice(0, 1))
    await ada.import(world.file('in.csv', Buffer.from(`content\n${content}\n`, 'latin1')))
    assert.deepEqual(await ada.entries(), [{ domain: 'general', content }])
  }
})

scenario('any text survives a table, under any delimiter', async (world) => {
  const pieces = [
    ',',
    ';',
    '\t',
    '|',
    '"',
    '""',
    '\n',
    '\n\n',
    ' ',
    '\\',
    '#',
    'é',
    '数',
    '😀',
    'content',
    'sep=;',
    '=1+1',
  ]
  for (const [seed, delimiter] of [',', ';', '\t', '|'].entries()) {
    const ada = await privateHome(world, `home ${seed}`)
    const text = seededText(seed, pieces)
    const entries = Array.from({ length: 100 }, (_, n) => ({ content: `${text(6)}<${n}>${text(6)}`, domain: 'a' }))
    const rows = [['content', 'domain'], ...entries.map(Object.values), ['', 'a']]
    const contents = table(rows, delimiter, seed % 2 ? '\r\n' : '\n')
    const { rejected } = await ada.import(world.file('any.csv', contents))
    assert.deepEqual(await ada.entries(), sortedByContent(entries))
    assert.deepEqual(
      rejected.map((row) => row.line),
      [contents.split('\n').length - 1],
    )
  }
})
