// What votes and tasks cost with 100,000 entries, as ratios to a write in the same run. Run `cargo xtask dist` first.

import { notes } from '../tests/support/notes.js'
import { World } from '../tests/support/world.js'
import { median } from './support/median.js'

const [ENTRIES, VOTED, AT_ONCE] = [100_000, 2000, 20]
const world = new World()
const { rows } = notes(world, { diagnostic: console.error })

try {
  const server = await world.server({ args: ['--set', 'verify_after=1s'] })
  const voters = await Promise.all(['ada', 'bob', 'cyd'].map((name) => world.open(name)))
  for (const voter of voters) await voter.join((await server.invite()).ticket)
  const [ada] = voters
  const drafts = Array.from({ length: ENTRIES }, (_, n) => {
    const { domain, title } = rows[n % rows.length]
    return { domain, content: `${title} ${n}` }
  })
  await (await world.open('server')).import(drafts)

  const ids = []
  for (let cursor; ids.length < VOTED; ) {
    const page = await ada.query({ limit: 100, cursor })
    ids.push(...page.results.map((entry) => entry.id))
    cursor = page.cursor
  }
  const search = () => median(51, () => ada.query({ query: 'git rebase' }))
  const times = { 'A search before any vote': await search() }
  for (const voter of voters) {
    for (let n = 0; n < VOTED; n += AT_ONCE) await Promise.all(ids.slice(n, n + AT_ONCE).map((id) => voter.vote(id, 1)))
  }
  Object.assign(times, {
    'A search': await search(),
    'A write': await median(51, (n) => ada.contribute({ domain: 'ops', content: `Lesson ${n}` })),
    'A vote, until it is counted': await median(51, (n) => ada.vote(ids[n], -1)),
    'All reputations': await median(11, () => ada.reputation()),
    'Listing tasks': await median(11, () => ada.tasks()),
    'Claiming a task': await median(11, () => ada.claimTask()),
  })
  for (const [what, time] of Object.entries(times)) {
    console.log(`${what}: ${time.toFixed(1)} ms (${(time / times['A write']).toFixed(1)})`)
  }
} finally {
  await world.end()
}
