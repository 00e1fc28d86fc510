// Measures signed messages received for each CPU-second of the receiver, beside js-libp2p's GossipSub. It then measures
// entries verified, stored and indexed for each CPU-second of nocturned, beside bare Ed25519.
//
// Run `cargo xtask dist` first.

import assert from 'node:assert/strict'
import { generateKeyPairSync, sign, verify } from 'node:crypto'
import sodium from 'sodium-native'
import { sdkMember } from '../tests/support/members.js'
import { eventually } from '../tests/support/wait.js'
import { World } from '../tests/support/world.js'
import { startActor } from './support/actor.js'
import { noteSupply } from './support/notes.js'
import { printComparison, runRounds } from './support/rounds.js'
import { cpuDuring } from './support/usage.js'

const COUNT = 5000
const BURST = 250
const ROUNDS = 5
const world = new World()
const messages = noteSupply(world, 256)
const notes = noteSupply(world, 1024)

/** Runs work that has `COUNT` items, and returns for each named process how many it handled in a second of CPU. */
async function itemsPerCpuSecond(processes, work) {
  const taken = await cpuDuring(Object.values(processes), work)
  return Object.fromEntries(Object.keys(processes).map((name, n) => [name, (1000 * COUNT) / taken[n]]))
}

/** Each burst is heard before the next, so that no queue overflows. */
async function sendAll(speaker, listener) {
  const before = await listener?.call('countHeard')
  for (let said = BURST; said <= COUNT; said += BURST) {
    await speaker.call('say', messages(BURST))
    if (listener) await eventually('all are heard', async () => (await listener.call('countHeard')) === before + said)
  }
}

async function gossipSubTurn() {
  const speaker = await startActor(world, 'libp2p')
  const listener = await startActor(world, 'libp2p')
  await speaker.call('connect', await listener.call('serve', 1))
  await listener.call('listen')
  return () => itemsPerCpuSecond({ 'js-libp2p GossipSub': listener }, () => sendAll(speaker, listener))
}

async function startRoomMember(server, name) {
  const client = await startActor(world, 'sdk')
  await client.call('start', world.path(name), (await server.invite()).ticket)
  await client.call('listen')
  return client
}

/** A send resolves once the server has verified the message. The room is ephemeral, so nothing is stored. */
async function receivingTurn() {
  const server = await world.server({ name: 'receiving' })
  const speaker = await startRoomMember(server, 'alone')
  return () => itemsPerCpuSecond({ nocturned: server.child }, () => sendAll(speaker))
}

async function forwardingTurn() {
  const server = await world.server({ name: 'passing' })
  const speaker = await startRoomMember(server, 'speaker')
  const listener = await startRoomMember(server, 'listener')
  const processes = { 'nocturned, passing each on': server.child, 'wasm in Node, hearing those': listener }
  return () => itemsPerCpuSecond(processes, () => sendAll(speaker, listener))
}

function ed25519Turns() {
  const { publicKey, privateKey } = generateKeyPairSync('ed25519')
  const rawKey = Buffer.from(publicKey.export({ format: 'jwk' }).x, 'base64url')
  const signed = notes(COUNT).map(({ content }) => [Buffer.from(content), sign(null, Buffer.from(content), privateKey)])
  const turn = (name, check) => () => itemsPerCpuSecond({ [name]: process }, () => assert.ok(signed.every(check)))
  return [
    turn('Ed25519 in libsodium', ([text, signature]) => sodium.crypto_sign_verify_detached(signature, text, rawKey)),
    turn("Ed25519 in Node's OpenSSL", ([text, signature]) => verify(null, text, publicKey, signature)),
  ]
}

async function storingTurn() {
  const server = await world.server({ name: 'holding' })
  const author = await sdkMember(world, server, 'author')
  return async () => {
    const before = await server.metric('records')
    const send = () => author.import(notes(COUNT)).then(() => author.flush({ timeoutMs: 60_000 }))
    const figures = await itemsPerCpuSecond({ 'nocturned, taking an import': server.child }, send)
    assert.equal((await server.metric('records')) - before, COUNT)
    return figures
  }
}

async function report(unit, turns) {
  // The first round only warms up.
  await runRounds(1, turns)
  printComparison(unit, await runRounds(ROUNDS, turns))
}

try {
  await report('messages of 256 bytes a CPU-second', [
    await gossipSubTurn(),
    await receivingTurn(),
    await forwardingTurn(),
  ])
  await report('entries of 1 KiB a CPU-second', [...ed25519Turns(), await storingTurn()])
} finally {
  await world.end()
}
