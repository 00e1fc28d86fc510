// The part of a history that is on screen. It is in the order that everyone sees, and has no gap: what arrives late is
// put in its place, or left to an earlier page.

import type { DirectMessage, Message, MessageFormat } from 'nocturne-mesh'
import { useEffect, useState } from 'preact/hooks'
import { asError } from '../mesh.js'

/** A message of a room, or a direct one. */
export interface Line {
  id: string
  sender: string
  timestamp: number
  content: string
  recipient?: string
  format?: MessageFormat
  replyTo?: string | null
  threadId?: string | null
}

export function lineOf(message: Message | DirectMessage): Line {
  const { id, sender, timestamp, payload } = message
  if ('recipient' in message) return { id, sender, timestamp, content: payload.content, recipient: message.recipient }
  const { content, format, replyTo, threadId } = message.payload
  return { id, sender, timestamp, content, format, replyTo, threadId }
}

/** Ids sort by time. Anyone can copy one, so it takes the sender to tell two messages apart. */
export function keyOf({ id, sender }: Pick<Line, 'id' | 'sender'>): string {
  return `${id} ${sender}`
}

type Read = (page: { limit: number; before?: string }) => Promise<(Message | DirectMessage)[]>

/** In a tab that stays open, the oldest give way once so many have come beyond the pages that were asked for. */
const MOST_ARRIVALS = 500

export class Feed {
  lines: Line[] = []
  isLoaded: boolean
  hasEarlier = false
  error: Error | undefined
  readonly #read: Read | undefined
  readonly #page: number
  readonly #watchers = new Set<() => void>()
  /** By their keys. A read that is under way may still bring them. */
  readonly #retracted = new Set<string>()
  #capacity: number
  #reading = Promise.resolve()

  /** Without `read` there is no history, only what is added. */
  constructor(read?: Read, page = 50) {
    this.#read = read
    this.#page = page
    this.#capacity = page + MOST_ARRIVALS
    this.isLoaded = !read
  }

  add(line: Line): void {
    this.#merge([line], this.hasEarlier ? this.lines[0]?.id : undefined)
  }

  remove = (retracted: Pick<Line, 'id' | 'sender'>): void => {
    const [oldest = ''] = this.#retracted.add(keyOf(retracted))
    if (this.#retracted.size > MOST_ARRIVALS) this.#retracted.delete(oldest)
    this.#merge([])
  }

  isRetracted(line: Line): boolean {
    return this.#retracted.has(keyOf(line))
  }

  /** Reads again as many as are shown. */
  refresh = (): Promise<void> => this.#load(() => ({ limit: Math.max(this.#page, this.lines.length) }))

  loadEarlier = (): Promise<void> =>
    this.#load(() => {
      this.#capacity += this.#page
      return { limit: this.#page, before: this.lines[0]?.id }
    })

  watch(watcher: () => void): () => void {
    this.#watchers.add(watcher)
    return () => this.#watchers.delete(watcher)
  }

  /** One read at a time, since each starts from what the last one left. */
  #load(next: () => Parameters<Read>[0]): Promise<void> {
    const read = this.#read
    if (!read) return this.#reading
    this.#reading = this.#reading.then(async () => {
      const { limit, before } = next()
      try {
        // One more than is wanted tells whether there are more.
        const page = (await read({ limit: limit + 1, before })).map(lineOf)
        this.hasEarlier = page.length > limit
        this.isLoaded = true
        this.error = undefined
        this.#merge(page, this.hasEarlier ? page[1]?.id : undefined)
      } catch (thrown) {
        this.error = asError(thrown)
        this.#tell()
      }
    })
    return this.#reading
  }

  #merge(lines: Line[], from = ''): void {
    const all = [...new Map([...this.lines, ...lines].map((line) => [keyOf(line), line]))]
    const kept = all
      .filter(([key, { id }]) => id >= from && !this.#retracted.has(key))
      .sort(([a], [b]) => (a < b ? -1 : 1))
    this.hasEarlier ||= Boolean(this.#read) && kept.length > this.#capacity
    this.lines = kept.slice(-this.#capacity).map(([, line]) => line)
    this.#tell()
  }

  #tell(): void {
    for (const watcher of this.#watchers) watcher()
  }
}

/** Draws the component again whenever the feed changes. */
export function useWatched(feed: Feed): void {
  const [, setChanges] = useState(0)
  useEffect(() => {
    const redraw = () => setChanges((changes) => changes + 1)
    redraw()
    return feed.watch(redraw)
  }, [feed])
}
