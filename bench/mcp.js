// MCP writes, searches and start-up with 10,000 entries, beside @modelcontextprotocol/server-memory in the same run.
// Run `cargo xtask dist` first.

import { join } from 'node:path'
import { CLIENTS } from '../tests/support/mcp.js'
import { jsonLines, notes } from '../tests/support/notes.js'
import { bin, checkout } from '../tests/support/product.js'
import { World } from '../tests/support/world.js'
import { median } from './support/median.js'
import { compare, rounds } from './support/rounds.js'
import { residentBytes } from './support/usage.js'

const ENTRIES = 10_000
const [STARTS, ROUNDS, CALLS] = [9, 5, 40]

const world = new World()
const { rows } = notes(world, { diagnostic: console.error })
const entry = (n) => ({ ...rows[n % rows.length], title: `${rows[n % rows.length].title} ${n}` })
const entries = Array.from({ length: ENTRIES }, (_, n) => entry(n))
const question = (n) => rows[(n * 37) % rows.length].title

async function call(client, [name, input]) {
  const result = await client.callTool({ name, arguments: input })
  if (result.isError) throw new Error(result.content[0].text)
}

/** Gives two turns: one that starts the server, and one that calls a server which keeps running. */
function rival(name, { launch, write, search }) {
  let [running, calls] = [undefined, 0]
  const start = async () => {
    const [client, transport] = CLIENTS.v2({ ...launch, stderr: 'ignore' })
    world.defer(() => client.close())
    await client.connect(transport)
    await client.listTools()
    return { client, transport }
  }
  const each = (request) => median(CALLS, () => call(running.client, request(++calls)))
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
      const times = { 'ms a search': await each(search), 'ms a write': await each((n) => write(ENTRIES + n)) }
      return { [name]: { ...times, 'MiB resident': residentBytes(running.transport) / 2 ** 20 } }
    },
  }
}

function report(series) {
  for (const unit of Object.keys(Object.values(series)[0][0])) {
    compare(unit, Object.fromEntries(Object.entries(series).map(([name, all]) => [name, all.map((it) => it[unit])])))
  }
}

function peer() {
  const entity = ({ title, domain, content }) => ({ name: title, entityType: domain, observations: [content] })
  const file = world.file('memory.jsonl', jsonLines(entries.map((row) => ({ type: 'entity', ...entity(row) }))))
  return rival('server-memory', {
    launch: { command: join(checkout, 'node_modules/.bin/mcp-server-memory'), env: { MEMORY_FILE_PATH: file } },
    write: (n) => ['create_entities', { entities: [entity(entry(n))] }],
    search: (n) => ['search_nodes', { query: question(n) }],
  })
}

function ours(name, user) {
  return rival(name, {
    launch: { command: bin, args: ['--home', user.home] },
    write: (n) => ['mesh_contribute', entry(n)],
    search: (n) => ['mesh_query', { query: question(n) }],
  })
}

async function imported(name, user) {
  const file = world.file('entries.jsonl', jsonLines(entries))
  const milliseconds = await median(1, () => user.json('import', '--yes', file))
  console.log(`import, ${name}: ${Math.round((1000 * ENTRIES) / milliseconds)} notes a second`)
  return user
}

try {
  const server = await world.server()
  const alone = await imported('private', world.user('alone'))
  await imported('to a server', await server.member('author'))
  const rivals = [peer(), ours('private', alone), ours('through a server', await server.member('reader'))]
  report(
    await rounds(
      STARTS,
      rivals.map((it) => it.starting),
    ),
  )
  report(
    await rounds(
      ROUNDS,
      rivals.map((it) => it.calling),
    ),
  )
} finally {
  await world.end()
}
