// A task is leased to one member at a time.

import assert from 'node:assert/strict'
import { sdkMember } from '../support/members.js'
import { twoMachines } from '../support/namespaces.js'
import { firstLine } from '../support/processes.js'
import { bin } from '../support/product.js'
import { scenario } from '../support/scenario.js'
import { eventually } from '../support/wait.js'

scenario('twenty agents race for a task: one wins, and another once its lease has ended', async (world) => {
  const server = await world.server({ args: ['--set', 'task_lease=10s'] })
  for (const name of ['second', 'third']) await world.server({ name, args: ['--join', (await server.invite()).ticket] })
  const racers = []
  for (let n = 0; n < 20; n++) racers.push(await sdkMember(world, server, `racer${n}`))
  await racers[0].contribute({ domain: 'zig', content: 'No macros.' })
  await racers[0].query({ domain: 'zig', query: 'comptime' })
  await eventually('there is a task', async () => (await racers[1].tasks()).length === 1)
  const claims = await Promise.all(racers.map((racer) => racer.claimTask()))
  const [task, ...others] = claims.filter(Boolean)
  assert.deepEqual([task.type, others], ['fill_gap', []])

  const next = world.user(`racer${(claims.indexOf(task) + 1) % 20}`)
  assert.match((await next.run(['tasks'])).stdout, /^\w{16} +fill_gap +zig +claimed by /)
  assert.equal((await eventually('the lease has ended', () => next.json('tasks', '--claim'))).id, task.id)
  assert.ok(Date.now() >= task.expiresAt)
  await next.json('contribute', '--task', task.id.slice(0, 8), '--domain', 'zig', 'It runs while compiling.')
  assert.match((await next.run(['tasks', '--type', 'fill_gap'])).stdout, /its result \w{16} waits for a vote/)
})

scenario("two members who each reach one of an operator's two servers do not both get a task", async (world, t) => {
  const machines = await twoMachines(world, t)
  if (!machines) return
  const { west, east } = machines
  // The servers meet over TCP, across the cable. Clients are sent to loopback, where they find only their own
  // machine's.
  const start = (machine, port, args) =>
    machine.server({ port, args: ['--host', '0.0.0.0', '--public-url', `http://127.0.0.1:${port}`, ...args] })
  const first = await start(west, 9091, ['--tcp-port', '9000', '--set', 'verify_after=0'])
  const second = await start(east, 9092, [
    '--join',
    (await first.provision()).ticket,
    '--bootstrap',
    `tcp://${west.ip}:9000`,
  ])
  await eventually('the servers are linked', async () => (await east.user('server').json('status')).peers === 1)
  const founder = await west.open('server')
  const runMember = async (machine, server, label) => {
    const user = west.user(label)
    await user.json('join', (await first.invite()).ticket)
    await firstLine(machine.spawn(bin, ['--home', user.home, '--bootstrap', server.url, 'serve', '--json']))
    return west.open(label)
  }
  const claimants = [await runMember(west, first, 'Bob'), await runMember(east, second, 'Cyd')]

  await founder.contribute({ domain: 'go', content: 'Maps are unordered.' })
  for (const claimant of claimants) {
    await eventually('it sees the task', async () => (await claimant.tasks()).length === 1)
    assert.equal((await claimant.status()).peers, 1)
  }
  const claims = await Promise.all(claimants.map((claimant) => claimant.claimTask()))
  assert.equal(claims.filter(Boolean).length, 1)
})
