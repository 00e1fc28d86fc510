// The messages between the pages of an origin and the host of their node. They travel on one BroadcastChannel that has
// the node's name, because a channel outlives any one host and reaches a Service Worker and a page alike.

import type { Failure } from '../api.generated.js'

/** A message from a page. Each client picks a random id for its session. */
export type ToHost =
  /** Asks to open this session. With `lockless`, the host must not take the session's Web Lock as a sign of life. */
  | { knock: string; lockless?: boolean }
  /** Carries a message of the client protocol from this session. */
  | { from: string; text: string }
  /** Answers a heartbeat. */
  | { here: string }
  /** Closes this session. */
  | { leave: string }

export type FromHost =
  /** Carries a message of the client protocol to this session. */
  | { to: string; text: string }
  /** The heartbeat, which is also sent when a host starts and stops. A client that is not listed connects again. */
  | { sessions: string[] }
  /** Says why the node could not be opened. */
  | { failed: Failure }

export const HEARTBEAT_MS = 10_000
/** After this many heartbeats with no sign of life, each side takes the other to be gone. */
export const MISSED_HEARTBEATS = 3

/** A message to the Service Worker that names a node to host. Receiving it starts the worker or keeps it running. */
export interface Wake {
  wake: string
}

/** A page's handle on the Service Worker, or the object in the page itself, that can host its node. */
export interface HostHandle {
  /** Whether the host may see other Web Locks than this page, so that only heartbeats can tell who is there. */
  readonly hasOtherLocks?: boolean
  /** Tells the host to run the node as soon as no other host does. */
  wake(): void
  stop(): Promise<void>
}

/** What the worker file exports, for a page that has to run the node itself. */
export interface WorkerModule {
  Host: new (name: string) => HostHandle
}
