// Signed messages received for each CPU-second of the receiver, beside js-libp2p's GossipSub. Then entries verified,
// stored and indexed for each CPU-second of nocturned, beside bare Ed25519. Run `cargo xtask dist` first.

import assert from 'node:assert/strict'
import { generateKeyPairSync, sign, verify } from 'node:crypto'
import sodium from 'sodium-native'
import { member } from '../tests/support/live.js'
import { eventually, World } from '../tests/support/world.js'
import { actor } from './support/actor.js'
import { compare, rounds } from './support/rounds.js'
import { noteSupply } from './support/texts.js'
import { cpuDuring } from './support/usage.js'

const [COUNT, BURST, ROUNDS] = [5000, 250, 5]
const world = new World()
const [messages, notes] = [noteSupply(world, 256), noteSupply(world, 1024)]

/** For each of the named processes, how many of the work's `COUNT` items it handles in a second of CPU. */
async function rates(processes, work) {
  const taken = await cpuDuring(Object.values(processes), work)
  return Object.fromEntries(Object.keys(processes).map((name, n) => [name, (1000 * COUNT) / taken[n]]))
}

/** Each burst is heard before the next, so that no queue overflows. */
async function talk(speaker, listener) {
  const before = await listener?.call('countHeard')
  for (let said = BURST; said <= COUNT; said += BURST) {
    await speaker.call('say', messages(BURST))
    if (listener) await eventually('all are heard', async () => (await listener.call('countHeard')) === before + said)
  }
}

async function gossipSub() {
  const [speaker, listener] = [await actor(world, 'libp2p'), await actor(world, 'libp2p')]
  await speaker.call('connect', await listener.call('serve', 1))
  await listener.call('listen')
  return () => rates({ 'js-libp2p GossipSub': listener }, () => talk(speaker, listener))
}

async function inRoom(server, name) {
  const client = await actor(world, 'sdk')
  await client.call('start', world.path(name), (await server.invite()).ticket)
  await client.call('listen')
  return client
}

/** A send resolves once the server has verified the message. The room is ephemeral, so nothing is stored. */
async function received() {
  const server = await world.server({ name: 'receiving' })
  const speaker = await inRoom(server, 'alone')
  return () => rates({ nocturned: server.child }, () => talk(speaker))
}

async function passedOn() {
  const server = await world.server({ name: 'passing' })
  const [speaker, listener] = [await inRoom(server, 'speaker'), await inRoom(server, 'listener')]
  const processes = { 'nocturned, passing each on': server.child, 'wasm in Node, hearing those': listener }
  return () => rates(processes, () => talk(speaker, listener))
}

function bareEd25519() {
  const { publicKey, privateKey } = generateKeyPairSync('ed25519')
  const rawKey = Buffer.from(publicKey.export({ format: 'jwk' }).x, 'base64url')
  const signed = notes(COUNT).map(({ content }) => [Buffer.from(content), sign(null, Buffer.from(content), privateKey)])
  const turn = (name, check) => () => rates({ [name]: process }, () => assert.ok(signed.every(check)))
  return [
    turn('Ed25519 in libsodium', ([text, signature]) => sodium.crypto_sign_verify_detached(signature, text, rawKey)),
    turn("Ed25519 in Node's OpenSSL", ([text, signature]) => verify(null, text, publicKey, signature)),
  ]
}

async function admitted() {
  const server = await world.server({ name: 'holding' })
  const author = await member(world, server, 'author')
  return async () => {
    const before = await server.metric('records')
    const send = () => author.import(notes(COUNT)).then(() => author.flush({ timeoutMs: 60_000 }))
    const figures = await rates({ 'nocturned, taking an import': server.child }, send)
    assert.equal((await server.metric('records')) - before, COUNT)
    return figures
  }
}

async function report(unit, turns) {
  await rounds(1, turns)
  compare(unit, await rounds(ROUNDS, turns))
}

try {
  await report('messages of 256 bytes a CPU-second', [await gossipSub(), await received(), await passedOn()])
  await report('entries of 1 KiB a CPU-second', [...bareEd25519(), await admitted()])
} finally {
  await world.end()
}
