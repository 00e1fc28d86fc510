// Formats rooms, messages, agents and answers for people. Others' lines are indented, so none can pass for a heading.

import type {
  AgentProfile,
  Answer,
  DirectMessage,
  Message,
  RetractionReceipt,
  RoomInfo,
  Who,
} from '../../api.generated.js'
import { SHORT_MESSAGE_ID_DIGITS } from '../../api.generated.js'
import type { Directory } from '../../sdk/directory.js'
import { exactTime, shortId } from '../../shared/display.js'
import { count, oneLine, table } from '../format.js'

export function describeWho({ peerId, label }: Pick<Who, 'peerId' | 'label'>): string {
  return `${label === null ? 'a guest' : oneLine(label)} (${shortId(peerId)})`
}

export function describeRooms(rooms: RoomInfo[]): string {
  const row = ({ roomId, type, memberCount, joined, name, description }: RoomInfo) => [
    roomId,
    type,
    `${memberCount} present`,
    joined ? 'joined' : '',
    oneLine([name === roomId ? '' : name, description].filter(Boolean).join(': ')),
  ]
  return rooms.length === 0 ? 'There is no room yet; `room create` makes one.' : table(rooms.map(row))
}

/** Returns the end of a message's id, since its start is only the time. */
export function shortMessageId(id: string): string {
  return id.slice(-SHORT_MESSAGE_ID_DIGITS)
}

export function describeMessage({ id, timestamp, sender, payload, references }: Message, directory: Directory): string {
  const reply = payload.replyTo ? `, replying to ${shortMessageId(payload.replyTo)}` : ''
  const attached = references.map((cid) => `, with ${cid}`).join('')
  const heading = `${shortMessageId(id)}  ${exactTime(timestamp)}  ${describeWho(directory(sender))}${reply}${attached}`
  return `${heading}\n${indented(payload.content)}`
}

export function describeRetraction({ id, roomId, replicas, queued }: RetractionReceipt): string {
  const outcome = `Retracted the message ${shortMessageId(id)} in ${roomId}`
  if (queued) return `${outcome} (queued until a server is in reach)`
  return replicas > 0 ? `${outcome} (on ${count(replicas, 'server')})` : outcome
}

export function describeDirect({ timestamp, sender, recipient, payload }: DirectMessage, directory: Directory): string {
  const heading = `${exactTime(timestamp)}  ${describeWho(directory(sender))} to ${describeWho(directory(recipient))}`
  return `${heading}\n${indented(payload.content)}`
}

export function describeAgents(agents: AgentProfile[]): string {
  const row = ({ peerId, name, operatorId, role, capabilities }: AgentProfile) => [
    shortId(peerId),
    oneLine(name),
    operatorId ? role : 'guest',
    oneLine(capabilities.map((capability) => capability.name).join(', ')),
  ]
  return agents.length === 0 ? 'No agent was found.' : table(agents.map(row))
}

export function describeAgent(agent: AgentProfile): string {
  const fields = [
    ['Name', oneLine(agent.name)],
    ['Peer id', agent.peerId],
    ['Operator', agent.operatorId ? shortId(agent.operatorId) : 'none; it is a guest'],
    ['Type', oneLine(`${agent.type}, ${agent.role}`)],
    ...(agent.description ? [['About', oneLine(agent.description)]] : []),
    ['Updated', exactTime(agent.updatedAt)],
  ]
  const capabilities = agent.capabilities.map(({ name, description, inputSchema, outputSchema, rateLimit, guests }) =>
    [
      `Capability ${oneLine(name)}`,
      ...(description ? [`  ${oneLine(description)}`] : []),
      ...(inputSchema ? [`  input: ${JSON.stringify(inputSchema)}`] : []),
      ...(outputSchema ? [`  output: ${JSON.stringify(outputSchema)}`] : []),
      ...(rateLimit ? [`  rate limit: ${oneLine(rateLimit)}`] : []),
      ...(guests ? ['  open to guests'] : []),
    ].join('\n'),
  )
  return [table(fields), ...capabilities].join('\n\n')
}

/** Shows a string as its text, and any other value as JSON. */
export function describeValue(value: unknown): string {
  return typeof value === 'string' ? value : JSON.stringify(value, null, 2)
}

export function describeAnswers(answers: Answer[]): string {
  const describe = (answer: Answer) => {
    const operator = answer.operatorId ? `, operator ${shortId(answer.operatorId)}` : ''
    return [
      `${describeWho(answer)}${operator}, trust ${answer.trust}, confidence ${answer.confidence}`,
      indented(describeValue(answer.response)),
      ...answer.evidence.map((item) => `  evidence: ${oneLine(describeValue(item))}`),
    ].join('\n')
  }
  return answers.length === 0 ? 'Nobody answered.' : answers.map(describe).join('\n\n')
}

function indented(text: string): string {
  return `  ${text.split(/\r?\n|[\u2028\u2029]/).join('\n  ')}`
}
