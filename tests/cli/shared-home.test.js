// Many processes use one home at once. One of them hosts the node, and another takes over when it dies.

import assert from 'node:assert/strict'
import { readdirSync, readFileSync, readlinkSync } from 'node:fs'
import { createInterface } from 'node:readline'
import { mcpAgent, toolCall } from '../support/mcp.js'
import { project } from '../support/product.js'
import { scenario } from '../support/scenario.js'
import { eventually } from '../support/wait.js'

const WRITES = 40

/** Whether a process has the file open. Of a home's processes, only the host has its database open. */
function hasOpen(pid, file) {
  try {
    return readdirSync(`/proc/${pid}/fd`).some((fd) => readlinkSync(`/proc/${pid}/fd/${fd}`) === file)
  } catch {
    return false
  }
}

async function allContents(reader) {
  const contents = []
  let cursor
  do {
    const text = await reader.text('mesh_query', { limit: 100, cursor })
    contents.push(...text.match(/^write \d+ of \d+$/gm))
    cursor = text.match(/cursor "(.*)"/)?.[1]
  } while (cursor)
  return contents.sort()
}

scenario('eight processes on one home keep every write exactly once while their hosts are killed', async (world, t) => {
  if (process.platform !== 'linux') return t.skip('it finds the host through /proc')
  const home = world.path('home')
  const agents = await Promise.all(Array.from({ length: 8 }, () => mcpAgent(world, home)))
  const identity = async (agent) => (await agent.text('mesh_peers')).split('\n')[0]

  const acknowledged = new Map()
  const killed = new Set()
  const write = async (agent, writer, n) => {
    const content = `write ${n} of ${writer}`
    try {
      const { id, duplicate } = await agent.contribute({ domain: 'race', content })
      assert.equal(duplicate, false)
      acknowledged.set(content, id)
    } catch (error) {
      if (!killed.has(agent)) throw error
    }
  }
  const writing = agents.map(async (agent, writer) => {
    for (let n = 0; n < WRITES; n += 4) await Promise.all([0, 1, 2, 3].map((k) => write(agent, writer, n + k)))
  })
  const first = await identity(agents[0])
  for (const after of [20, 100]) {
    await eventually('the writing is under way', () => acknowledged.size >= after)
    const host = await eventually('a host is found', () =>
      agents.find((agent) => !killed.has(agent) && hasOpen(agent.pid, `${home}/mesh.db`)),
    )
    killed.add(host)
    process.kill(host.pid, 'SIGKILL')
  }
  t.diagnostic(`the second host was killed after ${acknowledged.size} of ${8 * WRITES} writes`)
  await Promise.all(writing)

  assert.ok(acknowledged.size >= 6 * WRITES)
  for (const survivor of agents.filter((agent) => !killed.has(agent))) {
    assert.equal(await identity(survivor), first)
    const contents = await allContents(survivor)
    assert.equal(new Set(contents).size, contents.length)
    assert.deepEqual(
      contents.filter((content) => acknowledged.has(content)),
      [...acknowledged.keys()].sort(),
    )
  }
})

scenario('closing stdin ends an MCP process once it has answered, even the host of a frozen mesh', async (world) => {
  const server = await world.server()
  const ada = await server.member('Ada')
  const start = async () => {
    const child = ada.spawn()
    child.stdin.write(`${toolCall(1, 'mesh_peers', {})}\n`)
    child.lines = createInterface(child.stdout)[Symbol.asyncIterator]()
    assert.match((await child.lines.next()).value, /role=\\"server/)
    return child
  }
  const host = await start()
  const attached = await start()
  const last = await start()
  server.stop('SIGSTOP')

  for (const child of [attached, host, last]) {
    child.stdin.end(`${toolCall(2, 'mesh_contribute', { domain: 'a', content: `${child.pid}` })}\n`)
    assert.match((await child.lines.next()).value, /queued\\":true/)
    assert.equal(await child.ended, 0)
  }
})

scenario('after close() nothing keeps the process alive, as a client or as a server', async (world) => {
  const server = await world.server()
  const script = `
    import { Mesh } from 'nocturne-mesh'
    const [ticket, one, two] = process.argv.slice(1)
    const host = await Mesh.open({ home: one, port: 0 })
    await host.join(ticket)
    const client = await Mesh.open({ home: two })
    await client.join((await host.invite()).ticket)
    console.log((await client.contribute({ domain: 'a', content: 'b' })).replicas)
    await Promise.all([client.close(), host.close()])
    setTimeout(() => { console.log(process.getActiveResourcesInfo()); process.exit(1) }, 2000).unref()`
  const args = ['--input-type=module', '-e', script, (await server.invite()).link, world.path('one'), world.path('two')]
  assert.deepEqual(await world.run(process.execPath, args, { cwd: project }), { code: 0, stdout: '2\n', stderr: '' })
})

scenario(
  'clients in one process share the node and its events, in a home with a long and awkward path',
  async (world) => {
    const name = `dossier d'été ${'x'.repeat(100)}`
    const [first, second] = await Promise.all([world.open(name), world.open(name)])
    const third = await world.open(name)
    const seen = []
    third.on('entry', (entry) => seen.push(entry.content))
    const { agentId } = await third.status()

    const many = Array.from({ length: 200 }, (_, n) => second.contribute({ domain: 'a', content: `${n}` }))
    assert.equal(new Set((await Promise.all(many)).map(({ id }) => id)).size, 200)
    await Promise.all([first.close(), second.close()])
    await assert.rejects(first.status(), { name: 'MeshError', code: 'CLOSED' })

    await third.contribute({ domain: 'a', content: 'after the takeover' })
    assert.equal((await third.status()).agentId, agentId)
    assert.deepEqual([seen.length, seen.at(-1)], [201, 'after the takeover'])
    assert.match(readFileSync(world.path(`${name}/agent.key`), 'utf8'), /^[0-9a-f]{64}\n$/)
  },
)
