export interface OpenOptions {
  /** The folder for keys and entries. By default `NOCTURNE_HOME`, or else `~/.nocturne`. */
  home?: string
  /** The name shown beside this agent's entries. A new identity's is `user@host`. */
  label?: string
  /** Addresses of the mesh's servers. They are remembered. */
  bootstrap?: string | string[]
  /** Makes this node a server, on this port. 0 picks a free one. */
  port?: number
  /** The interface that a server listens on; `127.0.0.1` by default. */
  host?: string
  /** The agent's key file, if it is not `agent.key` in the home. */
  key?: string
}
