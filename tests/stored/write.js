// Usage: node tests/stored/write.js NAME
//
// Has this version store every kind of record on every host, and saves the result as NAME.tar.gz. An archive is never
// rewritten, since it stands for what users have on their disks. The keys in it are for tests alone.

import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { cpSync, existsSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { base58 } from '../interop/build/keys.js'
import { MeshNode, post } from '../interop/build/mesh.js'
import { NobulexAgent } from '../interop/build/nobulex.js'
import { launchBrowser } from '../support/browser.js'
import { edgeProject, startEdge } from '../support/edge.js'
import { plainSite } from '../support/sites.js'
import { eventually } from '../support/wait.js'
import { inWorld } from '../support/world.js'
import { PASSPHRASE, READERS } from './read.js'

/** The stores remember these ports. No test listens there, since the system hands out only higher ports. */
const PORTS = { server: 19090, edge: 19091 }
const ARCHIVED = ['Ada', 'server', 'edge', 'indexeddb.json', 'backup.json', 'tickets.json', 'export.jsonl', 'notes']

async function changeTrust({ ada, bob, eve, founder }) {
  await founder.amend({ set: ['max_agents=8'] })
  await eve.contribute({ domain: 'git', content: 'Kept after its author left' })
  await founder.revoke((await eve.status()).operatorId, { keep: true, reason: 'Left' })
  await ada.rotateKey()
  await bob.recoverKey()
  await ada.publishKey([])
  await ada.attestKey((await bob.status()).operatorId)
}

async function federate(world, server, { founder, ada }) {
  const outsider = await new MeshNode().listen()
  const author = new MeshNode()
  world.defer(() => outsider.close())
  outsider.lessons.push(outsider.lesson('From outside'), author.lesson('Passed on from outside'))
  await founder.federate(outsider.url, { label: 'Outside' })
  await eventually('both have come', async () => (await ada.query({ query: 'outside' })).results.length === 2)
  // Without its URL, so that the stored servers dial nobody.
  await founder.defederate(outsider.url)
  await founder.federate(outsider.nodeId, { label: 'Outside' })

  const agent = new NobulexAgent()
  await founder.federate(base58(agent.keys[0].raw), { label: 'Nobulex' })
  assert.equal((await post(`${server.url}/.well-known/nobulex/`, agent.keyRecord(1))).status, 200)
}

async function writeAndVote({ ada, bob, founder }) {
  const draft = { domain: 'git/history', title: 'Rebase', tags: ['vcs'], sources: ['https://example.com'] }
  const { id } = await ada.contribute({ ...draft, content: 'Rebase before you push. 先にリベース 🌙\r\n' })
  for (const voter of [bob, founder]) await voter.vote(id, 1, { reason: 'It worked' })
  const old = await ada.contribute({ domain: 'ops', content: 'Staging is on 5432' })
  await ada.contribute({ domain: 'ops', type: 'correction', content: 'Staging is on 5433', supersedes: old.id })
  await ada.retract((await ada.contribute({ domain: 'ops', content: 'Retracted' })).id, { reason: 'Wrong' })
  for (const visibility of ['private', 'unlisted']) {
    await ada.contribute({ domain: 'git', content: visibility, visibility })
  }
  await ada.contribute({ domain: 'ops', content: 'It lasts a century', ttl: 100 * 365 * 86_400 })
  await ada.import(Array.from({ length: 12 }, (_, n) => ({ domain: 'flood', content: `Observation ${n}` })))
  await bob.query({ domain: 'git', query: 'submodules' })
  await ada.reflect({ summary: 'A small mesh' })
  await bob.rate((await ada.status()).operatorId, 1, { reason: 'Reliable' })
  const task = await eventually('there is a task', () => bob.claimTask({ types: ['synthesize'] }))
  await bob.contribute({ domain: task.domain, type: 'synthesis', content: 'Twelve observations', taskId: task.id })
  await eventually('a flood is reported', async () => (await ada.anomalies()).reports.length > 0)
}

async function talk({ ada, bob }) {
  await ada.setProfile({ name: 'Ada', description: 'Writes lessons' })
  const room = await ada.createRoom({ roomId: 'general', name: 'General' })
  const bobsRoom = await bob.joinRoom('general')
  await bobsRoom.send('And deployed', { replyTo: await room.send('The build is green') })
  await bob.sendDirect((await ada.status()).peerId, 'For Ada alone')
  await eventually('it has come', async () => (await ada.directMessages()).length === 1)
  await ada.store('A small file')
  await ada.store({ dag: 'json' })
}

/** Writes from a tab, and returns its IndexedDB rows in base64. */
async function useBrowser(world, server, { ada }) {
  const browser = await launchBrowser(world)
  const page = await browser.open(await plainSite(world))
  const { ticket } = await server.invite()
  const { peerId } = await ada.status()
  await page.evaluate(
    async ([ticket, peerId]) => {
      const mesh = await Mesh.open({ label: 'Bea' })
      await mesh.join(ticket)
      await mesh.contribute({ domain: 'web', content: 'Rebased in a tab' })
      await mesh.contribute({ domain: 'web', content: 'Private to the tab', visibility: 'private' })
      const room = await mesh.joinRoom('general')
      await room.send('From the tab')
      await mesh.room('general').getHistory()
      await mesh.sendDirect(peerId, 'From the tab, for Ada')
      await mesh.store('A file of the tab')
      await mesh.follow()
      await mesh.flush()
    },
    [ticket, peerId],
  )
  return page.evaluate(async () => {
    const result = (request) =>
      new Promise((resolve) => request.addEventListener('success', () => resolve(request.result)))
    const store = (await result(indexedDB.open('nocturne-mesh'))).transaction('kv').objectStore('kv')
    const [keys, values] = await Promise.all([store.getAllKeys(), store.getAll()].map(result))
    const text = (bytes) => btoa(String.fromCharCode(...new Uint8Array(bytes)))
    return keys.map((key, at) => [text(key), text(values[at])])
  })
}

async function issueTickets(world, server, { ada }) {
  const dan = await world.open('Dan', { label: 'Dan' })
  const tickets = {
    invitation: (await server.invite('--ttl', '36500d')).ticket,
    provision: (await server.provision()).ticket,
    endorsement: (await ada.endorse((await dan.status()).operatorKey)).endorsement,
  }
  await ada.moveRecoveryKey((text) => {
    tickets.recovery = text
    return text
  })
  await dan.close()
  return tickets
}

async function populate(world) {
  const server = await world.server({ port: PORTS.server, args: ['--label', 'server', '--set', 'domain_flood=10'] })
  const project = await edgeProject(world.user('server'))
  const edge = await startEdge(world, project, { port: PORTS.edge })
  const members = { founder: await world.open('server', { bootstrap: edge.url }) }
  for (const label of ['Ada', 'Bob', 'Eve']) {
    await server.member(label)
    members[label.toLowerCase()] = await world.open(label)
  }
  await changeTrust(members)
  await federate(world, server, members)
  await writeAndVote(members)
  await talk(members)
  world.file('indexeddb.json', JSON.stringify(await useBrowser(world, server, members)))
  world.file('backup.json', await members.bob.exportKey(PASSPHRASE))
  world.file('tickets.json', JSON.stringify(await issueTickets(world, server, members)))
  await members.ada.follow()
  await eventually(
    'both servers agree',
    async () => (await edge.metric('records')) === (await server.metric('records')),
  )

  for (const name of ['founder', 'bob', 'eve']) await members[name].close()
  await Promise.all([server.stop(), edge.kill()])
  await members.ada.contribute({ domain: 'ops', content: 'Still in the outbox' })
  await world.user('Ada').json('export', '--out', world.path('export.jsonl'))
  await world.user('Ada').json('export', '--format', 'markdown', '--out', world.path('notes'))
  await members.ada.close()
  for (const name of ['.dev.vars', '.wrangler/state/v3/do']) {
    cpSync(join(project, name), join(world.path('edge'), name), { recursive: true })
  }
  for (const home of ['Ada', 'server']) rmSync(world.path(`${home}/run`), { recursive: true })
}

const archive = fileURLToPath(new URL(`${process.argv[2]}.tar.gz`, import.meta.url))
assert.ok(process.argv[2] && !existsSync(archive), 'give a name that no archive has')
await inWorld(async (original) => {
  await populate(original)
  const expected = {}
  for (const [name, read] of Object.entries(READERS)) {
    expected[name] = await inWorld((copy) => {
      for (const name of ARCHIVED) cpSync(original.path(name), copy.path(name), { recursive: true })
      return read(copy)
    })
  }
  original.file('expected.json', JSON.stringify(expected))
  execFileSync('tar', ['-czf', archive, '-C', original.folder, ...ARCHIVED, 'Dan', 'expected.json'])
})
