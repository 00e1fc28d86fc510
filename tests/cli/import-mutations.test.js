// Fuzzes the readers of files with valid files that are changed at random. `CHANGES=200000` makes a long run of it.

import assert from 'node:assert/strict'
import { rowsOf } from '../support/imports.js'
import { MeshError } from '../support/product.js'
import { seededRandom } from '../support/random.js'
import { scenario } from '../support/scenario.js'

const CHANGES = Number(process.env.CHANGES ?? 3000)

const DRAFT = {
  domain: 'go',
  title: 'A',
  content: 'é\n"b"',
  tags: ['c'],
  confidence: 0.5,
  ttl: 60,
  draft: false,
  type: 'synthesis',
}
const RECORD = {
  lesson: { id: 'a', content: 'b' },
  publication: { visibility: 'public' },
  signature: { publicKey: 'c' },
}
const GRAPH = [
  { type: 'entity', name: 'Ada', entityType: 'person', observations: ['Counts'] },
  { type: 'relation', from: 'Ada', to: 'Bob', relationType: 'knows' },
]
const asLines = (rows) => rows.map((row) => JSON.stringify(row)).join('\n')
const SAMPLES = [
  ['a.jsonl', asLines([DRAFT, RECORD])],
  ['a.json', `// A comment\n${JSON.stringify({ entries: [DRAFT, DRAFT] }, null, 1)}`],
  ['a.txt', `\`\`\`json\n${JSON.stringify([DRAFT])}\n\`\`\`\n`],
  ['memory.json', asLines(GRAPH)],
  ['a.csv', 'Domain,Content,Tags,Confidence,TTL,Visibility\r\ngo,"a, ""b""\nc","d; e",50%,60,private\r\n'],
  ['a.txt', 'sep=;\ntitle;content;confidence\nA;b;0,5\n'],
  ['a.tsv', Buffer.from('\ufeffcontent\tsources\né\t["a"]\n', 'utf16le')],
  [
    'a.md',
    '---\ntitle: &a A\ndomain: *a\ntags: [b, 2]\nsources:\n  - c\nexpires: 2999-01-01\ndraft: no\n---\n# D #\n\n```\n# e\n```\n',
  ],
  [
    'a.md',
    '---\na: b\n---\n---\ndate: 3 Feb 2020\n---\nc:: d\n%% e %% `f` <!-- g -->\n## Status\nh <private>i</private>',
  ],
  ['a.txt', 'A\n===\n\nb\n'],
].map(([name, contents]) => [name, Buffer.from(contents)])

/** Inputs that only a long run would come across. */
const ODDITIES = [
  ['a.md', '---\ntitle: {toString: 1}\n---\na'],
  ['a.md', '---\ntags: &a [*a]\n---\na'],
  ['a.json', '{"content": "a", "draft": {"toString": 1}}'],
  ['a.json', '{"content": "a", "expires": [{"toString": 1}]}'],
]

const PIECES = [
  ...'"\'\\,;:\t\r\n []{}#-&*!|>%=\0é\ufeff\u2028',
  ...[
    '---\n',
    '```',
    '//',
    '/*',
    '\\ud800',
    '1e999',
    'null',
    'true',
    '[]',
    '{}',
    '__proto__',
    'constructor',
    'toString',
    '%%',
    '<!--',
  ],
  ...['!!binary ', '!!set ', '<<: ', '&a [*a]', '{"toString":1}', '{toString: 1}'],
].map((piece) => Buffer.from(piece))

/** Replaces one word or a few bytes by a piece, a random byte or themselves, now and then repeated many times. */
function mutate(bytes, below) {
  const words = [...bytes.toString('latin1').matchAll(/"[^"\n]*"|\w+/g)]
  const word = below(2) === 0 && words[below(words.length)]
  const at = word ? word.index : below(bytes.length)
  const end = at + (word ? word[0].length : below(4))
  const piece = [PIECES[below(PIECES.length)], Buffer.from([below(256)]), bytes.subarray(at, end)][below(5) % 3]
  const times = below(16) === 0 ? 4 ** below(7) : 1
  return Buffer.concat([
    bytes.subarray(0, at),
    Buffer.alloc(piece.length * times, piece.length ? piece : 0),
    bytes.subarray(end),
  ])
}

function* damagedFiles() {
  for (const [name, text] of ODDITIES) yield [name, Buffer.from(text)]
  const below = seededRandom(1)
  for (let count = 0; count < CHANGES; count++) {
    let [name, bytes] = SAMPLES[count % SAMPLES.length]
    for (let left = below(3); left >= 0; left--) bytes = mutate(bytes, below)
    yield [name, bytes]
  }
}

scenario('a damaged file gives entries, faults or a refusal', { timeout: 120_000 + 20 * CHANGES }, async (world) => {
  const isEntry = (row) => 'draft' in row || 'record' in row
  for (const [name, bytes] of SAMPLES) assert.ok((await rowsOf(world.file(name, bytes))).some(isEntry), name)

  for (const [name, bytes] of damagedFiles()) {
    try {
      for (const row of await rowsOf(world.file(name, bytes))) {
        assert.ok(row.line >= 1 && (isEntry(row) ? JSON.stringify(row) : (row.fault ?? row.skipped)))
      }
    } catch (thrown) {
      const input = JSON.stringify(bytes.toString('utf8', 0, 400))
      assert.ok(thrown instanceof MeshError && thrown.code !== 'INTERNAL', `${name} of ${input}: ${thrown.stack}`)
    }
  }
})
