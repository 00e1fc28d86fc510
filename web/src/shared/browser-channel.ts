// What the pages of an origin and their node's host say to each other, on one BroadcastChannel with the node's name.
// A channel outlives any one host, and reaches a Service Worker and a page alike.

import type { Failure } from '../api.generated.js'

/** A session is one client's conversation, named by that client. `text` is a message of the client protocol. */
export type ToHost =
  { knock: string; lockless?: boolean } | { from: string; text: string } | { here: string } | { leave: string }

export type FromHost =
  | { to: string; text: string }
  /** The heartbeat, which is also sent when a host starts and stops. A client that is not listed knocks again. */
  | { sessions: string[] }
  | { failed: Failure }

export const HEARTBEAT_MS = 10_000
/** After this many heartbeats with no sign of life, each side takes the other to be gone. */
export const MISSED_HEARTBEATS = 3

/** Posted to the Service Worker, which starts it or keeps it running. */
export interface Wake {
  wake: string
}

/** A would-be host of one node. */
export interface Hosting {
  /** Whether its Web Locks may not be this page's, so that only heartbeats can tell who is there. */
  readonly hasOtherLocks?: boolean
  /** Has it host the node, as soon as no other does. */
  wake(): void
  stop(): Promise<void>
}

/** What the worker file exports, for a page that has to run the node itself. */
export interface WorkerModule {
  Host: new (name: string) => Hosting
}
