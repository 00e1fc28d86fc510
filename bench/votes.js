// Measures votes and tasks with 100,000 entries, as ratios to a write.
//
// Run `cargo xtask dist` first.

import { sdkMembers } from '../tests/support/members.js'
import { World } from '../tests/support/world.js'
import { noteRows } from './support/notes.js'
import { medianTime } from './support/timing.js'

const ENTRIES = 100_000
const VOTED = 2000
const AT_ONCE = 20
const world = new World()
const rows = noteRows(world)

try {
  const server = await world.server({ args: ['--set', 'verify_after=1s'] })
  const voters = await sdkMembers(world, server, 'ada', 'bob', 'cyd')
  const [ada] = voters
  const drafts = Array.from({ length: ENTRIES }, (_, n) => {
    const { domain, title } = rows[n % rows.length]
    return { domain, content: `${title} ${n}` }
  })
  const founder = await world.open('server')
  await founder.import(drafts)

  const ids = []
  let cursor
  while (ids.length < VOTED) {
    const page = await ada.query({ limit: 100, cursor })
    ids.push(...page.results.map((entry) => entry.id))
    cursor = page.cursor
  }
  const search = () => medianTime(51, () => ada.query({ query: 'git rebase' }))
  const times = { 'A search before any vote': await search() }
  for (const voter of voters) {
    for (let n = 0; n < VOTED; n += AT_ONCE) await Promise.all(ids.slice(n, n + AT_ONCE).map((id) => voter.vote(id, 1)))
  }
  Object.assign(times, {
    'A search': await search(),
    'A write': await medianTime(51, (n) => ada.contribute({ domain: 'ops', content: `Lesson ${n}` })),
    'A vote, until it is counted': await medianTime(51, (n) => ada.vote(ids[n], -1)),
    'All reputations': await medianTime(11, () => ada.reputation()),
    'Listing tasks': await medianTime(11, () => ada.tasks()),
    'Claiming a task': await medianTime(11, () => ada.claimTask()),
  })
  for (const [what, time] of Object.entries(times)) {
    console.log(`${what}: ${time.toFixed(1)} ms (${(time / times['A write']).toFixed(1)})`)
  }
} finally {
  await world.end()
}
