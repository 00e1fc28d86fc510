// The product's main job: one member writes, and another's agent finds it.

import assert from 'node:assert/strict'
import { importCounts } from '../support/imports.js'
import { mcpAgent } from '../support/mcp.js'
import { loadNotes, QUESTIONS } from '../support/notes.js'
import { scenario } from '../support/scenario.js'

scenario("Bob's agent finds what Ada imported, with Ada gone and the server killed in between", async (world, t) => {
  const { path, rows } = loadNotes(world, t)
  const first = await world.server()
  const ada = await first.member('Ada')
  assert.deepEqual(importCounts(await ada.json('import', '--yes', path)), {
    imported: rows.length,
    duplicates: 0,
    rejected: [],
  })

  await first.stop('SIGKILL')
  const server = await first.restart()
  assert.deepEqual([server.peerId, server.meshId], [first.peerId, first.meshId])
  const { home } = await server.member('Bob')
  const agent = await mcpAgent(world, home)

  for (const [query, domain, title] of QUESTIONS) {
    for (const filter of [{}, { domain }]) {
      const results = await agent.query({ query, limit: 3, ...filter })
      const found = results.find((result) => result.body.includes(`\ntitle: ${title}\n`))
      assert.ok(found, `${query}: ${results.map((result) => result.body.split('\n')[2])}`)
      const note = rows.find((row) => row.domain === domain && row.title === title)
      assert.ok(found.body.startsWith(`author: Ada\ndomain: ${domain}\n`) && found.body.endsWith(note.content))
      assert.ok(note.sources.every((source) => found.body.includes(source)))
      assert.deepEqual([found.operator, found.level], [ada.status.operatorId.slice(0, 16), 'low'])
      if (filter.domain) assert.ok(results.every((result) => result.body.includes(`\ndomain: ${domain}\n`)))
    }
  }

  const sdk = await world.open('Bob')
  const contents = []
  let cursor
  do {
    const page = await sdk.query({ limit: 100, cursor })
    assert.equal(page.partial, false)
    assert.ok(page.results.every((entry) => entry.author.agentId === ada.status.agentId))
    contents.push(...page.results.map((entry) => entry.content))
    cursor = page.cursor
  } while (cursor)
  assert.deepEqual(contents.sort(), rows.map((row) => row.content).sort())

  assert.deepEqual(importCounts(await ada.json('import', '--yes', path)), {
    imported: 0,
    duplicates: rows.length,
    rejected: [],
  })
})
