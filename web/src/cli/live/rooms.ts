import type { Command } from 'commander'
import type { Message } from '../../api.generated.js'
import { directory } from '../../sdk/directory.js'
import type { Mesh } from '../../sdk/mesh.js'
import { MESSAGE, number } from '../arguments.js'
import { type Print, stopSignal, withMesh } from '../context.js'
import { wordsOrStdin } from '../input.js'
import { tellIfQueued } from '../queued.js'
import { tell } from '../terminal.js'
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
        const made = (await mesh.listRooms()).find((room) => room.roomId === roomId) ?? null
        print(made, () => (made ? describeRooms([made]) : roomId))
        if (made && made.createdBy !== (await mesh.status()).peerId) tell('Another agent made it, so it is unchanged.')
        else if (ephemeral) tell('It lasts while somebody is in it, as with `room tail`.')
        await tellIfQueued(mesh)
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
        await tellIfQueued(mesh)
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
        const who = await directory(mesh)
        print(messages, () => messages.map((it) => describeMessage(it, who)).join('\n') || 'No message was found.')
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

/** Ends only by failing. */
async function follow(mesh: Mesh, roomId: string, limit: number, print: Print): Promise<never> {
  // Joining comes first and listening last, so a message in between is in the history, or held, or both.
  const room = await mesh.joinRoom(roomId)
  const history = await room.getHistory({ limit })
  let who = await directory(mesh)
  const show = (message: Message) => print(message, () => describeMessage(message, who))
  for (const message of history) show(message)
  const present = room.members.map(({ peerId }) => describeWho(who(peerId)))
  tell(`Following ${room.roomId}; stop with Ctrl-C. Present: ${present.join(', ')}.`)

  const shown = new Set(history.map(({ id }) => id))
  let turn = Promise.resolve()
  const showNext = async (message: Message) => {
    // The sender may have joined the mesh since.
    if (who(message.sender).label === null) who = await directory(mesh)
    if (!shown.has(message.id)) show(message)
  }
  return new Promise((_, fail) => {
    mesh.on('error', fail)
    room.on('message', (message) => {
      turn = turn.then(() => showNext(message)).catch(fail)
    })
    room.on('retracted', ({ id, sender }) => {
      turn = turn.then(() => tell(`${describeWho(who(sender))} retracted ${shortMessageId(id)}.`)).catch(fail)
    })
  })
}
