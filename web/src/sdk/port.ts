// The connection between a client and the host of its node. `hosts/node` and `hosts/browser` each implement it.

/** An open connection to the host, which carries messages of the client protocol as JSON text. */
export interface Port {
  send(message: string): void
  close(): Promise<void>
}

export interface PortListener {
  message(message: string): void
  /** Called when the host has gone. */
  closed(): void
}

/** Connects to the node's host, and becomes the host if there is none. */
export type Connect = (listener: PortListener) => Promise<Port>
