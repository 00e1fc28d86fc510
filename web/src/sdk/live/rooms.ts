// The rooms that one client has used, by id. It passes each event of a room to that room's subscription.

import type { LiveEvent, RoomType } from '../../api.generated.js'
import type { Client } from '../client.js'
import { Room } from './room.js'
import { RoomSubscription } from './room-subscription.js'

export class Rooms {
  readonly #client: Client
  readonly #byId = new Map<string, { subscription: RoomSubscription; room: Room }>()

  constructor(client: Client) {
    this.#client = client
  }

  get(roomId: string): Room {
    return this.#getOrCreate(roomId).room
  }

  #getOrCreate(roomId: string): { subscription: RoomSubscription; room: Room } {
    // The key has to be spelled as the node spells the id in its events.
    const id = String(roomId ?? '')
      .trim()
      .replace(/^#+/, '')
      .toLowerCase()
    let known = this.#byId.get(id)
    if (!known) {
      const subscription = new RoomSubscription(this.#client, id)
      known = { subscription, room: new Room(subscription) }
      this.#byId.set(id, known)
    }
    return known
  }

  async join(roomId: string, type?: RoomType): Promise<Room> {
    const { subscription, room } = this.#getOrCreate(roomId)
    subscription.type = type
    await subscription.join()
    return room
  }

  handleEvent(event: LiveEvent): void {
    this.#byId.get(roomIdOf(event) ?? '')?.subscription.handleEvent(event)
  }

  rejoin(): Promise<void>[] {
    return [...this.#byId.values()].map(({ subscription }) => subscription.rejoin())
  }
}

function roomIdOf(event: LiveEvent): string | undefined {
  if ('message' in event) return event.message.topic.split('/').pop()
  if ('retracted' in event) return event.retracted.roomId
  if ('presence' in event) return event.presence.roomId
  return 'sync' in event ? event.sync.roomId : undefined
}
