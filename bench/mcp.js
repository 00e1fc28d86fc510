// Measures MCP writes, searches and start-up with 10,000 entries, beside @modelcontextprotocol/server-memory.
//
// Run `cargo xtask dist` first.

import { join } from 'node:path'
import { CLIENTS } from '../tests/support/mcp.js'
import { jsonLines } from '../tests/support/notes.js'
import { bin, checkout } from '../tests/support/product.js'
import { World } from '../tests/support/world.js'
import { noteRows } from './support/notes.js'
import { printComparison, runRounds } from './support/rounds.js'
import { medianTime, timeOf } from './support/timing.js'
import { residentBytes } from './support/usage.js'

const ENTRIES = 10_000
const STARTS = 9
const ROUNDS = 5
const CALLS = 40

const world = new World()
const rows = noteRows(world)
const entry = (n) => ({ ...rows[n % rows.length], title: `${rows[n % rows.length].title} ${n}` })
const entries = Array.from({ length: ENTRIES }, (_, n) => entry(n))
const question = (n) => rows[(n * 37) % rows.length].title

async function call(client, [name, input]) {
  const result = await client.callTool({ name, arguments: input })
  if (result.isError) throw new Error(result.content[0].text)
}

/** Returns two turns for an MCP server: `starting` starts it anew, and `calling` calls one that keeps running. */
function turnsFor(name, { launch, write, search }) {
  let running
  let calls = 0
  const start = async () => {
    const [client, transport] = CLIENTS.v2({ ...launch, stderr: 'ignore' })
    world.defer(() => client.close())
    await client.connect(transport)
    await client.listTools()
    return { client, transport }
  }
  const timeCalls = (request) => medianTime(CALLS, () => call(running.client, request(++calls)))
  return {
    async starting() {
      const began = performance.now()
      const { client } = await start()
      const listed = performance.now() - began
      await call(client, search(0))
      const found = performance.now() - began
      await client.close()
      return { [name]: { 'ms from spawn to tools/list': listed, 'ms from spawn to the first result': found } }
    },
    async calling() {
      running ??= await start()
      const times = { 'ms a search': await timeCalls(search), 'ms a write': await timeCalls((n) => write(ENTRIES + n)) }
      return { [name]: { ...times, 'MiB resident': residentBytes(running.transport) / 2 ** 20 } }
    },
  }
}

function report(series) {
  for (const unit of Object.keys(Object.values(series)[0][0])) {
    const inUnit = Object.entries(series).map(([name, rounds]) => [name, rounds.map((figures) => figures[unit])])
    printComparison(unit, Object.fromEntries(inUnit))
  }
}

function serverMemory() {
  const entity = ({ title, domain, content }) => ({ name: title, entityType: domain, observations: [content] })
  const file = world.file('memory.jsonl', jsonLines(entries.map((row) => ({ type: 'entity', ...entity(row) }))))
  return turnsFor('server-memory', {
    launch: { command: join(checkout, 'node_modules/.bin/mcp-server-memory'), env: { MEMORY_FILE_PATH: file } },
    write: (n) => ['create_entities', { entities: [entity(entry(n))] }],
    search: (n) => ['search_nodes', { query: question(n) }],
  })
}

function nocturneMesh(name, user) {
  return turnsFor(name, {
    launch: { command: bin, args: ['--home', user.home, '--no-semantic'] },
    write: (n) => ['mesh_contribute', entry(n)],
    search: (n) => ['mesh_query', { query: question(n) }],
  })
}

async function timeImport(name, user) {
  const file = world.file('entries.jsonl', jsonLines(entries))
  const milliseconds = await timeOf(() => user.json('import', '--yes', file))
  console.log(`import, ${name}: ${Math.round((1000 * ENTRIES) / milliseconds)} notes a second`)
  return user
}

try {
  const server = await world.server()
  const alone = await timeImport('private', world.user('alone'))
  await timeImport('to a server', await server.member('author'))
  const subjects = [
    serverMemory(),
    nocturneMesh('private', alone),
    nocturneMesh('through a server', await server.member('reader')),
  ]
  const starting = subjects.map((subject) => subject.starting)
  report(await runRounds(STARTS, starting))
  const calling = subjects.map((subject) => subject.calling)
  report(await runRounds(ROUNDS, calling))
} finally {
  await world.end()
}
