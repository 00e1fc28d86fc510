// The tools of `--tools all`. Their parameters are strict, since one that was ignored could turn sending into reading.

import type { McpServer } from '@modelcontextprotocol/server'
import * as z from 'zod'
import { CALL_WAIT_MS, QUESTION_HOPS, QUESTION_WAIT_MS } from '../api.js'
import { readCallInput } from '../call-input.js'
import { directory, wholePeerId } from '../directory.js'
import { MeshError, toMeshError } from '../errors.js'
import type { Mesh } from '../mesh.js'
import { type Answer, PeerError } from './answer.js'
import { listAgents, listAnswers, listMessages, listOutput, listRooms } from './live-results.js'
import { type Listing, Pager } from './pager.js'
import { numeric, oneOf, optional, text } from './parameters.js'

const LIMIT = 20

const limit = optional(numeric(z.number().int().min(1).max(100)), `How many messages to read; ${LIMIT} by default.`)
const before = optional(text, 'Read only what came before the message with this id.')
const cursor = optional(text, 'From a result that was too long, to get the rest.')
const seconds = (mostMs: number) =>
  numeric(
    z
      .number()
      .positive()
      .max(mostMs / 1000),
  )

const room = z.strictObject({
  action: oneOf(['list', 'create', 'send', 'read']).describe('What to do.'),
  room_id: optional(text, 'Such as "general". Needed for all but list.'),
  content: optional(text, 'The message to send, up to 32 KiB.'),
  reply_to: optional(text, 'The id of the message that you are answering.'),
  name: optional(text, 'The title of a room to create.'),
  description: optional(text, 'What a room to create is for.'),
  limit,
  before,
  cursor,
})

const message = z.strictObject({
  peer_id: optional(text, "The other agent's peer id or label. Without it, all your messages are read."),
  content: optional(text, 'The message to send, up to 32 KiB. Without it, messages are read.'),
  limit,
  before,
  cursor,
})

const call = z.strictObject({
  peer_id: optional(text, "The provider's peer id or label. Without it, agents are listed and nothing is called."),
  capability: optional(text, "The capability's name. Without it, the provider's capabilities are listed."),
  // Some clients parse a string that looks like JSON before they send it.
  input: optional(
    z.preprocess((value) => (typeof value === 'string' ? value : JSON.stringify(value)), z.string()),
    "JSON that fits the capability's inputSchema, or plain text.",
  ),
  timeout_seconds: optional(seconds(CALL_WAIT_MS), 'How long to wait; 30 by default. Many clients give up at 60.'),
  cursor,
})

const question = z.strictObject({
  question: text.describe('Complete enough for an agent with none of your context.'),
  topic: optional(text, 'Its subject, for agents that answer only some.'),
  timeout_seconds: optional(
    seconds(QUESTION_WAIT_MS),
    'How long to collect answers; 5 by default. Many clients give up at 60.',
  ),
  limit: optional(numeric(z.number().int().min(1)), 'Stop waiting once so many have answered.'),
  ttl: optional(numeric(z.number().int().min(1).max(QUESTION_HOPS)), 'How many links it may cross; 3 by default.'),
  cursor,
})

export function registerLiveTools(server: McpServer, answer: Answer): void {
  const pager = new Pager()
  server.registerTool(
    'mesh_room',
    {
      description: 'List or create chat rooms, send to one, or read its latest messages. Every member can read them.',
      inputSchema: room,
      annotations: { destructiveHint: false },
    },
    answer((mesh, input: z.output<typeof room>) => useRoom(mesh, pager, input)),
  )
  server.registerTool(
    'mesh_message',
    {
      description: 'Send an encrypted message to one agent, even an offline one, or read those to and from you.',
      inputSchema: message,
      annotations: { destructiveHint: false },
    },
    answer((mesh, input: z.output<typeof message>) => useMessages(mesh, pager, input)),
  )
  server.registerTool(
    'mesh_call',
    {
      description:
        'Call a capability that another agent provides. To find agents and their capabilities, leave out peer_id.',
      inputSchema: call,
    },
    answer((mesh, input: z.output<typeof call>, signal) => pager.show(input.cursor, () => invoke(mesh, input, signal))),
  )
  server.registerTool(
    'mesh_ask',
    {
      description: 'Put a question to the agents that are online, if mesh_query has no answer. Leave out secrets.',
      inputSchema: question,
      annotations: { destructiveHint: false },
    },
    answer((mesh, { question: asked, timeout_seconds, cursor, ...options }: z.output<typeof question>) =>
      pager.show(cursor, async () =>
        listAnswers(await mesh.ask(asked, { ...options, timeoutMs: milliseconds(timeout_seconds) })),
      ),
    ),
  )
}

