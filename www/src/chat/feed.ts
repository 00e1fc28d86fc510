// The part of a history that is on screen. It is in the order that everyone sees, and has no gap: a message that
// arrives late is put in its place, or is left for an earlier page to bring.

import type { DirectMessage, Message } from 'nocturne-mesh'
import { useEffect, useState } from 'preact/hooks'
import { asError } from '../ui/hooks.js'
import { type ChatMessage, keyOf, toChatMessage } from './message.js'

/** Reads the latest `limit` messages of a history, or those before an id. */
type ReadPage = (page: { limit: number; before?: string }) => Promise<(Message | DirectMessage)[]>

/** A feed keeps this many messages beyond the pages that were asked for, and then drops the oldest. */
const MAX_EXTRA_MESSAGES = 500

export class Feed {
  messages: ChatMessage[] = []
  isLoaded: boolean
  hasEarlier = false
  error: Error | undefined
  readonly #read: ReadPage | undefined
  readonly #pageSize: number
  readonly #watchers = new Set<() => void>()
  /** The keys of retracted messages, which a read that is under way may still return. */
  readonly #retracted = new Set<string>()
  #capacity: number
  #reading = Promise.resolve()

  /** Without `read` there is no history, only what is added. */
  constructor(read?: ReadPage, pageSize = 50) {
    this.#read = read
    this.#pageSize = pageSize
    this.#capacity = pageSize + MAX_EXTRA_MESSAGES
    this.isLoaded = !read
  }

  add(message: ChatMessage): void {
    this.#merge([message], this.hasEarlier ? this.messages[0]?.id : undefined)
  }

  remove = (retracted: Pick<ChatMessage, 'id' | 'sender'>): void => {
    this.#retracted.add(keyOf(retracted))
    if (this.#retracted.size > MAX_EXTRA_MESSAGES) {
      const [oldest = ''] = this.#retracted
      this.#retracted.delete(oldest)
    }
    this.#merge([])
  }

  isRetracted(message: ChatMessage): boolean {
    return this.#retracted.has(keyOf(message))
  }

  /** Reads the history again, as far back as it is shown. */
  refresh = (): Promise<void> => this.#load(() => ({ limit: Math.max(this.#pageSize, this.messages.length) }))

  loadEarlier = (): Promise<void> =>
    this.#load(() => {
      this.#capacity += this.#pageSize
      return { limit: this.#pageSize, before: this.messages[0]?.id }
    })

  watch(watcher: () => void): () => void {
    this.#watchers.add(watcher)
    return () => this.#watchers.delete(watcher)
  }

  /**
   * Queues a read. They run one at a time, and `nextPage` is called late, since each depends on the last one's result.
   */
  #load(nextPage: () => Parameters<ReadPage>[0]): Promise<void> {
    const read = this.#read
    if (!read) return this.#reading
    this.#reading = this.#reading.then(async () => {
      const { limit, before } = nextPage()
      try {
        // One more than is wanted tells whether there are more.
        const page = (await read({ limit: limit + 1, before })).map(toChatMessage)
        this.hasEarlier = page.length > limit
        this.isLoaded = true
        this.error = undefined
        this.#merge(page, this.hasEarlier ? page[1]?.id : undefined)
      } catch (thrown) {
        this.error = asError(thrown)
        this.#notify()
      }
    })
    return this.#reading
  }

  /** Adds messages, and drops those that are retracted, past the capacity, or older than `oldestId`. */
  #merge(messages: ChatMessage[], oldestId = ''): void {
    const all = [...new Map([...this.messages, ...messages].map((message) => [keyOf(message), message]))]
    const kept = all
      .filter(([key, { id }]) => id >= oldestId && !this.#retracted.has(key))
      .sort(([a], [b]) => (a < b ? -1 : 1))
    this.hasEarlier ||= Boolean(this.#read) && kept.length > this.#capacity
    this.messages = kept.slice(-this.#capacity).map(([, message]) => message)
    this.#notify()
  }

  #notify(): void {
    for (const watcher of this.#watchers) watcher()
  }
}

/** Renders the component again whenever the feed changes. */
export function useFeedChanges(feed: Feed): void {
  const [, setChanges] = useState(0)
  useEffect(() => {
    const redraw = () => setChanges((changes) => changes + 1)
    redraw()
    return feed.watch(redraw)
  }, [feed])
}
