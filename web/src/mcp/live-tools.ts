// The tools of `--tools all`. Each does one of several things, by which parameters it is given.

import * as z from 'zod'
import { CALL_WAIT_MS, QUESTION_HOPS, QUESTION_WAIT_MS } from '../api.generated.js'
import { loadDirectory } from '../sdk/directory.js'
import { completeMessageId } from '../sdk/live/message-ids.js'
import type { Mesh } from '../sdk/mesh.js'
import { readCallInput } from '../shared/call-input.js'
import { MeshError, toMeshError } from '../shared/errors.js'
import { isEmpty, readLiteral } from '../shared/literals.js'
import type { Input } from './arguments.js'
import { listAgents, listAnswers, listMessages, listOutput, listRooms } from './live-results.js'
import { type Listing, Pager } from './pager.js'
import {
  blankOnly,
  exactNoValue,
  jsonText,
  name,
  nullOnly,
  numeric,
  oneOf,
  optional,
  partialId,
  text,
} from './parameters.js'
import { type Call, type Outcome, PeerError, type Toolbox } from './toolbox.js'

const DEFAULT_LIMIT = 20
/** All four tools can reach guests or outside peers, and a repeated call sends again. */
const SENDING_ANNOTATIONS = { readOnlyHint: false, idempotentHint: false, openWorldHint: true }

const limit = optional(
  numeric(z.number().int().min(1).max(100)),
  `How many messages to read; ${DEFAULT_LIMIT} by default.`,
)
const before = optional(partialId, 'Read only what came before the message with this id.')
const cursor = optional(name, 'From a result that was too long, to get the rest.')
const seconds = (maxMs: number) =>
  numeric(
    z
      .number()
      .positive()
      .max(maxMs / 1000),
  )

const roomParameters = {
  action: oneOf(['list', 'create', 'send', 'read']).describe('What to do.'),
  room_id: optional(name, 'Such as "general". Needed for all but list.'),
  content: optional(text, 'The message to send, up to 32 KiB.', blankOnly),
  reply_to: optional(partialId, 'The id of the message that you are answering.'),
  name: optional(text, 'The title of a room to create.', exactNoValue),
  description: optional(text, 'What a room to create is for.', exactNoValue),
  limit,
  before,
  cursor,
}

/** The parameters that each action uses. */
const ROOM_ACTIONS = {
  list: ['cursor'],
  create: ['room_id', 'name', 'description'],
  send: ['room_id', 'content', 'reply_to'],
  read: ['room_id', 'limit', 'before', 'cursor'],
}

const messageParameters = {
  peer_id: optional(partialId, "The other agent's peer id or label. Without it, all your messages are read."),
  content: optional(text, 'The message to send, up to 32 KiB. Without it, messages are read.', blankOnly),
  limit,
  before,
  cursor,
}

const callParameters = {
  peer_id: optional(partialId, "The provider's peer id or label. Without it, agents are listed and nothing is called."),
  capability: optional(name, "The capability's name. Without it, the provider's capabilities are listed."),
  input: optional(jsonText, "JSON that fits the capability's inputSchema, or plain text.", nullOnly),
  timeout_seconds: optional(seconds(CALL_WAIT_MS), 'How long to wait; 30 by default. Many clients give up at 60.'),
  cursor,
}

export function addLiveTools(toolbox: Toolbox): void {
  const pager = new Pager()

  toolbox.add({
    name: 'mesh_room',
    description:
      'List or create chat rooms, send to one, or read its latest messages. Every member can read them. To create a ' +
      'room that is already yours changes its name and description.',
    annotations: { ...SENDING_ANNOTATIONS, destructiveHint: true },
    parameters: roomParameters,
    run: (mesh, input, call) => runRoomTool(mesh, pager, input, call),
  })

  toolbox.add({
    name: 'mesh_message',
    description: 'Send an encrypted message to one agent, even an offline one, or read those to and from you.',
    annotations: { ...SENDING_ANNOTATIONS, destructiveHint: false },
    parameters: messageParameters,
    run: (mesh, input, call) => runMessageTool(mesh, pager, input, call),
  })

  toolbox.add({
    name: 'mesh_call',
    description:
      'Call a capability that another agent provides. To find agents and their capabilities, leave out peer_id.',
    annotations: { ...SENDING_ANNOTATIONS, destructiveHint: true },
    parameters: callParameters,
    run: (mesh, input, call) => pager.show(input.cursor, () => invoke(mesh, input, call)),
  })

  toolbox.add({
    name: 'mesh_ask',
    description: 'Put a question to the agents that are online, if mesh_query has no answer. Leave out secrets.',
    annotations: { ...SENDING_ANNOTATIONS, destructiveHint: false },
    parameters: {
      question: text.describe('Complete enough for an agent with none of your context.'),
      topic: optional(name, 'Its subject, for agents that answer only some.'),
      timeout_seconds: optional(
        seconds(QUESTION_WAIT_MS),
        'How long to collect answers; 5 by default. Many clients give up at 60.',
      ),
      limit: optional(numeric(z.number().int().min(1)), 'Stop waiting once so many have answered.'),
      ttl: optional(numeric(z.number().int().min(1).max(QUESTION_HOPS)), 'How many links it may cross; 3 by default.'),
      cursor,
    },
    run: (mesh, { question, timeout_seconds, cursor, ...options }) =>
      pager.show(cursor, async () =>
        listAnswers(await mesh.ask(question, { ...options, timeoutMs: toMilliseconds(timeout_seconds) })),
      ),
  })
}

