import type {
  HistoryQuery,
  LiveEvent,
  Message,
  PresenceStatus,
  RetractedMessage,
  RetractionReceipt,
  RoomMember,
  RoomType,
  Saying,
  SyncProgress,
} from '../../api.generated.js'
import { CLOCK_SKEW_MS } from '../../api.generated.js'
import type { Client } from '../client.js'
import { Emitter } from '../emitter.js'
import type { Sharing } from '../options.js'
import { wholeMessageId } from './message-ids.js'
import { latest } from './paging.js'

export interface RoomEvents {
  /** From others, once each. What was missed while offline comes when the node is back. */
  message: Message
  /** A sender, this agent included, has taken a message back. Stop showing it, and delete any copy. */
  retracted: RetractedMessage
  /** Someone has come, changed, or with the status `offline` gone. */
  presence: RoomMember
  sync: SyncProgress
}

export type SendOptions = Omit<Saying, 'roomId' | 'content' | 'presumed'> & Sharing
export type HistoryOptions = Omit<HistoryQuery, 'roomId'>

/** Of the messages that were passed on, so many are remembered. */
const REMEMBERED = 10_000
/** Of the events that come before their first listener, so many are kept for it. */
const HELD = 1000
const WHOLE_ID_LENGTH = 36

/** Anyone can copy an id, so it takes the sender to tell two messages apart. */
function keyOf({ id, sender }: { id: string; sender: string }): string {
  return `${id} ${sender}`
}

