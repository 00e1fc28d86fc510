// Rate limits, and a warning about a wrong clock.

import assert from 'node:assert/strict'
import { sdkMember, sdkMembers } from '../support/members.js'
import { concurrently, scenario } from '../support/scenario.js'
import { waitForMetric } from '../support/wait.js'

concurrently('rate limits and clocks', () => {
  scenario(
    'one operator flooding from five agents is limited as one, and its outbox drains with no ban',
    async (world) => {
      const server = await world.server({ args: ['--set', 'writes_per_minute=30', '--set', 'queries_per_minute=20'] })
      const [ada, bob] = await sdkMembers(world, server, 'Ada', 'Bob')
      const agents = [ada]
      while (agents.length < 5) {
        agents.push(await world.open(`device${agents.length}`))
        await agents.at(-1).join((await ada.invite({ device: true })).ticket)
      }
      const flood = (count, work) => Promise.allSettled(Array.from({ length: count }, (_, n) => work(agents[n % 5], n)))

      await flood(55, (agent, n) => agent.contribute({ domain: 'ops', content: `Flood ${n}` }))
      assert.equal(await server.metric('records'), 30)
      const refused = (await flood(300, (agent) => agent.query())).flatMap(({ reason }) => reason ?? [])
      assert.equal(refused.length, 280)
      assert.ok(refused.every(({ code, retryAfterMs }) => code === 'RATE_LIMITED' && retryAfterMs <= 60_000))
      assert.equal((await bob.contribute({ domain: 'ops', content: 'Served' })).replicas, 1)
      assert.equal((await bob.query({ query: 'served' })).partial, false)

      await waitForMetric(server, 'records', 56, 100_000)
      assert.doesNotMatch(server.child.log, /banning/)
    },
  )

  for (const [name, request] of Object.entries({
    'listing rooms': (mesh) => mesh.listRooms(),
    following: (mesh, n) => mesh.follow(`domain${n}`),
  })) {
    scenario(`${name} is refused past the limit on lookups`, async (world) => {
      const server = await world.server({ args: ['--set', 'lookups_per_minute=10'] })
      const ada = await sdkMember(world, server, 'Ada')
      await request(ada, 0)
      const repeat = async () => {
        for (let n = 1; n <= 10; n++) await request(ada, n)
      }
      await assert.rejects(repeat, ({ code, retryAfterMs }) => code === 'RATE_LIMITED' && retryAfterMs > 0)
    })
  }

  scenario('a client whose clock is wrong is told so', async (world) => {
    const server = await world.server()
    const ada = await server.member('Ada')
    const slow = world.file('slow.cjs', 'const { now } = Date; Date.now = () => now() - 600_000')
    const { stdout } = await ada.run(['status'], { env: { NODE_OPTIONS: `--require ${slow}` } })
    assert.match(stdout, /clock is 10 minutes behind the servers'/)
  })
})
