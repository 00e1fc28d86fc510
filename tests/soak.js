// Usage: node tests/soak.js [MINUTES], after `cargo xtask dist`.
//
// Members write, search and talk while servers are killed and other members come and go. Nothing that was acknowledged
// may be lost, and the memory and open files of a server that stays up must stop growing.

import assert from 'node:assert/strict'
import { randomInt } from 'node:crypto'
import { readdirSync, readFileSync } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'
import { sdkMember } from './support/members.js'
import { Mesh } from './support/product.js'
import { eventually } from './support/wait.js'
import { World } from './support/world.js'

const MINUTES = Number(process.argv[2] ?? 20)
/** Past this many entries, each new entry has an old one retracted, so that what servers index stays the same size. */
const MAX_LIVE_ENTRIES = 1000
/** A server lists each retraction in memory, so it can level off only once the writing has stopped. */
const WRITING_MINUTES = 0.6 * MINUTES

const world = new World()
const began = Date.now()
const elapsedMinutes = () => (Date.now() - began) / 60_000
const kept = []
const retracted = []
const samples = []
const counts = { kills: 0, visits: 0 }

async function repeat(pauseMs, step) {
  while (elapsedMinutes() < MINUTES) await Promise.all([step(), sleep(pauseMs)])
}

async function write(mesh) {
  const { id } = await mesh.contribute({ domain: `soak/${randomInt(8)}`, content: `Note ${randomInt(2 ** 40)}` })
  kept.push({ id, mesh })
  if (kept.length <= MAX_LIVE_ENTRIES) return
  const old = kept.shift()
  retracted.push((await old.mesh.retract(old.id)).id)
}

async function work(mesh, room) {
  if (elapsedMinutes() < WRITING_MINUTES) await write(mesh)
  if (randomInt(4) === 0) await Promise.all([mesh.query({ query: 'note' }), room.send('Still here')])
}

async function killAndRestart(servers) {
  const which = randomInt(servers.length)
  await servers[which].stop('SIGKILL')
  await sleep(randomInt(8000))
  servers[which] = await servers[which].restart()
  counts.kills++
}

/** Has a member search, start a node, and be killed. */
async function visit(user) {
  await user.json('query', 'note')
  const child = user.spawn('serve')
  await sleep(randomInt(3000))
  await child.stop('SIGKILL')
  counts.visits++
}

function sampleUsage({ child: { pid } }) {
  const kibibytes = Number(readFileSync(`/proc/${pid}/status`, 'utf8').match(/VmRSS:\s*(\d+)/)[1])
  const records = kept.length + retracted.length
  const files = readdirSync(`/proc/${pid}/fd`).length
  samples.push({ minute: Math.round(elapsedMinutes()), records, kibibytes, files })
}

async function holdsExactlyTheKept({ home }) {
  const mesh = await Mesh.open({ home })
  const held = []
  for await (const record of mesh.export()) if (record.lesson) held.push(record)
  const isRight = held.length === kept.length && (await Promise.all(kept.map(({ id }) => mesh.get(id)))).every(Boolean)
  await mesh.close()
  return isRight
}

try {
  const steady = await world.server()
  const others = []
  for (const name of ['second', 'third', 'fourth']) {
    others.push(await steady.provisionServer(name))
  }
  const writers = [await sdkMember(world, steady, 'Ada'), await sdkMember(world, steady, 'Bob')]
  const visitor = await steady.member('Cyd')
  await writers[0].createRoom({ roomId: 'soak', type: 'ephemeral' })
  const rooms = await Promise.all(writers.map((mesh) => mesh.joinRoom('soak')))
  await Promise.all([
    ...writers.map((mesh, n) => repeat(250, () => work(mesh, rooms[n]))),
    repeat(10_000, () => killAndRestart(others)),
    repeat(10_000, () => visit(visitor)),
    repeat(60_000, () => sampleUsage(steady)),
  ])
  await Promise.all(writers.map((mesh) => mesh.flush()))
  sampleUsage(steady)
  console.table(samples)
  console.log({ ...counts, kept: kept.length, retracted: retracted.length })

  for (const server of [steady, ...others]) await eventually('it holds all', () => holdsExactlyTheKept(server), 120_000)
  const [warm, full, last] = [0.25, 0.65, 1].map((part) => samples[Math.floor(part * (samples.length - 1))])
  assert.ok(full.kibibytes - warm.kibibytes < 1.5 * (full.records - warm.records), 'a record takes over 1.5 KiB')
  assert.ok(last.kibibytes < full.kibibytes + 1024 && last.files < warm.files + 10, 'it has not levelled off')
} finally {
  await world.end()
}
