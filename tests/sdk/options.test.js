// An option that does not exist is refused, and never dropped without a word.

import assert from 'node:assert/strict'
import { scenario } from '../support/scenario.js'

scenario('the SDK and the CLI refuse an unknown option by name, and list those that exist', async (world) => {
  const mesh = await world.open('home')
  const { id } = await mesh.contribute({ domain: 'a', content: 'b' })
  for (const [attempt, existing] of [
    [(extra) => world.open('home', extra), /bootstrap/],
    [(extra) => mesh.store('text', extra), /minPinners/],
    [(extra) => mesh.query(extra), /minConfidence/],
    [(extra) => mesh.members(extra), /all/],
    [(extra) => mesh.tasks(extra), /domains/],
    [(extra) => mesh.import([], extra), /dryRun/],
    [(extra) => mesh.retract(id, extra), /reason/],
  ]) {
    await assert.rejects(attempt({ flavour: 'mint' }), (error) => {
      assert.match(`${error.code} ${error.message}`, /^INVALID_REQUEST .*"flavour"/)
      assert.match(error.message, existing)
      return true
    })
    await attempt({ flavour: null, scent: '', tastes: [] }).catch((error) => assert.match(error.message, /no mesh/))
  }
  await assert.rejects(world.open('home', { host: 'mesh.example' }), /bootstrap/)

  const user = world.user('home')
  assert.match(await user.refusal('query', '--namespace', 'billing'), /--namespace.*--domain, --limit/s)
  assert.match((await user.run(['query', '--tools', 'all'])).stderr, /Ignored: --tools/)
  assert.deepEqual((await user.json('config', '--port', '0')).mcpServers['nocturne-mesh'].args.slice(3), [
    '--port',
    '0',
  ])
})
