// One client's live state: its rooms, handlers and interests. The node forgets them when its host changes, so they are kept here.

import type { AgentProfile, DirectMessage, Interest, LiveEvent } from '../../api.generated.js'
import { MeshError, messageOf } from '../../shared/errors.js'
import type { Client } from '../client.js'
import type { Emitter } from '../emitter.js'
import { refuseUnknown } from '../options.js'
import { Capabilities } from './capabilities.js'
import { type AskHandler, type AskHandlerOptions, answerWith } from './questions.js'
import { Rooms } from './room.js'

export interface LiveEvents {
  /** A direct message, once. Those that have waited come when the first listener is added. */
  direct: DirectMessage
  /** An agent that this node has not met before has announced itself, or shaken hands. */
  'peer:discovered': AgentProfile
  error: MeshError
}

export class Live {
  readonly rooms: Rooms
  readonly capabilities: Capabilities
  readonly #client: Client
  readonly #events: Pick<Emitter<LiveEvents>, 'emit'>
  readonly #interests = new Set<Interest>()
  #askHandler: AskHandler | undefined

  constructor(client: Client, events: Pick<Emitter<LiveEvents>, 'emit'>) {
    this.#client = client
    this.#events = events
    this.rooms = new Rooms(client)
    this.capabilities = new Capabilities(client)
  }

  async attend(interest: Interest, attends: boolean): Promise<void> {
    if (this.#interests.has(interest) === attends) return
    if (attends) this.#interests.add(interest)
    else this.#interests.delete(interest)
    await this.#client.call('attend', { interest, attends })
  }

  async onAsk(handler: AskHandler | null, options: AskHandlerOptions = {}): Promise<void> {
    refuseUnknown(options, ['guests'])
    this.#askHandler = handler ?? undefined
    await Promise.all([
      this.attend('guestQuestions', Boolean(handler) && options.guests === true),
      this.attend('questions', Boolean(handler)),
    ])
  }

  hear(event: LiveEvent): void {
    this.rooms.hear(event)
    this.capabilities.hear(event)
    if ('direct' in event) this.#events.emit('direct', event.direct)
    if ('discovered' in event) this.#events.emit('peer:discovered', event.discovered)
    if ('question' in event && this.#askHandler) {
      // A guest's question may have been on its way when a handler for members took the place of one for guests.
      const isWanted = event.question.asker.operatorId !== null || this.#interests.has('guestQuestions')
      if (isWanted) this.report(answerWith(this.#client, this.#askHandler, event.question))
    }
  }

  restore(): void {
    this.capabilities.abortAll()
    const interests = [...this.#interests].map((interest) => this.#client.call('attend', { interest, attends: true }))
    for (const work of [...this.capabilities.registerAgain(), ...interests, ...this.rooms.rejoin()]) this.report(work)
  }

  /** For work that nobody awaits. Its failure is an `error` event. */
  report(work: Promise<unknown>): void {
    unlessClosed(work).catch((thrown) => {
      const failed = () =>
        new MeshError('HANDLER_FAILED', `the handler failed: ${messageOf(thrown)}`, { cause: thrown })
      this.#events.emit('error', thrown instanceof MeshError ? thrown : failed())
    })
  }
}

/** People set a handler up without awaiting that, and closing soon after is no failure of it. */
export async function unlessClosed(work: Promise<unknown>): Promise<void> {
  await work.catch((thrown) => {
    if (!(thrown instanceof MeshError && thrown.code === 'CLOSED')) throw thrown
  })
}
