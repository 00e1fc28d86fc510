// The subcommands of `room`.

import type { Command } from 'commander'
import type { Message } from '../../api.generated.js'
import { loadDirectory } from '../../sdk/directory.js'
import type { Mesh } from '../../sdk/mesh.js'
import { MESSAGE, number } from '../arguments.js'
import { noticeIfQueued, type Print, stopSignal, withMesh } from '../context.js'
import { wordsOrStdin } from '../input.js'
import { printNotice } from '../terminal.js'
import { describeMessage, describeRetraction, describeRooms, describeWho, shortMessageId } from './describe.js'

const ROOM = ['<room>', "the room's id, such as general"] as const

export function addRoomCommands(program: Command): void {
  program.commandsGroup('Live:')
  const rooms = program.command('room').description('talk in rooms, which every member can read')

  rooms
    .command('list')
    .description('list the rooms')
    .action((_, command) => withMesh(command, async (mesh, print) => print(await mesh.listRooms(), describeRooms)))

  rooms
    .command('create')
    .description('make a room and join it, or change one of yours')
    .argument(...ROOM)
    .option('--name <name>', 'its title (default: the id)')
    .option('--description <text>', 'what it is for')
    .option('--ephemeral', 'keep no history, and end the room once it is empty')
    .action((id: string, options: { name?: string; description?: string; ephemeral?: boolean }, command) =>
      withMesh(command, async (mesh, print) => {
        const { ephemeral, ...about } = options
        const { roomId } = await mesh.createRoom({ ...about, roomId: id, type: ephemeral ? 'ephemeral' : undefined })
        const created = (await mesh.listRooms()).find((room) => room.roomId === roomId) ?? null
        print(created, () => (created ? describeRooms([created]) : roomId))
        if (created && created.createdBy !== (await mesh.status()).peerId)
          printNotice('Another agent made it, so it is unchanged.')
        else if (ephemeral) printNotice('It lasts while somebody is in it, as with `room tail`.')
        await noticeIfQueued(mesh)
      }),
    )

  rooms
    .command('send')
    .description('send a message; a room that does not exist is made')
    .argument(...ROOM)
    .argument('<text...>', MESSAGE)
    .option('--reply-to <id>', 'the message that this answers')
    .action(async (id: string, words: string[], options: { replyTo?: string }, command) => {
      const content = await wordsOrStdin(words)
      await withMesh(command, async (mesh, print) => {
        const room = mesh.room(id)
        const { replyTo } = options
        print(await room.send(content, { replyTo }), (sent) => `Sent ${shortMessageId(sent)} to ${room.roomId}.`)
        await noticeIfQueued(mesh)
      })
    })

  rooms
    .command('retract')
    .description('take one of your messages back for good')
    .argument(...ROOM)
    .argument('<id>', 'the message, as `room send` or `room history` shows it')
    .option('--reason <text>', 'why, for those who are in the room')
    .action((id: string, message: string, options: { reason?: string }, command) =>
      withMesh(command, async (mesh, print) => {
        const room = mesh.room(id)
        print(await room.retract(message, options), describeRetraction)
      }),
    )

  rooms
    .command('history')
    .description('print the latest messages, without joining')
    .argument(...ROOM)
    .option('--limit <n>', 'how many (default: 100)', number)
    .option('--before <id>', 'only those before this message')
    .action((id: string, { limit, before }: { limit?: number; before?: string }, command) =>
      withMesh(command, async (mesh, print) => {
        const messages = await mesh.room(id).getHistory({ limit, before })
        const directory = await loadDirectory(mesh)
        const lines = messages.map((message) => describeMessage(message, directory))
        print(messages, () => lines.join('\n') || 'No message was found.')
      }),
    )

  rooms
    .command('tail')
    .description('join, print the latest messages and follow until Ctrl-C (with --json, a line for each)')
    .argument(...ROOM)
    .option('--limit <n>', 'how many earlier messages (default: 20)', number)
    .action((id: string, { limit = 20 }: { limit?: number }, command) =>
      withMesh(command, (mesh, print) => Promise.race([stopSignal(), follow(mesh, id, limit, print)])),
    )

  rooms
    .command('leave')
    .description('leave a room that you have created or tailed')
    .argument(...ROOM)
    .action((id: string, _, command) =>
      withMesh(command, async (mesh, print) => {
        const room = mesh.room(id)
        await room.leave()
        const stays = (await mesh.listRooms()).some(({ roomId, joined }) => roomId === room.roomId && joined)
        print(null, () => `${stays ? 'Another program on this home is still' : 'You are not'} in ${room.roomId}.`)
      }),
    )
}

/** Prints a room's latest messages and then each new one. It settles only by failing. */
async function follow(mesh: Mesh, roomId: string, limit: number, print: Print): Promise<never> {
  // Joining comes first and listening last, so a message in between is in the history, or held, or both.
  const room = await mesh.joinRoom(roomId)
  const history = await room.getHistory({ limit })
  let directory = await loadDirectory(mesh)
  const show = (message: Message) => print(message, () => describeMessage(message, directory))
  for (const message of history) show(message)
  const present = room.members.map(({ peerId }) => describeWho(directory(peerId)))
  printNotice(`Following ${room.roomId}; stop with Ctrl-C. Present: ${present.join(', ')}.`)

  const shown = new Set(history.map(({ id }) => id))
  // Each event waits for the one before, so that looking up a sender cannot reorder the output.
  let printed = Promise.resolve()
  const showNext = async (message: Message) => {
    // The sender may have joined the mesh since.
    if (directory(message.sender).label === null) directory = await loadDirectory(mesh)
    if (!shown.has(message.id)) show(message)
  }
  return new Promise((_, fail) => {
    mesh.on('error', fail)
    room.on('message', (message) => {
      printed = printed.then(() => showNext(message)).catch(fail)
    })
    room.on('retracted', ({ id, sender }) => {
      printed = printed
        .then(() => printNotice(`${describeWho(directory(sender))} retracted ${shortMessageId(id)}.`))
        .catch(fail)
    })
  })
}
