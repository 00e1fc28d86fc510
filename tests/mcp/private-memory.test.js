// The MCP server as one person gets it, with no mesh and no set-up.

import assert from 'node:assert/strict'
import { readFileSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { mcpAgent } from '../support/mcp.js'
import { checkout } from '../support/product.js'
import { scenario } from '../support/scenario.js'

scenario('with no set-up the MCP server is a lasting private memory that stays off the network', async (world) => {
  const log = world.file('network.log', '')
  const watcher = join(checkout, 'tests/support/no-network.cjs')
  const launch = { args: [], env: { HOME: world.folder, NETWORK_LOG: log, NODE_OPTIONS: `--require "${watcher}"` } }

  const first = await mcpAgent(world, undefined, launch)
  const written = await first.contribute({ domain: 'node', content: 'Unref a timer, or it keeps the process running.' })
  assert.deepEqual(written, { id: written.id, visibility: 'private', replicas: 0, queued: false, duplicate: false })
  assert.match(await first.text('mesh_peers'), /private memory/)
  assert.match(
    await first.refusal('mesh_contribute', { domain: 'a', content: 'b', visibility: 'public' }),
    /in no mesh/,
  )
  await first.client.close()

  const second = await mcpAgent(world, undefined, launch)
  const answer = await second.text('mesh_query', { query: 'why do timers keep it running?' })
  assert.ok(answer.includes(written.id) && !answer.includes('Partial'))
  await second.text('mesh_retract', { entry_id: written.id })
  assert.equal(await second.text('mesh_query', { query: 'timer' }), 'Nothing found.')
  assert.equal(readFileSync(log, 'utf8'), '')

  const modes = ['', 'run', 'agent.key', 'mesh.db'].map(
    (name) => statSync(join(world.path('.nocturne'), name)).mode & 0o777,
  )
  assert.deepEqual(modes, [0o700, 0o700, 0o600, 0o600])

  // The watcher does see a connection where there is one.
  await second.client.close()
  const server = await world.server()
  await world.user('joiner').run(['join', (await server.invite()).ticket], { env: launch.env })
  assert.match(readFileSync(log, 'utf8'), /connect/)
})
