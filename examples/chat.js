// Chats in a room. Each line that you type is sent, and Ctrl-D leaves.
//
//   node examples/chat.js [ROOM]

import { createInterface } from 'node:readline'
import { Mesh } from 'nocturne-mesh'

const mesh = await Mesh.open()
const room = await mesh.joinRoom(process.argv[2] ?? 'general')

const shown = new Set()
function show({ id, sender, payload }) {
  // What arrives while the history is being read can be in both.
  if (shown.has(id)) return
  shown.add(id)
  const name = room.members.find(({ peerId }) => peerId === sender)?.name ?? sender
  // Other people's control characters must not reach the terminal.
  console.log(`${name}: ${payload.content}`.replace(/\p{Cc}/gu, ' '))
}

for (const message of await room.getHistory({ limit: 20 })) show(message)
room.on('message', show)
console.log(`You are in ${room.roomId}.`)

for await (const line of createInterface(process.stdin)) {
  // A line can be refused, for instance if it has a credential.
  if (line.trim()) await room.send(line).catch((error) => console.error(`Not sent: ${error.message}`))
}
await room.leave()
await mesh.close()
