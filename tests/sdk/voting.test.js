// Votes on entries, hidden votes, and quarantine.

import assert from 'node:assert/strict'
import { createHash } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import { launchBrowser, stopWorkers } from '../support/browser.js'
import { dashboard } from '../support/dashboard.js'
import { homeContains } from '../support/homes.js'
import { mcpAgent } from '../support/mcp.js'
import { sdkMembers } from '../support/members.js'
import { concurrently, scenario } from '../support/scenario.js'
import { collect, eventually } from '../support/wait.js'

const WINDOW_MS = 8000
const WINDOWS = ['--set', 'commit_window=8s', '--set', 'reveal_window=8s']

/** Waits for the start of a round. Rounds follow the clock, so this leaves nearly a whole window in which to commit. */
const nextRound = () => sleep(WINDOW_MS - (Date.now() % WINDOW_MS))

scenario('two operators make an entry medium and a third high, and five agents of one count once', async (world) => {
  const server = await world.server()
  const [ada, bob, cyd, dee, reader] = await server.members('Ada', 'Bob', 'Cyd', 'Dee', 'Reader')
  const { id } = await ada.json('contribute', '--domain', 'git', '--confidence', '1', 'Rebase before you push.')
  const seen = async () => {
    const [{ level, verifiedBy }] = (await reader.json('query', 'rebase')).results
    return [level, verifiedBy.length]
  }
  assert.deepEqual(await seen(), ['low', 0])
  assert.match(await ada.refusal('vote', id, 'up'), /its own entries/)
  assert.match(await bob.refusal('vote', id, 'sideways'), /up or down/)

  const bobsMesh = await world.open('Bob')
  for (let n = 0; n < 5; n++) {
    const device = world.user(`bob${n}`)
    await device.json('join', (await bobsMesh.invite({ device: true })).ticket)
    assert.deepEqual(await device.json('vote', id.slice(0, 8), 'up'), { state: 'counted' })
  }
  assert.deepEqual(await seen(), ['low', 1])
  await cyd.json('vote', id, 'up', '--reason', 'It \x1b[31mworked')
  assert.deepEqual(await seen(), ['medium', 2])
  const deesAgent = await mcpAgent(world, dee.home)
  assert.equal(await deesAgent.text('mesh_vote', { entry_id: id, vote: '+1' }), '{"state":"counted"}')
  assert.deepEqual(await seen(), ['high', 3])

  assert.match((await reader.run(['provenance', id])).stdout, /^up +Cyd \(\w{16}\) +weight 1 +It \\u001b\[31mworked$/m)
  assert.match(
    (await reader.run(['reputation'])).stdout,
    /^Ada .* score 0.693, vote weight 1.693\n {2}ln\(1 \+ 1 verified\)/,
  )
  for (const voter of [bob, cyd]) await voter.json('vote', id, 'down')
  assert.match((await reader.run(['get', id])).stdout, /, disputed, public/)
  const readerAgent = await mcpAgent(world, reader.home)
  assert.equal((await readerAgent.query({ id }))[0].disputed, 'true')
})

concurrently('hidden votes', () => {
  scenario('a voter that is killed between commit and reveal is counted, in Node and in a browser', async (world) => {
    const server = await world.server({ args: WINDOWS })
    const [ada, bob] = await server.members('Ada', 'Bob', 'Dee')
    const { id } = await ada.json('contribute', '--domain', 'git', 'Rebase before you push.')
    const reader = await world.open('Ada')
    const counted = (voters) => async () => (await reader.provenance(id)).votes.length === voters

    const first = await mcpAgent(world, bob.home)
    await first.query({ id })
    await nextRound()
    assert.equal(await first.text('mesh_vote', { entry_id: id, vote: 1, reason: 'by Node' }), '{"state":"pending"}')
    process.kill(first.pid, 'SIGKILL')
    await sleep(2 * WINDOW_MS)
    assert.ok(!homeContains(server.home, 'by Node'))
    await mcpAgent(world, bob.home)
    await eventually('it has committed again, and revealed', counted(1), 60_000)

    const page = await dashboard.join(await launchBrowser(world), (await server.invite()).link, 'Cyd')
    await page.getByRole('button', { name: 'Vote' }).click()
    await page.getByLabel('Reason').fill('by a browser')
    await nextRound()
    await page.getByRole('button', { name: 'It is right' }).click()
    await page.getByText('Your vote for is sealed').waitFor()
    await stopWorkers(page)
    assert.ok(!homeContains(server.home, 'by a browser'))
    await eventually('a new worker has revealed', counted(2), 60_000)
    await page.getByRole('dialog').getByText('Level: medium').waitFor()
  })

  scenario("a vote can wait to be counted, and can come with a commitment of one's own", async (world) => {
    const server = await world.server({ args: WINDOWS })
    const [ada, bob, cyd] = await server.members('Ada', 'Bob', 'Cyd', 'Dee')
    const { id } = await ada.json('contribute', '--domain', 'git', 'Rebase before you push.')
    const voter = await mcpAgent(world, cyd.home)
    const commitment = createHash('sha256').update('1salt').digest('hex')
    assert.equal(await voter.text('mesh_vote', { entry_id: id, vote: 1, commitment }), '{"state":"pending"}')
    assert.match(await voter.refusal('mesh_vote', { entry_id: id, vote: 1, nonce: 'pepper' }), /not the SHA-256/)
    assert.match(await voter.refusal('mesh_vote', { entry_id: id, vote: 2 }), /vote.*1 or -1/s)
    await voter.text('mesh_vote', { entry_id: id, vote: 1, nonce: 'salt' })
    assert.deepEqual(await bob.json('vote', id, 'up', '--wait'), { state: 'counted' })
    await eventually('both are counted', async () => (await ada.json('get', id)).level === 'medium')
  })
})

scenario('a report punishes nobody, and a quarantine holds on every server until it is lifted', async (world) => {
  const server = await world.server({ args: ['--set', 'domain_flood=3'] })
  const second = await server.provisionServer('second')
  const [ada, bob, eve] = await server.members('Ada', 'Bob', 'Eve')
  const spammer = await world.open('Eve')
  const { operatorId } = eve.status
  await spammer.import([1, 2, 3, 4].map((n) => ({ domain: 'spam', content: `Buy ${n}` })))
  await eventually('it is reported', async () => /^domain_flood +Eve/.test((await ada.run(['anomalies'])).stdout))
  const visible = (name) =>
    world
      .user(name)
      .json('query')
      .then(({ results }) => results.length)
  assert.equal(await visible('Ada'), 4)

  assert.match((await ada.run(['quarantine', operatorId.slice(0, 8)])).stdout, /counted.* is not in quarantine/)
  assert.match((await bob.run(['quarantine', operatorId, '--reason', 'Spam'])).stdout, /counted.* is in quarantine/)
  for (const name of ['Ada', 'server', 'second']) {
    await eventually('it is hidden', async () => (await visible(name)) === 0)
  }
  await eventually('she is told', async () => /quarantine/.test((await spammer.status()).problem?.message))
  assert.match((await eve.run(['anomalies'])).stdout, /No server answered/)
  await second.stop('SIGKILL')
  await second.restart()
  assert.equal((await spammer.contribute({ domain: 'spam', content: 'Buy 5' })).queued, true)

  for (const voter of [ada, bob]) await voter.json('reinstate', operatorId)
  await eventually('she is back', async () => (await visible('Ada')) === 5, 90_000)
})

scenario('a client that saw a quarantine learns by itself that it is over', async (world) => {
  const server = await world.server()
  const [ada, bob, eve, ...witnesses] = await sdkMembers(world, server, 'Ada', 'Bob', 'Eve', 'reads', 'hears', 'serves')
  const [reader, listener, provider] = witnesses
  const { id } = await eve.contribute({ domain: 'ops', content: 'Harmless' })
  const heard = collect(await listener.joinRoom('talk'), 'message')
  await provider.registerCapability({ name: 'echo', handler: (input) => input })

  for (const voter of [ada, bob]) await voter.quarantine(eve.operatorId)
  for (const witness of witnesses) assert.deepEqual((await witness.query()).results, [])
  await eve.close()
  for (const voter of [ada, bob]) await voter.reinstate(eve.operatorId)

  const back = await world.open('Eve')
  assert.equal((await reader.get(id)).content, 'Harmless')
  const room = await back.joinRoom('talk')
  await room.send('I am back')
  await eventually('she is heard', () => heard.length > 0)
  assert.equal(await back.invokeCapability(provider.peerId, 'echo', 7), 7)
})
