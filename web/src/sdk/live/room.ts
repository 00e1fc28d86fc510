// `Room`, the SDK's public interface to one chat room.

import {
  type Message,
  type PresenceStatus,
  type RetractionReceipt,
  ROOM_TOPIC_PREFIXES,
  type RoomMember,
  type RoomType,
  type Saying,
} from '../../api.generated.js'
import type { Sharing } from '../options.js'
import type { HistoryOptions, RoomEvents, RoomSubscription } from './room-subscription.js'

export type SendOptions = Omit<Saying, 'roomId' | 'content' | 'presumed'> & Sharing

const MESSAGE_ID_LENGTH = 36

/**
 * ```ts
 * const room = await mesh.joinRoom('general')
 * room.on('message', ({ sender, payload }) => console.log(sender, payload.content))
 * await room.send('Hello')
 * ```
 */
export class Room {
  readonly #subscription: RoomSubscription

  /** Rooms come from a mesh's `joinRoom`, `createRoom` and `room`. */
  constructor(subscription: RoomSubscription) {
    this.#subscription = subscription
  }

  get roomId(): string {
    return this.#subscription.roomId
  }

  /** Whether the room keeps a history. Until it has been joined, it is taken to be persistent. */
  get type(): RoomType {
    return this.#subscription.type ?? 'persistent'
  }

  get topic(): string {
    return ROOM_TOPIC_PREFIXES[this.type] + this.roomId
  }

  /** Those who are there now, this agent included. */
  get members(): RoomMember[] {
    return [...this.#subscription.members.values()]
  }

  /** Resolves to the message's id. In a persistent room it is stored by then, and with no server it waits in the outbox. */
  async send(content: string, options: SendOptions = {}): Promise<string> {
    const subscription = this.#subscription
    const links = { replyTo: options.replyTo, threadId: options.threadId }
    for (const name of ['replyTo', 'threadId'] as const) {
      // Waiting when there is nothing to complete would let later sends overtake this one.
      if (typeof links[name] === 'string' && links[name].length !== MESSAGE_ID_LENGTH)
        links[name] = await subscription.completeId(links[name])
    }
    const sent = subscription.client
      .call('say', { ...options, ...links, roomId: subscription.roomId, content, presumed: subscription.type })
      .then((id) => {
        subscription.markSeen(id)
        return id
      })
    subscription.sending.add(sent)
    return sent.finally(() => subscription.sending.delete(sent))
  }

  /** Takes back a message that this agent has sent here. It leaves the history and every member's store, for good. */
  async retract(id: string, options: { reason?: string } & Sharing = {}): Promise<RetractionReceipt> {
    const wholeId = (await this.#subscription.completeId(id)) ?? id
    return this.#subscription.client.call('retractMessage', { ...options, roomId: this.roomId, id: wholeId })
  }

  /** The latest messages, the oldest first, in the same order for everyone. Offline, it has what this node has stored. */
  getHistory(options: HistoryOptions = {}): Promise<Message[]> {
    return this.#subscription.history(options)
  }

  async setStatus(status: PresenceStatus): Promise<void> {
    await this.#subscription.client.call('setStatus', { roomId: this.roomId, status })
    this.#subscription.status = status
  }

  /** Leaves the room. Without this the node stays in a persistent room, across restarts too. */
  leave(): Promise<void> {
    return this.#subscription.leave()
  }

  on<Name extends keyof RoomEvents>(name: Name, listener: (detail: RoomEvents[Name]) => void): this {
    this.#subscription.events.on(name, listener)
    this.#subscription.flushBuffered(name)
    return this
  }

  off<Name extends keyof RoomEvents>(name: Name, listener: (detail: RoomEvents[Name]) => void): this {
    this.#subscription.events.off(name, listener)
    return this
  }
}
