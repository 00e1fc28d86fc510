// MCP writes, searches and start-up with 10,000 entries, beside @modelcontextprotocol/server-memory in the same run.
// Run `cargo xtask dist` first.

import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { CLIENTS } from '../tests/support/mcp.js'
import { jsonLines, notes } from '../tests/support/notes.js'
import { bin, checkout } from '../tests/support/product.js'
import { World } from '../tests/support/world.js'

const ENTRIES = 10_000
const CALLS = 200
const STARTS = 7

const world = new World()
const { rows } = notes(world, { diagnostic: console.error })
const entry = (n) => ({ ...rows[n % rows.length], title: `${rows[n % rows.length].title} ${n}` })
const entries = Array.from({ length: ENTRIES }, (_, n) => entry(n))
const question = (n) => rows[(n * 37) % rows.length].title
const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1]

async function timed(work) {
  const began = performance.now()
  await work()
  return performance.now() - began
}

async function measure({ launch, write, search }) {
  const samples = { list: [], first: [], write: [], search: [] }
  const call = async (client, [name, input]) => {
    const result = await client.callTool({ name, arguments: input })
    if (result.isError) throw new Error(result.content[0].text)
  }
  for (let start = 1; ; start++) {
    const [client, transport] = CLIENTS.v2({ ...launch, stderr: 'ignore' })
    const listed = await timed(() => client.connect(transport).then(() => client.listTools()))
    samples.list.push(listed)
    samples.first.push(listed + (await timed(() => call(client, search(0)))))
    if (start < STARTS) {
      await client.close()
      continue
    }
    for (let n = 1; n <= CALLS; n++) samples.search.push(await timed(() => call(client, search(n))))
    for (let n = 1; n <= CALLS; n++) samples.write.push(await timed(() => call(client, write(ENTRIES + n))))
    const memory = readFileSync(`/proc/${transport.pid}/status`, 'utf8').match(/VmRSS:\s*(\d+)/)[1] / 1024
    await client.close()
    return { ...Object.fromEntries(Object.entries(samples).map(([name, all]) => [name, median(all)])), memory }
  }
}

function peer() {
  const entity = ({ title, domain, content }) => ({ name: title, entityType: domain, observations: [content] })
  const file = world.file('memory.jsonl', jsonLines(entries.map((row) => ({ type: 'entity', ...entity(row) }))))
  return measure({
    launch: { command: join(checkout, 'node_modules/.bin/mcp-server-memory'), env: { MEMORY_FILE_PATH: file } },
    write: (n) => ['create_entities', { entities: [entity(entry(n))] }],
    search: (n) => ['search_nodes', { query: question(n) }],
  })
}

function ours(user) {
  return measure({
    launch: { command: bin, args: ['--home', user.home] },
    write: (n) => ['mesh_contribute', entry(n)],
    search: (n) => ['mesh_query', { query: question(n) }],
  })
}

async function imported(name, user) {
  const file = world.file('entries.jsonl', jsonLines(entries))
  const milliseconds = await timed(() => user.json('import', file))
  console.log(`import, ${name}: ${Math.round((1000 * ENTRIES) / milliseconds)} notes a second`)
  return user
}

try {
  const server = await world.server()
  const alone = await imported('private', world.user('alone'))
  await imported('to a server', await server.member('author'))
  const base = await peer()
  const results = { private: await ours(alone), 'through a server': await ours(await server.member('reader')) }

  const labels = {
    write: 'write, ms',
    search: 'search, ms',
    list: 'spawn to tools/list, ms',
    first: 'spawn to first result, ms',
    memory: 'memory, MiB',
  }
  const row = (key) => ({
    'server-memory': base[key].toFixed(1),
    ...Object.fromEntries(
      Object.entries(results).map(([name, it]) => [
        name,
        `${it[key].toFixed(1)} (${(it[key] / base[key]).toFixed(2)}x)`,
      ]),
    ),
  })
  console.table(Object.fromEntries(Object.entries(labels).map(([key, label]) => [label, row(key)])))
} finally {
  await world.end()
}