async function runRoomTool(
  mesh: Mesh,
  pager: Pager,
  input: Input<typeof roomParameters>,
  call: Call,
): Promise<Outcome> {
  const { action, content, name, description, limit = DEFAULT_LIMIT, cursor } = input
  if (!isEmpty(content) && action !== 'send') throw invalid('content was not sent; that takes the action "send"')
  call.usesOnly(`The action "${action}"`, ['action', ...ROOM_ACTIONS[action]])
  if (action === 'list') return pager.show(cursor, async () => listRooms(await mesh.listRooms()))
  const roomId = input.room_id
  if (roomId === undefined) throw invalid(`to ${action}, give room_id`)

  if (action === 'create') {
    const created = await mesh.createRoom({ roomId, name, description })
    const [rooms, { peerId }] = await Promise.all([mesh.listRooms(), mesh.status()])
    // Another agent's room is left as it is, which the model would otherwise not learn.
    const yours = rooms.some((room) => room.roomId === created.roomId && room.createdBy === peerId)
    return { roomId: created.roomId, yours }
  }
  const room = mesh.room(roomId)
  const wholeId = (given: string | undefined) => completeMessageId(given, (count) => room.getHistory({ limit: count }))
  if (action === 'send') {
    if (content === undefined) throw invalid('to send, give content')
    return receipt(mesh, { id: await room.send(content, { replyTo: await wholeId(input.reply_to) }) })
  }
  return pager.show(cursor, async () =>
    listMessages(
      await room.getHistory({ limit, before: await wholeId(input.before) }),
      limit,
      await loadDirectory(mesh),
    ),
  )
}

async function runMessageTool(
  mesh: Mesh,
  pager: Pager,
  input: Input<typeof messageParameters>,
  call: Call,
): Promise<Outcome> {
  const { content, limit = DEFAULT_LIMIT, before, cursor } = input
  const peerId = input.peer_id === undefined ? undefined : (await mesh.resolveAgent(input.peer_id)).peerId
  // With nobody to send it to, "None" is no message.
  if (content === undefined || (peerId === undefined && isEmpty(content))) {
    return pager.show(cursor, async () =>
      listMessages(await mesh.directMessages({ peerId, limit, before }), limit, await loadDirectory(mesh)),
    )
  }
  if (peerId === undefined) throw invalid('to send, give peer_id')
  call.usesOnly('Sending', ['peer_id', 'content'])
  return receipt(mesh, { id: await mesh.sendDirect(peerId, content), to: peerId })
}

async function invoke(mesh: Mesh, request: Input<typeof callParameters>, call: Call): Promise<Listing> {
  const { peer_id, capability, timeout_seconds } = request
  if (peer_id === undefined || capability === undefined) {
    if (!isEmpty(request.input)) throw invalid('to call, give peer_id and capability; to find them, leave out input')
    call.usesOnly('Finding agents', ['peer_id', 'capability', 'cursor'])
    if (peer_id === undefined) {
      return listAgents(await (capability === undefined ? mesh.agents() : mesh.findAgentsByCapability(capability)))
    }
    const agent = await mesh.findAgent((await mesh.resolveAgent(peer_id)).peerId)
    return listAgents(agent ? [agent] : [])
  }
  const peerId = (await mesh.resolveAgent(peer_id)).peerId
  const input = request.input === undefined ? undefined : readCallInput(respelledAsJson(request.input))
  const output = await mesh
    .invokeCapability(peerId, capability, input, { timeoutMs: toMilliseconds(timeout_seconds), signal: call.signal })
    .catch((thrown) => {
      throw new PeerError(toMeshError(thrown), peerId)
    })
  return listOutput(output, (await loadDirectory(mesh))(peerId))
}

/**
 * Rewrites a JavaScript or Python literal as JSON. One that is cut short is left to be refused, since a handler may act
 * on it.
 */
function respelledAsJson(input: string): string {
  // A single quote or a parenthesis may as well begin a sentence.
  const literal = /^\s*['`(]/.test(input) ? undefined : readLiteral(input)
  return literal && !literal.cutShort ? literal.json : input
}

async function receipt(mesh: Mesh, sent: { id: string; to?: string }): Promise<object> {
  const { outbox, problem } = await mesh.status()
  return { ...sent, queued: outbox > 0 && problem !== null }
}

function toMilliseconds(seconds: number | undefined): number | undefined {
  return seconds === undefined ? undefined : Math.ceil(seconds * 1000)
}

function invalid(message: string): MeshError {
  return new MeshError('INVALID_REQUEST', message)
}