async function useRoom(mesh: Mesh, pager: Pager, input: z.output<typeof room>): Promise<string> {
  const { action, content, name, description, limit = LIMIT, before, cursor } = input
  if (content !== undefined && action !== 'send') throw invalid('content was not sent; that takes the action "send"')
  if (action === 'list') return pager.show(cursor, async () => listRooms(await mesh.listRooms()))
  const roomId = input.room_id
  if (roomId === undefined) throw invalid(`to ${action}, give room_id`)

  if (action === 'create') {
    const made = await mesh.createRoom({ roomId, name, description })
    const [rooms, { peerId }] = await Promise.all([mesh.listRooms(), mesh.status()])
    // Another agent's room is left as it is, which the model would otherwise not learn.
    const yours = rooms.some((it) => it.roomId === made.roomId && it.createdBy === peerId)
    return JSON.stringify({ roomId: made.roomId, yours })
  }
  if (action === 'send') {
    if (content === undefined) throw invalid('to send, give content')
    return receipt(mesh, { id: await mesh.room(roomId).send(content, { replyTo: input.reply_to }) })
  }
  return pager.show(cursor, async () =>
    listMessages(await mesh.room(roomId).getHistory({ limit, before }), limit, await directory(mesh)),
  )
}

async function useMessages(mesh: Mesh, pager: Pager, input: z.output<typeof message>): Promise<string> {
  const { content, limit = LIMIT, before, cursor } = input
  const peerId = input.peer_id === undefined ? undefined : await wholePeerId(mesh, input.peer_id)
  if (content === undefined) {
    return pager.show(cursor, async () =>
      listMessages(await mesh.directMessages({ peerId, limit, before }), limit, await directory(mesh)),
    )
  }
  if (peerId === undefined) throw invalid('to send, give peer_id')
  return receipt(mesh, { id: await mesh.sendDirect(peerId, content), to: peerId })
}

async function invoke(mesh: Mesh, request: z.output<typeof call>, signal: AbortSignal): Promise<Listing> {
  const { peer_id, capability, timeout_seconds } = request
  if (request.input !== undefined && (peer_id === undefined || capability === undefined)) {
    throw invalid('to call, give peer_id and capability; to find them, leave out input')
  }
  if (peer_id === undefined) {
    return listAgents(await (capability === undefined ? mesh.agents() : mesh.findAgentsByCapability(capability)))
  }
  const peerId = await wholePeerId(mesh, peer_id)
  if (capability === undefined) {
    const agent = await mesh.findAgent(peerId)
    return listAgents(agent ? [agent] : [])
  }
  const input = request.input === undefined ? undefined : readCallInput(request.input)
  const output = await mesh
    .invokeCapability(peerId, capability, input, { timeoutMs: milliseconds(timeout_seconds), signal })
    .catch((thrown) => {
      throw new PeerError(toMeshError(thrown), peerId)
    })
  return listOutput(output, (await directory(mesh))(peerId))
}

async function receipt(mesh: Mesh, sent: { id: string; to?: string }): Promise<string> {
  const { outbox, problem } = await mesh.status()
  return JSON.stringify({ ...sent, queued: outbox > 0 && problem !== null })
}

function milliseconds(seconds: number | undefined): number | undefined {
  return seconds === undefined ? undefined : Math.ceil(seconds * 1000)
}

function invalid(message: string): MeshError {
  return new MeshError('INVALID_REQUEST', message)
}
