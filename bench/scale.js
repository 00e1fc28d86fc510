// Measures keyword search, restart and resident memory of nocturned with 10,000 notes and with 100,000. The searcher is
// attached to the server's home, so it verifies no signature.
//
// Run `cargo xtask dist` first.

import assert from 'node:assert/strict'
import { World } from '../tests/support/world.js'
import { noteSupply } from './support/notes.js'
import { formatRatio, formatSpread, runRounds } from './support/rounds.js'
import { median, quantile, timeOf } from './support/timing.js'
import { cpuDuring, residentBytes } from './support/usage.js'

const FEW = 10_000
const MANY = 100_000
const SEARCHES = 500
const ROUNDS = 5
const world = new World()
const notes = noteSupply(world)
const questions = notes(3 * SEARCHES)
  .filter((_, n) => n % 3 === 0)
  .map((note) => note.title)
const megabytes = (server) => residentBytes(server.child) / 1e6

/** Fills a server, and returns a turn that restarts and searches it. */
async function serverWith(entries) {
  const name = `server${entries}`
  let server = await world.server({ name })
  let mesh = await world.open(name)
  await mesh.import(notes(entries))
  assert.equal(await server.metric('records'), entries)
  console.log(`after importing ${entries}: ${megabytes(server).toFixed(0)} MB`)

  const search = async (query) => assert.ok((await mesh.query({ query, mode: 'keyword' })).results.length > 0, query)
  return async () => {
    await mesh.close()
    await server.stop('SIGTERM')
    const restart = await timeOf(async () => {
      server = await server.restart()
      mesh = await world.open(name)
      await search(questions[0])
    })
    const times = []
    const [cpu] = await cpuDuring([server.child], async () => {
      for (const query of questions) times.push(await timeOf(() => search(query)))
    })
    return {
      [entries]: {
        'search, median ms': median(times),
        'search, p95 ms': quantile(times, 0.95),
        "search, mean ms of the server's CPU": cpu / SEARCHES,
        'spawn to the first result, ms': restart,
        'resident after those, MB': megabytes(server),
      },
    }
  }
}

try {
  const series = await runRounds(ROUNDS, [await serverWith(FEW), await serverWith(MANY)])
  const row = (what) => {
    const [few, many] = [FEW, MANY].map((entries) => series[entries].map((figures) => figures[what]))
    return [what, { [FEW]: formatSpread(few), [MANY]: formatSpread(many), ratio: formatRatio(many, few) }]
  }
  console.table(Object.fromEntries(Object.keys(series[FEW][0]).map(row)))
} finally {
  await world.end()
}
