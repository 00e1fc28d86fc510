// Node's store leaves no fragment of a deleted row in its files, however large the database is. The same test of
// nocturned's store is in crates/native/src/sqlite.rs.

import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { createHash } from 'node:crypto'
import { statSync } from 'node:fs'
import { importInternal } from '../support/product.js'
import { scenario } from '../support/scenario.js'

const { SqliteStore } = await importInternal('hosts/node/sqlite.js')

const BATCHES = 600
const WRITES_PER_BATCH = 100

/** Returns a function that draws a whole number below its argument. */
function seededDraws(seed) {
  let count = 0
  return (bound) => createHash('md5').update(`${seed} ${count++}`).digest().readUInt32BE() % bound
}

/** Each key, and each version of a value, is made of a marker that occurs nowhere else. */
function marker(number) {
  return `<${String(number).padStart(7, '0')}>`
}

/** Another process reads the files, since closing one here would release SQLite's locks on it. */
function markersIn(path) {
  const contents = execFileSync('cat', [path, `${path}-wal`], { encoding: 'latin1', maxBuffer: 1 << 28 })
  return new Set(contents.match(/<\d{7}>/g))
}

scenario('a large database keeps no fragment of the rows that were deleted or replaced', (world) => {
  const path = world.path('mesh.db')
  const store = new SqliteStore(path)
  const draw = seededDraws(1)
  const rows = []
  let markerCount = 0

  function randomWrite() {
    const choice = draw(4)
    if (choice === 0 && rows.length > 0) return [rows.splice(draw(rows.length), 1)[0].key]
    if (choice !== 1 || rows.length === 0) {
      const keyMarker = marker(markerCount++)
      rows.push({ keyMarker, key: Buffer.from(`${draw(2 ** 32)}${keyMarker}`) })
    }
    const row = choice === 1 ? rows[draw(rows.length)] : rows.at(-1)
    row.valueMarker = marker(markerCount++)
    row.value = Buffer.from(row.valueMarker.repeat(1 + draw([10, 100, 1500][draw(3)])))
    return [row.key, row.value]
  }

  for (let batch = 0; batch < BATCHES; batch++) store.write(Array.from({ length: WRITES_PER_BATCH }, randomWrite))
  store.scrub()
  assert.ok(statSync(path).size > 32 << 20)

  const found = markersIn(path)
  for (const row of rows) {
    assert.deepEqual(Buffer.from(store.get(row.key)), row.value)
    found.delete(row.keyMarker)
    found.delete(row.valueMarker)
  }
  assert.deepEqual([...found], [])
  store.scrub(`CREATE TEMP TABLE findings (finding CHECK (finding = 'ok'));
    INSERT INTO findings SELECT * FROM pragma_integrity_check`)
  store.close()
})
