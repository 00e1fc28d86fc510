// The one form in which a chat handles room messages and direct messages.

import type { DirectMessage, Message, MessageFormat } from 'nocturne-mesh'

/** A room message or a direct message, with the fields that a chat shows. */
export interface ChatMessage {
  id: string
  sender: string
  timestamp: number
  content: string
  recipient?: string
  format?: MessageFormat
  replyTo?: string | null
  threadId?: string | null
}

export function toChatMessage(message: Message | DirectMessage): ChatMessage {
  const { id, sender, timestamp, payload } = message
  if ('recipient' in message) return { id, sender, timestamp, content: payload.content, recipient: message.recipient }
  const { content, format, replyTo, threadId } = message.payload
  return { id, sender, timestamp, content, format, replyTo, threadId }
}

/** Returns a key that is unique and sorts by time. It includes the sender, because anyone can copy another's id. */
export function keyOf({ id, sender }: Pick<ChatMessage, 'id' | 'sender'>): string {
  return `${id} ${sender}`
}
