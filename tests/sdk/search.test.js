// Search by keyword.

import assert from 'node:assert/strict'
import { launchBrowser } from '../support/browser.js'
import { importCounts } from '../support/imports.js'
import { browserMember, sdkMembers } from '../support/members.js'
import { loadNotes } from '../support/notes.js'
import { scenario } from '../support/scenario.js'

/** Each is a query, the note that it has to find first, and a near miss. */
const CASES = [
  ['C++', 'Templates in C++ are compiled for each use.', 'In C, a macro in C stands in for C generics.'],
  ['C#', 'Records in C# compare by value.', 'Plan C is to wait.'],
  ['.env', 'Never commit the .env file of a project.', 'Run env to print the env.'],
  ['--force-with-lease', 'Push with --force-with-lease after you rebase.', 'A lease with force, a force with a lease.'],
  ['user_id', 'Put an index on the column user_id as well.', 'Each user has an id, and that id is the user.'],
  ['get_user_name', 'The helper getUserName trims its result.', 'Get a user to pick a name.'],
  ['effect cleanup', 'useEffect may return a cleanup function.', 'A cleanup is due.'],
  ['java', 'Java checks its exceptions at compile time, unlike most.', 'JavaScript is JavaScript, says JavaScript.'],
  ['main.rs', 'The binary starts in crates/app/src/main.rs as usual.', 'The main rs of it.'],
  ['what does E0382 mean?', 'error[E0382]: a moved value was borrowed', 'error[E0499]: borrowed twice'],
  ['cafe resume', 'Mon résumé est au Café.'.normalize('NFD'), 'Resume the job.'],
  ['如何备份数据库', '用pg_dump可以备份整个数据库。', '函数的参数要有类型。'],
  ['東京のサーバー', 'サーバーは東京にあります。', '京都は古い町です。'],
  ['데이터베이스', '데이터베이스를 매일 백업하세요.', '베이스 기타를 샀다.'],
]

scenario('every host finds words as developers and other scripts have them, and ranks alike', async (world, t) => {
  const server = await world.server()
  const [ada, bob] = await sdkMembers(world, server, 'Ada', 'Bob')
  const ours = CASES.flatMap(([, ...contents]) => contents.map((content) => ({ domain: 'cases', content })))
  const { rows } = loadNotes(world, t)
  assert.deepEqual(importCounts(await ada.import([...ours, ...rows])), {
    imported: ours.length + rows.length,
    duplicates: 0,
    rejected: [],
  })
  await ada.flush()
  for (const [query, expected] of CASES) {
    assert.equal((await bob.query({ query, domain: 'cases' })).results[0]?.content, expected, query)
  }
  for (const query of ['"', 'a AND OR (', '*', '\\', "'; DROP TABLE kv; --", '\0', 'NEAR(a b', '🦀']) {
    assert.equal((await bob.query({ query })).partial, false)
  }

  const queries = [...CASES.map(([query]) => query), 'How do I undo the last commit in git?']
  const rank = (mesh, queries) =>
    Promise.all(
      queries.map(async (query) => (await mesh.query({ query })).results.map((entry) => [entry.id, entry.score])),
    )
  const expected = await rank(await world.open('server'), queries)
  await bob.follow()
  const page = await browserMember(world, await launchBrowser(world), server, 'Bea')
  await page.evaluate(() => mesh.follow())
  await server.stop('SIGTERM')
  assert.deepEqual(await rank(bob, queries), expected, 'the wasm in Node, offline')
  assert.deepEqual(await page.evaluate(`(${rank})(mesh, ${JSON.stringify(queries)})`), expected, 'Chromium, offline')
})

scenario('a long entry comes whole, with the passage that matched', async (world) => {
  const mesh = await world.open('ada')
  const filler = (from) =>
    Array.from({ length: 150 }, (_, n) => `Step ${from + n} of the release is routine.`).join('\n')
  const needle = 'If the migration deadlocks, lower the lock timeout.'
  const content = [filler(0), needle, filler(200)].join('\n')
  await mesh.import([content, 'A short note on a deadlock.'].map((content) => ({ domain: 'ops', content })))
  const [long, short] = (await mesh.query({ query: 'why does the release migration deadlock?' })).results
  assert.deepEqual([long.content, short.passage], [content, undefined])
  assert.ok(long.passage.includes(needle) && long.passage.length < 1000 && content.includes(long.passage))
})
