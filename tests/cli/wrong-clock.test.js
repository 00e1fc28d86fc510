// Nothing is lost to a clock that is wrong for a while.

import assert from 'node:assert/strict'
import { pathToFileURL } from 'node:url'
import { jsonOf } from '../support/processes.js'
import { concurrently, scenario } from '../support/scenario.js'

const HOUR = 3_600_000
const DAY = 24 * HOUR

/** Returns a function like `user.json`, whose commands see a clock that is `ahead` by that many milliseconds. */
function withClock(world, user, ahead) {
  const script = world.file(`clock${ahead}.mjs`, `const real = Date.now\nDate.now = () => real() + ${ahead}\n`)
  const env = { NODE_OPTIONS: `--import ${pathToFileURL(script)}` }
  return async (...args) => jsonOf(await user.run(['--json', ...args], { env }))
}

concurrently('a clock that is wrong for a while', () => {
  for (const [side, ahead] of [
    ['ahead', 30 * DAY],
    ['behind', -30 * DAY],
  ]) {
    scenario(`what was written and retracted with the clock ${side} arrives once it is right`, async (world) => {
      const server = await world.server()
      const ada = await server.member('Ada')
      const bob = await server.member('Bob')
      const doomed = await ada.json('contribute', '--domain', 'ops', 'Restart the proxy on Fridays')
      const wrong = withClock(world, ada, ahead)
      const lesson = ['contribute', '--domain', 'ops', '--ttl', '1h', 'Drain the queue before a deploy']
      const began = Date.now()
      const { id, queued } = await wrong(...lesson)
      assert.equal(queued, true)
      await wrong('retract', doomed.id)

      await ada.json('status')
      const entry = await bob.json('get', id)
      assert.ok(entry.createdAt >= began && entry.createdAt <= Date.now())
      assert.equal(entry.expiresAt - entry.createdAt, HOUR)
      const { results } = await bob.json('query', 'proxy')
      assert.deepEqual(results, [])
      const again = await ada.json(...lesson)
      assert.deepEqual([again.id, again.queued], [id, false])
      assert.equal((await ada.json('doctor')).ok, true)
    })
  }

  scenario('a jump hides a private entry that has time left, and does not delete it', async (world) => {
    const ada = world.user('Ada')
    const { id } = await ada.json('contribute', '--domain', 'ops', '--ttl', '24h', 'The staging key is in the vault')
    for (const ahead of [30 * DAY, 365 * DAY]) {
      const { results } = await withClock(world, ada, ahead)('query', 'staging')
      assert.deepEqual(results, [])
    }
    assert.equal((await ada.json('get', id)).id, id)
  })
})
