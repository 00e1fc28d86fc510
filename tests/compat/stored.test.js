// What earlier versions stored still opens, whole. `stored/write.js` adds an archive.

import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { existsSync, readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { READERS } from '../stored/read.js'
import { homeContains } from '../support/homes.js'
import { checkout } from '../support/product.js'
import { toArray } from '../support/reading.js'
import { scenario } from '../support/scenario.js'
import { eventually } from '../support/wait.js'

const FOLDER = join(checkout, 'tests/stored')
/** Every kind of record, by its `kind` or `type`. */
const KINDS = `genesis endorsement agent-certificate member-revocation amendment kept-acts federation introduction
  key-rotation key-revocation key-record key-attestation vote tally awareness-snapshot knowledge-gap anomaly-report rating
  revocation chat dm capability meta pin testimony`.split(/\s+/)

/** Returns `now` without the fields that `then` lacks, since a later version may add fields. */
function withoutNewFields(now, then) {
  if (Array.isArray(now) && Array.isArray(then)) return now.map((item, at) => withoutNewFields(item, then[at]))
  if (!now || !then || typeof now !== 'object' || typeof then !== 'object') return now
  return Object.fromEntries(Object.keys(then).map((key) => [key, withoutNewFields(now[key], then[key])]))
}

for (const archive of readdirSync(FOLDER).filter((name) => name.endsWith('.tar.gz'))) {
  const unpack = (world, file) => {
    execFileSync('tar', ['--no-same-owner', '-xzf', join(FOLDER, archive), '-C', world.folder])
    return JSON.parse(readFileSync(world.path(file), 'utf8'))
  }

  for (const [name, read] of Object.entries(READERS)) {
    scenario(`${archive}: ${name} shows all that it did`, async (world) => {
      const expected = unpack(world, 'expected.json')[name]
      assert.ok(expected.found.length > 0 && expected.history.length > 0)
      const seen = JSON.parse(JSON.stringify(await read(world)))
      assert.deepEqual(withoutNewFields(seen, expected), expected)
      assert.deepEqual(Object.keys(seen.entries).sort(), Object.keys(expected.entries).sort())
    })
  }

  scenario(`${archive}: its exports restore every entry, in its own home and in a new one`, async (world, t) => {
    unpack(world, 'expected.json')
    if (!existsSync(world.path('export.jsonl'))) return t.skip('this archive has no exports')
    const lines = readFileSync(world.path('export.jsonl'), 'utf8').trim().split('\n')
    const lessons = lines.flatMap((line) => JSON.parse(line).lesson ?? [])
    for (const [index, path] of ['export.jsonl', 'notes'].map((name) => world.path(name)).entries()) {
      const again = await world.user('Ada').json('import', '--yes', path)
      assert.deepEqual([again.imported, again.rejected], [0, []])

      const report = await world.user(`new${index}`).json('import', '--visibility', 'private', path)
      assert.deepEqual([report.imported, report.rejected], [lessons.length, []])
      const mesh = await world.open(`new${index}`)
      const restored = await toArray(mesh.export({ as: 'entries' }))
      assert.deepEqual(restored.map(({ content }) => content).sort(), lessons.map(({ content }) => content).sort())
      const { results } = await world.user(`new${index}`).json('query', 'staging')
      assert.deepEqual(
        results.map(({ content }) => content),
        ['Staging is on 5433'],
      )
    }
  })

  scenario(`${archive}: it has every kind of record, its tickets work and its outbox is sent`, async (world) => {
    const { invitation, provision, endorsement, recovery } = unpack(world, 'tickets.json')
    const isStored = (kind) => ['kind', 'type'].some((key) => homeContains(world.path('server'), `"${key}":"${kind}"`))
    assert.deepEqual(
      KINDS.filter((kind) => !isStored(kind)),
      [],
    )

    const { url, meshId } = await world.server()
    const ada = await world.open('Ada', { bootstrap: url })
    await ada.flush()
    for (const [home, ticket] of Object.entries({ newcomer: invitation, Dan: endorsement })) {
      const mesh = await world.open(home, { bootstrap: url })
      await mesh.join(ticket)
      const found = async () => (await mesh.query({ query: 'outbox' })).results[0]
      assert.equal((await eventually(`${home} can search`, found)).content, 'Still in the outbox')
    }
    const second = await world.server({ name: 'second', args: ['--join', provision, '--bootstrap', url] })
    assert.equal(second.meshId, meshId)
    assert.equal((await ada.recoverKey({ recoveryKey: recovery })).sequence, 3)
  })
}
