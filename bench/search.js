// Measures search through a member of a mesh: the ranking through the SDK, and what an agent gets by default through MCP.
// The arguments are folders of collections in BEIR's layout. With none it takes SOSum, Cranfield and the real notes.
//
// Run `cargo xtask dist` first.

import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { mcpAgent, parseFences } from '../tests/support/mcp.js'
import { sdkMembers } from '../tests/support/members.js'
import { modelState, WITH_MODEL } from '../tests/support/model.js'
import { checkout } from '../tests/support/product.js'
import { inWorld } from '../tests/support/world.js'
import { readCollection, shortened } from './support/collections.js'
import { failingPrograms, quotedErrors } from './support/failures.js'
import { noteRows } from './support/notes.js'
import { medianTime } from './support/timing.js'

const DEPTH = 10
const AGENT_DEPTH = 5

const dcg = (gains) => gains.slice(0, DEPTH).reduce((sum, gain, rank) => sum + gain / Math.log2(rank + 2), 0)
const mean = (numbers) => numbers.reduce((sum, number) => sum + number, 0) / numbers.length
const percent = (numbers) => Math.round(1000 * mean(numbers)) / 10

/** Polls only once a second, so as to take little CPU from the server that is being timed. */
async function waitForModel(server) {
  for (; ; await sleep(1000)) {
    const state = await modelState(server)
    if (state?.failed) throw new Error(server.child.log)
    if (state?.ready && state.pending === 0) return
  }
}

/** Starts a server that has the drafts. Returns a member that has none of them, and its agent. */
async function meshWith(world, drafts, mode) {
  const server = await world.server(mode === 'fused' ? { args: ['--semantic'], env: WITH_MODEL } : {})
  const [author, reader] = await sdkMembers(world, server, 'author', 'reader')
  if (mode === 'fused') await waitForModel(server)
  const began = performance.now()
  await author.import(drafts)
  await author.flush()
  if (mode === 'fused') await waitForModel(server)
  const perSecond = Math.round((1000 * drafts.length) / (performance.now() - began))
  const agent = await mcpAgent(world, world.path('reader'))
  return { reader, ask: (query) => agent.text('mesh_query', { query }), perSecond }
}

/** `strangers` are questions from other collections, which this one cannot answer. */
async function measureCollection(world, { documents, queries }, strangers, mode) {
  const drafts = documents.map(({ _id, title, text }) => ({ domain: 'x', title, content: text, sources: [_id] }))
  const { reader, ask, perSecond } = await meshWith(world, drafts, mode)

  const ndcgs = []
  const hits = []
  const ms = await medianTime(queries.length, async (n) => {
    const { text, gains } = queries[n]
    const { results } = await reader.query({ query: text, limit: DEPTH })
    const found = results.map(({ sources }) => gains.get(sources[0]) ?? 0)
    ndcgs.push(dcg(found) / dcg([...gains.values()].sort((a, b) => b - a)))
    hits.push(found.slice(0, AGENT_DEPTH).some(Boolean))
  })

  const agentHits = []
  const sizes = []
  for (const { text, gains } of queries) {
    const answer = await ask(text)
    agentHits.push(parseFences(answer).some(({ body }) => gains.has(body.match(/^sources: (.*)$/m)?.[1])))
    sizes.push(Buffer.byteLength(answer))
  }
  const silences = []
  for (const { text } of strangers) silences.push(parseFences(await ask(text)).length === 0)

  return {
    'nDCG@10': Number(mean(ndcgs).toFixed(3)),
    'hit@5 %': percent(hits),
    'in MCP %': percent(agentHits),
    'silence %': percent(silences),
    'mean bytes': Math.round(mean(sizes)),
    'most bytes': Math.max(...sizes),
    'median ms': Number(ms.toFixed(1)),
    'entries a second': perSecond,
  }
}

/** Asks for each error that a note quotes, wrapped in the output of each program, as an agent does by default. */
async function measureTraces(world, mode) {
  const notes = noteRows(world)
  const { ask } = await meshWith(world, notes, mode)
  const errors = quotedErrors(notes)
  const titles = notes.map(({ title }) => title)
  const programs = { 'the error alone': String, ...failingPrograms(world.path('programs'), titles) }
  const table = {}
  for (const [name, wrap] of Object.entries(programs)) {
    const hits = []
    const sizes = []
    const ms = await medianTime(errors.length, async (n) => {
      const answer = await ask(wrap(errors[n].error))
      const top = parseFences(answer).slice(0, 3)
      hits.push(errors[n].notes.some(({ title }) => top.some(({ body }) => body.includes(`\ntitle: ${title}\n`))))
      sizes.push(Buffer.byteLength(answer))
    })
    table[name] = {
      errors: errors.length,
      'query bytes': Buffer.byteLength(wrap(errors[0].error)),
      'in top 3 %': percent(hits),
      'mean bytes': Math.round(mean(sizes)),
      'most bytes': Math.max(...sizes),
      'median ms': Number(ms.toFixed(1)),
    }
  }
  return table
}

const given = process.argv.slice(2)
const usual = ['sosum', 'cranfield'].map((name) => join(checkout, '../shared/data/retrieval', name)).filter(existsSync)
const collections = (given.length > 0 ? given : usual).map(readCollection)
const derived = given.length > 0 ? [] : collections.slice(0, 1).map(shortened)

for (const mode of ['keyword', 'fused']) {
  const table = {}
  for (const collection of [...collections, ...derived]) {
    const strangers = collections.flatMap(({ queries }) => (queries === collection.queries ? [] : queries))
    table[collection.name] = await inWorld((world) => measureCollection(world, collection, strangers, mode))
  }
  console.log(`Collections, ${mode}`)
  console.table(table)
  if (given.length === 0) {
    console.log(`The real notes' own errors, ${mode}`)
    console.table(await inWorld((world) => measureTraces(world, mode)))
  }
}
