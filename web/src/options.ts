export interface OpenOptions {
  /**
   * The folder for keys and entries: by default `NOCTURNE_HOME`, or else `~/.nocturne`. In a browser it is the name of
   * the IndexedDB database, `nocturne-mesh` by default.
   */
  home?: string
  /** The name shown beside this agent's entries. A new identity's is `user@host`. */
  label?: string
  /** Addresses of the mesh's servers. They are remembered. */
  bootstrap?: string | string[]
  /** Makes this node a server, on this port. 0 picks a free one. */
  port?: number
  /** The interface that a server listens on; `127.0.0.1` by default. */
  host?: string
  /** With `port`, carries circuits between members that accept no connections. */
  relay?: boolean
  /** The agent's key file, if it is not `agent.key` in the home. */
  key?: string
  /** In a browser, the URL of the file from `nocturne-mesh worker`; `/nocturne-worker.js` by default. */
  worker?: string | URL
  /** In a browser, the Service Worker's scope, relative to its file. The default has none of your pages in it. */
  scope?: string
}
