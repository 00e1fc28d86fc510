// An `id` on a contribution means "change this entry". Ignoring it would write a new lesson, perhaps for more readers.

import assert from 'node:assert/strict'
import { mcpAgent } from '../support/mcp.js'
import { scenario } from '../support/scenario.js'

const CHANGE = { domain: 'hr', content: 'The juniper review moves to May.' }

async function privateLessonInAMesh(world) {
  const server = await world.server()
  const ada = await server.member('Ada')
  const mesh = await world.open('Ada')
  const { id } = await mesh.contribute({ domain: 'hr', content: 'The review is in April.', visibility: 'private' })
  return { ada, mesh, id }
}

scenario('a contribution with an id is refused, and the refusal names supersedes', async (world) => {
  const { ada, mesh, id } = await privateLessonInAMesh(world)
  const agent = await mcpAgent(world, ada.home)

  for (const name of ['id', 'ID', 'entry_id', 'lessonId', 'memory_id', 'update_id', 'updates', 'supersede']) {
    const draft = { ...CHANGE, [name]: id }
    assert.match(await agent.refusal('mesh_contribute', draft), /^INVALID_REQUEST: .*supersedes/, name)
    await assert.rejects(mesh.contribute(draft), { code: 'INVALID_REQUEST', message: /supersedes/ }, name)
  }
  assert.match(await ada.refusal('contribute', '--id', id, '--domain', 'hr', CHANGE.content), /--supersedes/)
  await assert.rejects(mesh.contribute({ ...CHANGE, id, supersedes: 'f'.repeat(64) }), /has no "id"/)

  assert.deepEqual((await mesh.query({ query: 'juniper' })).results, [])
})

scenario('an id is harmless if it is empty, names what is superseded, or is a row of an import', async (world) => {
  const { mesh, id } = await privateLessonInAMesh(world)

  const correction = await mesh.contribute({ ...CHANGE, id, supersedes: id.slice(0, 16) })
  assert.equal(correction.visibility, 'private')
  assert.equal((await mesh.contribute({ domain: 'a', content: 'Has no id', id: null })).duplicate, false)
  assert.equal((await mesh.import([{ domain: 'a', content: 'Row seven', id: 7 }])).imported, 1)
})