/** This client's place in a room: who is there, and which messages it has passed on. It outlasts the node's host. */
class Seat {
  readonly events = new Emitter<RoomEvents>()
  readonly members = new Map<string, RoomMember>()
  readonly sending = new Set<Promise<unknown>>()
  readonly client: Client
  roomId: string
  type: RoomType | undefined
  status: PresenceStatus = 'online'
  /** From when on messages are news. Unset while the room is not joined. */
  #since: number | undefined
  readonly #seen = new Set<string>()
  readonly #held = new Map<keyof RoomEvents, { messageKey: string | undefined; emit(): void }[]>([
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
      if (!joined.members.some(({ peerId }) => peerId === member.peerId)) this.#note({ ...member, status: 'offline' })
    }
    for (const member of joined.members) this.members.set(member.peerId, member)
  }

  /** The last host may have stored messages that it did not live to pass on, and the next may have stored some already. */
  async rejoin(): Promise<void> {
    const since = this.#since
    if (since === undefined) return
    await this.join()
    if (this.status !== 'online') await this.client.call('setStatus', { roomId: this.roomId, status: this.status })
    const history = await this.history({ since, limit: REMEMBERED / 2 })
    await Promise.allSettled(this.sending)
    for (const message of history) this.hear({ message })
  }

  async leave(): Promise<void> {
    this.#since = undefined
    this.members.clear()
    await this.client.call('leaveRoom', { roomId: this.roomId })
  }

  async history({ limit, before, threadId, ...filter }: HistoryOptions): Promise<Message[]> {
    const request = { ...filter, threadId: await this.wholeId(threadId), roomId: this.roomId }
    return latest({ limit, before: await this.wholeId(before) }, (page) =>
      this.client.call('history', { ...request, ...page }),
    )
  }

  /** Completes a message's id from its start, or from the short form that the CLI shows. */
  wholeId(given: string | undefined): Promise<string | undefined> {
    return wholeMessageId(given, (limit) => this.history({ limit }))
  }

  hear(event: LiveEvent): void {
    if ('presence' in event) this.#note(event.presence)
    if ('sync' in event) this.#emit('sync', event.sync)
    if ('retracted' in event) this.#forget(event.retracted)
    if ('message' in event && this.isNew(event.message.id)) {
      if (this.#since !== undefined) this.#since = Math.max(this.#since, event.message.timestamp - CLOCK_SKEW_MS)
      this.#emit('message', event.message, keyOf(event.message))
    }
  }

  isNew(id: string): boolean {
    if (this.#seen.has(id)) return false
    const [oldest = ''] = this.#seen.add(id)
    if (this.#seen.size > REMEMBERED) this.#seen.delete(oldest)
    return true
  }

  release(name: keyof RoomEvents): void {
    for (const { emit } of this.#held.get(name) ?? []) emit()
    this.#held.delete(name)
  }

  #note(member: RoomMember): void {
    if (JSON.stringify(this.members.get(member.peerId)) === JSON.stringify(member)) return
    if (member.status === 'offline') this.members.delete(member.peerId)
    else this.members.set(member.peerId, member)
    this.events.emit('presence', member)
  }

  /** A message that still waits for its first listener is never passed on. */
  #forget(retracted: RetractedMessage): void {
    const waiting = this.#held.get('message')?.filter(({ messageKey }) => messageKey !== keyOf(retracted))
    if (waiting) this.#held.set('message', waiting)
    this.events.emit('retracted', retracted)
  }

  #emit<Name extends keyof RoomEvents>(name: Name, detail: RoomEvents[Name], messageKey?: string): void {
    const [held, emit] = [this.#held.get(name), () => this.events.emit(name, detail)]
    if (!held) emit()
    else if (held.push({ messageKey, emit }) > HELD) held.shift()
  }
}

/**
 * ```ts
 * const room = await mesh.joinRoom('general')
 * room.on('message', ({ sender, payload }) => console.log(sender, payload.content))
 * await room.send('Hello')
 * ```
 */
export class Room {
  readonly #seat: Seat

  /** Rooms come from a mesh's `joinRoom`, `createRoom` and `room`. */
  constructor(seat: Seat) {
    this.#seat = seat
  }

  get roomId(): string {
    return this.#seat.roomId
  }

  /** Until the room has been joined, it is taken to be persistent. */
  get type(): RoomType {
    return this.#seat.type ?? 'persistent'
  }

  get topic(): string {
    return `/nexus/${this.type === 'ephemeral' ? 'ephemeral' : 'room'}/${this.roomId}`
  }

  /** Those who are there now, this agent included. */
  get members(): RoomMember[] {
    return [...this.#seat.members.values()]
  }

  /** Resolves to the message's id. In a persistent room it is stored by then, and with no server it waits in the outbox. */
  async send(content: string, options: SendOptions = {}): Promise<string> {
    const seat = this.#seat
    const links = { replyTo: options.replyTo, threadId: options.threadId }
    for (const name of ['replyTo', 'threadId'] as const) {
      // Waiting when there is nothing to complete would let later sends overtake this one.
      if (typeof links[name] === 'string' && links[name].length !== WHOLE_ID_LENGTH)
        links[name] = await seat.wholeId(links[name])
    }
    const sent = seat.client
      .call('say', { ...options, ...links, roomId: seat.roomId, content, presumed: seat.type })
      .then((id) => {
        seat.isNew(id)
        return id
      })
    seat.sending.add(sent)
    return sent.finally(() => seat.sending.delete(sent))
  }

  /** Takes back a message that this agent has sent here. It leaves the history and every member's store, for good. */
  async retract(id: string, options: { reason?: string } & Sharing = {}): Promise<RetractionReceipt> {
    const wholeId = (await this.#seat.wholeId(id)) ?? id
    return this.#seat.client.call('retractMessage', { ...options, roomId: this.roomId, id: wholeId })
  }

  /** The latest messages, the oldest first, in the same order for everyone. Offline, it has what this node has stored. */
  getHistory(options: HistoryOptions = {}): Promise<Message[]> {
    return this.#seat.history(options)
  }

  async setStatus(status: PresenceStatus): Promise<void> {
    await this.#seat.client.call('setStatus', { roomId: this.roomId, status })
    this.#seat.status = status
  }

  /** Without this the node stays in a persistent room, across restarts too. */
  leave(): Promise<void> {
    return this.#seat.leave()
  }

  on<Name extends keyof RoomEvents>(name: Name, listener: (detail: RoomEvents[Name]) => void): this {
    this.#seat.events.on(name, listener)
    this.#seat.release(name)
    return this
  }

  off<Name extends keyof RoomEvents>(name: Name, listener: (detail: RoomEvents[Name]) => void): this {
    this.#seat.events.off(name, listener)
    return this
  }
}

function roomIdOf(event: LiveEvent): string | undefined {
  if ('message' in event) return event.message.topic.split('/').pop()
  if ('retracted' in event) return event.retracted.roomId
  if ('presence' in event) return event.presence.roomId
  return 'sync' in event ? event.sync.roomId : undefined
}

/** The rooms of one client. */
export class Rooms {
  readonly #client: Client
  readonly #byId = new Map<string, { seat: Seat; room: Room }>()

  constructor(client: Client) {
    this.#client = client
  }

  get(roomId: string): { seat: Seat; room: Room } {
    // As the node spells it in its events.
    const id = String(roomId ?? '')
      .trim()
      .replace(/^#+/, '')
      .toLowerCase()
    let known = this.#byId.get(id)
    if (!known) {
      const seat = new Seat(this.#client, id)
      known = { seat, room: new Room(seat) }
      this.#byId.set(id, known)
    }
    return known
  }

  async join(roomId: string, type?: RoomType): Promise<Room> {
    const { seat, room } = this.get(roomId)
    seat.type = type
    await seat.join()
    return room
  }

  hear(event: LiveEvent): void {
    this.#byId.get(roomIdOf(event) ?? '')?.seat.hear(event)
  }

  rejoin(): Promise<void>[] {
    return [...this.#byId.values()].map(({ seat }) => seat.rejoin())
  }
}
