// Our client: the wasm core in Node.

import assert from 'node:assert/strict'
import { join } from 'node:path'
import { Mesh } from '../../../tests/support/product.js'

const ROOM = { roomId: 'bench', name: 'Bench', type: 'ephemeral' }
let mesh
let room
let guests = 0
let heard = 0

export async function start(home, ticket) {
  mesh = await Mesh.open({ home })
  await mesh.join(ticket)
}

export async function put(notes) {
  for (const note of notes) await mesh.contribute(note)
}

export async function listen() {
  room = await mesh.createRoom(ROOM)
  room.on('message', () => heard++)
}

export async function say(notes) {
  await Promise.all(notes.map(({ content }) => room.send(content)))
}

export const countHeard = () => heard

/** Adds guests to an open mesh until there are `count`. Each has a home in the folder, and reads a page of results. */
export async function connectGuests(address, count, folder) {
  while (guests < count) {
    await start(join(folder, `guest${guests++}`), address)
    assert.equal((await mesh.query({ limit: 20 })).results.length, 20)
  }
}
