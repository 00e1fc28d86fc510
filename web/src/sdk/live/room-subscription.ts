// One client's state in one room: who is present, and which messages have been emitted. It outlasts the node's host, so
// that no message is missed or emitted twice when the host changes.

import type {
  HistoryQuery,
  LiveEvent,
  Message,
  PresenceStatus,
  RetractedMessage,
  RoomMember,
  RoomType,
  SyncProgress,
} from '../../api.generated.js'
import { CLOCK_SKEW_MS } from '../../api.generated.js'
import type { Client } from '../client.js'
import { Emitter } from '../emitter.js'
import { completeMessageId } from './message-ids.js'
import { readLatest } from './paging.js'

export interface RoomEvents {
  /** From others, once each. What was missed while offline comes when the node is back. */
  message: Message
  /** A sender, this agent included, has taken a message back. Stop showing it, and delete any copy. */
  retracted: RetractedMessage
  /** Someone has come, changed, or with the status `offline` gone. */
  presence: RoomMember
  sync: SyncProgress
}

export type HistoryOptions = Omit<HistoryQuery, 'roomId'>

const MAX_SEEN_IDS = 10_000

const MAX_BUFFERED_EVENTS = 1000

/** Identifies a message. The sender is part of the key, because anyone can copy an id. */
function messageKeyOf({ id, sender }: { id: string; sender: string }): string {
  return `${id} ${sender}`
}

export class RoomSubscription {
  readonly events = new Emitter<RoomEvents>()
  readonly members = new Map<string, RoomMember>()
  /** The messages that are being sent, whose ids are not known yet. */
  readonly sending = new Set<Promise<unknown>>()
  readonly client: Client
  roomId: string
  type: RoomType | undefined
  status: PresenceStatus = 'online'
  /**
   * The time from which a new host's history has to be read for missed messages. It is unset until the room is joined.
   */
  #since: number | undefined
  readonly #seen = new Set<string>()
  /** Events that came before their first listener, by name. A name is removed once it has had a listener. */
  readonly #buffered = new Map<keyof RoomEvents, { messageKey: string | undefined; emit(): void }[]>([
    ['message', []],
    ['sync', []],
  ])

  constructor(client: Client, roomId: string) {
    this.client = client
    this.roomId = roomId
  }

  async join(): Promise<void> {
    const joined = await this.client.call('joinRoom', { roomId: this.roomId, presumed: this.type })
    this.type = joined.type
    this.#since ??= joined.since
    for (const member of this.members.values()) {
      if (!joined.members.some(({ peerId }) => peerId === member.peerId))
        this.#updateMember({ ...member, status: 'offline' })
    }
    for (const member of joined.members) this.members.set(member.peerId, member)
  }

  /** Joins at a new host, and emits the messages that either host stored without passing them on. */
  async rejoin(): Promise<void> {
    const since = this.#since
    if (since === undefined) return
    await this.join()
    if (this.status !== 'online') await this.client.call('setStatus', { roomId: this.roomId, status: this.status })
    const history = await this.history({ since, limit: MAX_SEEN_IDS / 2 })
    await Promise.allSettled(this.sending)
    for (const message of history) this.handleEvent({ message })
  }

  async leave(): Promise<void> {
    this.#since = undefined
    this.members.clear()
    await this.client.call('leaveRoom', { roomId: this.roomId })
  }

  async history({ limit, before, threadId, ...filter }: HistoryOptions): Promise<Message[]> {
    const request = { ...filter, threadId: await this.completeId(threadId), roomId: this.roomId }
    return readLatest({ limit, before: await this.completeId(before) }, (page) =>
      this.client.call('history', { ...request, ...page }),
    )
  }

  /** Completes a message's id from its start, or from the short form that the CLI shows. */
  completeId(given: string | undefined): Promise<string | undefined> {
    return completeMessageId(given, (limit) => this.history({ limit }))
  }

  handleEvent(event: LiveEvent): void {
    if ('presence' in event) this.#updateMember(event.presence)
    if ('sync' in event) this.#emit('sync', event.sync)
    if ('retracted' in event) this.#onRetracted(event.retracted)
    if ('message' in event && this.markSeen(event.message.id)) {
      if (this.#since !== undefined) this.#since = Math.max(this.#since, event.message.timestamp - CLOCK_SKEW_MS)
      this.#emit('message', event.message, messageKeyOf(event.message))
    }
  }

  /** Remembers a message's id, and returns whether it was new. */
  markSeen(id: string): boolean {
    if (this.#seen.has(id)) return false
    this.#seen.add(id)
    const [oldest = ''] = this.#seen
    if (this.#seen.size > MAX_SEEN_IDS) this.#seen.delete(oldest)
    return true
  }

  /** Emits the events that waited for a listener, and stops buffering those of this name. */
  flushBuffered(name: keyof RoomEvents): void {
    for (const { emit } of this.#buffered.get(name) ?? []) emit()
    this.#buffered.delete(name)
  }

  #updateMember(member: RoomMember): void {
    if (JSON.stringify(this.members.get(member.peerId)) === JSON.stringify(member)) return
    if (member.status === 'offline') this.members.delete(member.peerId)
    else this.members.set(member.peerId, member)
    this.events.emit('presence', member)
  }

  /** Emits a retraction, and drops its message if that still waits for a listener. */
  #onRetracted(retracted: RetractedMessage): void {
    const waiting = this.#buffered.get('message')?.filter(({ messageKey }) => messageKey !== messageKeyOf(retracted))
    if (waiting) this.#buffered.set('message', waiting)
    this.events.emit('retracted', retracted)
  }

  #emit<Name extends keyof RoomEvents>(name: Name, detail: RoomEvents[Name], messageKey?: string): void {
    const emit = () => this.events.emit(name, detail)
    const buffered = this.#buffered.get(name)
    if (buffered) {
      buffered.push({ messageKey, emit })
      if (buffered.length > MAX_BUFFERED_EVENTS) buffered.shift()
    } else {
      emit()
    }
  }
}
