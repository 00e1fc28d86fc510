// Rooms, messages, agents and answers as pieces to fence. Names are chosen freely, so they go inside.

import type { AgentProfile, Answer, DirectMessage, Message, RoomInfo, Who } from '../api.generated.js'
import { exactTime, shortId } from '../shared/display.js'
import type { Facts } from './fence.js'
import type { Listing, Piece } from './pager.js'

export function listRooms(rooms: RoomInfo[]): Listing {
  const piece = ({ roomId, name, description, type, memberCount }: RoomInfo): Piece => ({
    text: lines({ room_id: roomId, name, description }),
    facts: { type, present: memberCount },
  })
  return { before: `Rooms: ${rooms.length}.`, pieces: rooms.map(piece) }
}

export function listMessages(
  messages: (Message | DirectMessage)[],
  limit: number,
  who: (peerId: string) => Who,
): Listing {
  const piece = (message: Message | DirectMessage): Piece => {
    const sender = who(message.sender)
    const facts: Facts = { id: message.id, ...factsOf(sender), sent: exactTime(message.timestamp) }
    if ('recipient' in message) facts.to = message.recipient
    else if (message.payload.replyTo) facts.reply_to = message.payload.replyTo
    const references = 'references' in message ? message.references.join(' ') : null
    return { text: headed({ from: sender.label, references }, message.payload.content), facts }
  }
  const first = messages.length === limit ? messages[0] : undefined
  return {
    before: messages.length > 0 ? `Messages: ${messages.length}, the oldest first.` : 'No message was found.',
    pieces: messages.map(piece),
    after: first && `For earlier messages, call this with before "${first.id}" and no cursor.`,
  }
}

export function listAgents(agents: AgentProfile[]): Listing {
  const piece = (agent: AgentProfile): Piece => ({
    text: [
      lines({ name: agent.name, type: agent.type, description: agent.description }),
      ...agent.capabilities.map((capability) => `capability: ${JSON.stringify(capability)}`),
    ].join('\n'),
    facts: factsOf(agent),
  })
  return { before: agents.length > 0 ? `Agents: ${agents.length}.` : 'No agent was found.', pieces: agents.map(piece) }
}

export function listOutput(output: unknown, provider: Who): Listing {
  return { before: 'The output, as JSON.', pieces: [{ text: JSON.stringify(output), facts: factsOf(provider) }] }
}

export function listAnswers(answers: Answer[]): Listing {
  const piece = (answer: Answer): Piece => {
    const { label, response, evidence, trust, reputation, confidence } = answer
    const fields = { from: label, evidence: evidence.length > 0 ? JSON.stringify(evidence) : null }
    return {
      text: headed(fields, typeof response === 'string' ? response : JSON.stringify(response)),
      facts: { ...factsOf(answer), trust, reputation, confidence },
    }
  }
  const before = answers.length > 0 ? `Answers: ${answers.length}, the most trusted first.` : 'Nobody answered.'
  return { before, pieces: answers.map(piece) }
}

function factsOf({ peerId, operatorId }: Pick<Who, 'peerId' | 'operatorId'>): Facts {
  return { peer: peerId, operator: operatorId ? shortId(operatorId) : 'guest' }
}

/** A guest has no label, and without this line its text could begin with one. */
function headed(fields: Record<string, string | null>, body: string): string {
  return `${lines({ ...fields, from: fields.from ?? 'a guest' })}\n\n${body}`
}

function lines(fields: Record<string, string | null>): string {
  return Object.entries(fields)
    .flatMap(([name, value]) => (value ? `${name}: ${value.replace(/\s+/g, ' ')}` : []))
    .join('\n')
}
