// Measures nDCG@10 by keyword and fused, through a member's `query` to `nocturned --semantic`. The arguments are
// folders of collections in BEIR's layout. With none it takes Cranfield, and two collections made of the real notes.
//
// Run `cargo xtask dist` first.

import { existsSync, readFileSync } from 'node:fs'
import { basename, join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { sdkMembers } from '../tests/support/members.js'
import { modelState, USER_CACHE } from '../tests/support/model.js'
import { checkout } from '../tests/support/product.js'
import { World } from '../tests/support/world.js'
import { noteRows } from './support/notes.js'
import { medianTime } from './support/timing.js'

const DEPTH = 10
const lines = (file) => readFileSync(file, 'utf8').trim().split(/\r?\n/)

function readCollection(folder) {
  const gains = new Map()
  const qrels = ['qrels.tsv', 'qrels/test.tsv'].map((name) => join(folder, name)).find(existsSync)
  for (const line of lines(qrels).slice(1)) {
    const [query, document, gain] = line.split('\t')
    if (gain > 0) gains.set(query, (gains.get(query) ?? new Map()).set(document, Number(gain)))
  }
  const queries = lines(join(folder, 'queries.jsonl'))
    .map(JSON.parse)
    .filter(({ _id }) => gains.has(_id))
  return {
    documents: lines(join(folder, 'corpus.jsonl')).map(JSON.parse),
    tasks: { [basename(folder)]: queries.map(({ _id, text }) => ({ text, gains: gains.get(_id) })) },
  }
}

/** Makes a collection of the second halves of notes. Each is to be found by its title, and by its first half. */
function halvedNotes(world) {
  const rows = noteRows(world)
  const chosen = rows.filter(({ domain }) => ['git', 'postgres', 'vim'].includes(domain))
  const halves = ({ content }) => {
    const characters = [...content]
    return [characters.splice(0, characters.length >> 1).join(''), characters.join('')]
  }
  const task = (textOf) => chosen.map((row, n) => ({ text: textOf(row), gains: new Map([[`${n}`, 1]]) }))
  return {
    documents: chosen.map((row, n) => ({ _id: `${n}`, text: halves(row)[1] })),
    tasks: { 'notes by title': task((row) => row.title), 'notes by first half': task((row) => halves(row)[0]) },
  }
}

const dcg = (gains) => gains.slice(0, DEPTH).reduce((sum, gain, rank) => sum + gain / Math.log2(rank + 2), 0)

async function score(mesh, queries, mode) {
  const scores = []
  const time = await medianTime(queries.length, async (n) => {
    const { text, gains } = queries[n]
    const { results } = await mesh.query({ query: text, mode, limit: DEPTH })
    const found = results.map(({ sources }) => gains.get(sources[0]) ?? 0)
    scores.push(dcg(found) / dcg([...gains.values()].sort((a, b) => b - a)))
  })
  const mean = scores.reduce((sum, score) => sum + score) / scores.length
  return `${mean.toFixed(3)} (${time.toFixed(1)} ms)`
}

/** Polls only once a second, so as to take little CPU from the server that is being timed. */
async function waitForModel(server, phase) {
  for (let seconds = 0; ; seconds++, await sleep(1000)) {
    const { ready, pending, failed } = await modelState(server)
    if (failed) throw new Error(server.child.log)
    if (ready && pending === 0) return
    if (seconds % 5 === 0) console.error(`${phase}: ${pending} pending after ${seconds} s`)
  }
}

async function measure(world, name, { documents, tasks }) {
  const server = await world.server({ name, args: ['--semantic'], env: { XDG_CACHE_HOME: USER_CACHE } })
  const [author, reader] = await sdkMembers(world, server, `author ${name}`, `reader ${name}`)
  await waitForModel(server, 'Loading the model')
  console.error(`Importing ${documents.length} documents`)
  const began = performance.now()
  const drafts = documents.map(({ _id, title, text }) => ({ domain: 'x', title, content: text, sources: [_id] }))
  const { rejected, duplicates } = await author.import(drafts)
  console.error(`${rejected.length} rejected, ${duplicates} duplicates`)
  await author.flush()
  // The table has this again, timed on a server that is idle.
  for (const [task, queries] of Object.entries(tasks)) {
    console.error(`${task} by keyword, while the model reads: ${await score(reader, queries, 'keyword')}`)
  }
  await waitForModel(server, 'Computing vectors')
  const speed = (1000 * documents.length) / (performance.now() - began)
  const rows = {}
  for (const [task, queries] of Object.entries(tasks)) {
    console.error(`Scoring ${task}`)
    const keyword = await score(reader, queries, 'keyword')
    const fused = await score(reader, queries, 'fused')
    rows[task] = {
      entries: documents.length,
      rejected: rejected.length,
      queries: queries.length,
      keyword,
      fused,
      'read a second': Math.round(speed),
    }
  }
  await server.stop('SIGTERM')
  return rows
}

const world = new World()
try {
  const folders = process.argv.slice(2)
  const cranfield = join(checkout, '../shared/data/retrieval/cranfield')
  const usual = () => [...[cranfield].filter(existsSync).map(readCollection), halvedNotes(world)]
  const table = {}
  for (const [n, collection] of (folders.length > 0 ? folders.map(readCollection) : usual()).entries()) {
    Object.assign(table, await measure(world, `server ${n}`, collection))
  }
  console.log(`nDCG@${DEPTH} with linear gain, and the median time of a query`)
  console.table(table)
} finally {
  await world.end()
}
