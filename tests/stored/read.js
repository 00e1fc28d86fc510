// Opens each kind of store in an unpacked archive, with no other node running, and returns all that it shows.
// None of that depends on today's date.

import { cpSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { launchBrowser } from '../support/browser.js'
import { edgeProject, startEdge } from '../support/edge.js'
import { plainSite } from '../support/sites.js'

export const PASSPHRASE = 'only for tests'

/** Reads all that a mesh shows. This also runs in a page, so it can use nothing from outside itself. */
async function survey(mesh) {
  const seen = { members: await mesh.members({ all: true }), rules: await mesh.policy(), entries: {}, content: {} }
  const { meshId, agentId, operatorId, label } = await mesh.status()
  const { results } = await mesh.query({ limit: 100 })
  for (const { score, ...entry } of results) {
    seen.entries[entry.id] = { ...entry, votes: (await mesh.provenance(entry.id)).votes }
  }
  for (const { cid } of await mesh.pins()) seen.content[cid] = new TextDecoder().decode(await mesh.retrieve(cid))
  const exported = []
  for await (const record of mesh.export()) if (record.lesson) exported.push(record)
  return {
    ...seen,
    identity: { meshId, agentId, operatorId, label },
    exported,
    found: (await mesh.query({ query: 'rebasing', mode: 'keyword' })).results.map(({ id }) => id).sort(),
    history: await mesh.room('general').getHistory(),
    letters: await mesh.directMessages(),
    outsiders: (await mesh.federation()).map(({ nodeId, label }) => ({ nodeId, label })),
  }
}

export const READERS = {
  'a Node home': async (world) => survey(await world.open('Ada')),

  'a server home': async (world) => {
    await world.server()
    return survey(await world.open('server'))
  },

  IndexedDB: async (world) => {
    const browser = await launchBrowser(world)
    const page = await browser.open(await plainSite(world))
    await page.evaluate(
      async (rows) => {
        const bytes = (text) => Uint8Array.from(atob(text), (character) => character.charCodeAt(0))
        const opening = indexedDB.open('nocturne-mesh')
        opening.onupgradeneeded = () => {
          const store = opening.result.createObjectStore('kv')
          for (const [key, value] of rows) store.put(bytes(value), bytes(key))
        }
        await new Promise((resolve) => opening.addEventListener('success', resolve))
        opening.result.close()
      },
      JSON.parse(readFileSync(world.path('indexeddb.json'), 'utf8')),
    )
    return page.evaluate(`Mesh.open().then(${survey})`)
  },

  'an edge relay, to a restored backup': async (world) => {
    const project = await edgeProject(world.user('Ada'))
    cpSync(world.path('edge'), project, { recursive: true })
    const { url } = await startEdge(world, project)
    const restored = await world.open('restored')
    await restored.importKey(readFileSync(join(world.folder, 'backup.json'), 'utf8'), PASSPHRASE)
    await restored.close()
    return survey(await world.open('restored', { bootstrap: url }))
  },
}
