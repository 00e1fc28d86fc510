// Holds one client's rooms, handlers and interests, and passes the node's live events to them. The node forgets this
// state when its host changes, so it is kept here and sent again.

import type { AgentProfile, DirectMessage, Interest, LiveEvent } from '../../api.generated.js'
import { MeshError, messageOf } from '../../shared/errors.js'
import type { Client } from '../client.js'
import type { Emitter } from '../emitter.js'
import { refuseUnknown } from '../options.js'
import { Capabilities } from './capabilities.js'
import { type AskHandler, type AskHandlerOptions, answerQuestion } from './questions.js'
import { Rooms } from './rooms.js'

export interface LiveEvents {
  /** A direct message, once. Those that have waited come when the first listener is added. */
  direct: DirectMessage
  /** An agent that this node has not met before has announced itself, or shaken hands. */
  'peer:discovered': AgentProfile
  error: MeshError
}

export class LiveSession {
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

  /** Tells the node whether this client wants a kind of event. */
  async setInterest(interest: Interest, attends: boolean): Promise<void> {
    if (this.#interests.has(interest) === attends) return
    if (attends) this.#interests.add(interest)
    else this.#interests.delete(interest)
    await this.#client.call('attend', { interest, attends })
  }

  async onAsk(handler: AskHandler | null, options: AskHandlerOptions = {}): Promise<void> {
    refuseUnknown(options, ['guests'])
    this.#askHandler = handler ?? undefined
    await Promise.all([
      this.setInterest('guestQuestions', Boolean(handler) && options.guests === true),
      this.setInterest('questions', Boolean(handler)),
    ])
  }

  handleEvent(event: LiveEvent): void {
    this.rooms.handleEvent(event)
    this.capabilities.handleEvent(event)
    if ('direct' in event) this.#events.emit('direct', event.direct)
    if ('discovered' in event) this.#events.emit('peer:discovered', event.discovered)
    if ('question' in event && this.#askHandler) {
      // A guest's question may have been on its way when a handler for members took the place of one for guests.
      const isWanted = event.question.asker.operatorId !== null || this.#interests.has('guestQuestions')
      if (isWanted) this.runInBackground(answerQuestion(this.#client, this.#askHandler, event.question))
    }
  }

  /** Sends all of this client's state to a new host. */
  restore(): void {
    this.capabilities.abortAll()
    const interests = [...this.#interests].map((interest) => this.#client.call('attend', { interest, attends: true }))
    for (const work of [...this.capabilities.registerAgain(), ...interests, ...this.rooms.rejoin()])
      this.runInBackground(work)
  }

  /** Watches work that nobody awaits, and emits its failure as an `error` event. */
  runInBackground(work: Promise<unknown>): void {
    ignoreClosed(work).catch((thrown) => {
      const error =
        thrown instanceof MeshError
          ? thrown
          : new MeshError('HANDLER_FAILED', `the handler failed: ${messageOf(thrown)}`, { cause: thrown })
      this.#events.emit('error', error)
    })
  }
}

/** Swallows a `CLOSED` error. People register a handler without awaiting that, and may close the mesh soon after. */
export async function ignoreClosed(work: Promise<unknown>): Promise<void> {
  await work.catch((thrown) => {
    if (!(thrown instanceof MeshError && thrown.code === 'CLOSED')) throw thrown
  })
}
