// Holds the core's imports against the table of its modules in docs/architecture.md.

import assert from 'node:assert/strict'
import { readdirSync, readFileSync } from 'node:fs'
import { test } from 'node:test'

const SOURCE = new URL('../crates/core/src/', import.meta.url)
const read = (path) => readFileSync(new URL(path, SOURCE), 'utf8')

const table = read('../../../docs/architecture.md').match(/^\| Module \|.*?\n\n/ms)[0]
const order = table.split('\n').flatMap((row) => row.split('|')[1]?.match(/(?<=`)\w+(?=`)/g) ?? [])

/** What `lib.rs` passes on counts as its own module's. */
const origins = new Map(
  [...read('lib.rs').matchAll(/^pub use (\w+)::(.*);/gm)].flatMap(([, module, names]) =>
    names.match(/\w+/g).map((name) => [name, module]),
  ),
)

/** Tests may use anything. */
const files = readdirSync(SOURCE, { recursive: true })
  .map((path) => path.replaceAll('\\', '/'))
  .filter((path) => path.endsWith('.rs') && !/^lib\.rs|\btests\b|^api\/typescript|^fuzzing|^simulator/.test(path))

const moduleOf = (path) => path.match(/^\w+/)[0]

function importsOf(path) {
  const depth = path.replace('/mod.rs', '').split('/').length
  const code = read(path)
    .replace(/^#\[cfg\(test\)\]\nmod \w+ \{$.*?^\}$/gms, '')
    .replace(/^\s*\/\/.*/gm, '')
    .replaceAll('super::'.repeat(depth), 'crate::')
  return [...code.matchAll(/\bcrate::(\w+|\{[^;]*)/g)].flatMap(([, tree]) => {
    let [level, outermost] = [0, '']
    for (const character of tree) {
      level += Number(character === '{') - Number(character === '}')
      if (level <= 1) outermost += character
    }
    return outermost.match(/(?<![:\w])\w+/g).map((name) => origins.get(name) ?? name)
  })
}

test('the table has every module of the core', () => {
  assert.deepEqual(order.toSorted(), [...new Set(files.map(moduleOf))].sort())
})

test('no module of the core imports one that the table lists before it', () => {
  const upward = files.flatMap((path) => {
    const above = order.slice(0, order.indexOf(moduleOf(path)))
    return importsOf(path).flatMap((module) => (above.includes(module) ? `${path} imports ${module}` : []))
  })
  assert.deepEqual(upward, [])
})
