// Checks the direction of imports inside the Rust crates. Between crates, Cargo does that.

import assert from 'node:assert/strict'
import { readdirSync } from 'node:fs'
import { test } from 'node:test'
import { importGraph } from './support/rust-imports.js'

const CRATES = new URL('../crates/', import.meta.url)
const graphOf = (crate) => importGraph(new URL(`${crate}/src/`, CRATES))

/** The core's modules. Each imports only those that come after it. */
const LAYERS = `lib testing node server no_server features votes live content pubsub membership knowledge registry
  replication peers replica`.split(/\s+/)
const layerOf = (file) => LAYERS.indexOf(file.match(/^\w+/)[0])

test('every module of the core has a place among the layers', () => {
  const unplaced = [...graphOf('core').keys()].filter((file) => layerOf(file) < 0)
  assert.deepEqual(unplaced, [])
})

test('no module of the core imports one above it', () => {
  const upward = []
  for (const [file, imports] of graphOf('core')) {
    for (const other of imports) {
      if (layerOf(other) < layerOf(file)) upward.push(`${file} imports ${other}`)
    }
  }
  assert.deepEqual(upward, [])
})

test('no two files of a crate import each other', () => {
  const pairs = []
  for (const crate of readdirSync(CRATES)) {
    const graph = graphOf(crate)
    for (const [file, imports] of graph) {
      for (const other of imports) {
        if (file < other && graph.get(other).has(file)) pairs.push(`${crate}: ${file} and ${other}`)
      }
    }
  }
  assert.deepEqual(pairs, [])
})
