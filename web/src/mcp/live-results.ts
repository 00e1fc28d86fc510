// Turns rooms, messages, agents and answers into listings for the pager. Names are free text, so they go in the fences.

import type { AgentProfile, Answer, DirectMessage, Message, RoomInfo, Who } from '../api.generated.js'
import type { Directory } from '../sdk/directory.js'
import { exactTime, shortId } from '../shared/display.js'
import type { FenceAttributes } from './fence.js'
import { fieldLines } from './fitting.js'
import type { Listing, Piece } from './pager.js'

export function listRooms(rooms: RoomInfo[]): Listing {
  const piece = ({ roomId, name, description, type, memberCount }: RoomInfo): Piece => ({
    text: fieldLines({ room_id: roomId, name, description }),
    attributes: { type, present: memberCount },
  })
  return { before: `Rooms: ${rooms.length}.`, pieces: rooms.map(piece) }
}

export function listMessages(messages: (Message | DirectMessage)[], limit: number, directory: Directory): Listing {
  const piece = (message: Message | DirectMessage): Piece => {
    const sender = directory(message.sender)
    const attributes: FenceAttributes = { id: message.id, ...attributesOf(sender), sent: exactTime(message.timestamp) }
    if ('recipient' in message) attributes.to = message.recipient
    else if (message.payload.replyTo) attributes.reply_to = message.payload.replyTo
    const references = 'references' in message ? message.references.join(' ') : null
    return { text: withHeader({ from: sender.label, references }, message.payload.content), attributes }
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
      fieldLines({ name: agent.name, type: agent.type, description: agent.description }),
      ...agent.capabilities.map((capability) => `capability: ${JSON.stringify(capability)}`),
    ].join('\n'),
    attributes: attributesOf(agent),
  })
  return { before: agents.length > 0 ? `Agents: ${agents.length}.` : 'No agent was found.', pieces: agents.map(piece) }
}

export function listOutput(output: unknown, provider: Who): Listing {
  return {
    before: 'The output, as JSON.',
    pieces: [{ text: JSON.stringify(output), attributes: attributesOf(provider) }],
  }
}

export function listAnswers(answers: Answer[]): Listing {
  const piece = (answer: Answer): Piece => {
    const { label, response, evidence, trust, reputation, confidence } = answer
    const fields = { from: label, evidence: evidence.length > 0 ? JSON.stringify(evidence) : null }
    return {
      text: withHeader(fields, typeof response === 'string' ? response : JSON.stringify(response)),
      attributes: { ...attributesOf(answer), trust, reputation, confidence },
    }
  }
  const before = answers.length > 0 ? `Answers: ${answers.length}, the most trusted first.` : 'Nobody answered.'
  return { before, pieces: answers.map(piece) }
}

function attributesOf({ peerId, operatorId }: Pick<Who, 'peerId' | 'operatorId'>): FenceAttributes {
  return { peer: peerId, operator: operatorId ? shortId(operatorId) : 'guest' }
}

/** Puts the fields above the body. `from` is always there, or a guest's text could begin with a false one. */
function withHeader(fields: Record<string, string | null>, body: string): string {
  return `${fieldLines({ ...fields, from: fields.from ?? 'a guest' })}\n\n${body}`
}
