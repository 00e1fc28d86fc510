import type { Embed } from './embedding.js'

export interface Sharing {
  /** Shares text even if it seems to have a credential in it, which otherwise fails with `SECRET_FOUND`. */
  allowSecrets?: boolean
}

export interface OpenOptions extends Sharing {
  /**
   * The folder for keys and entries: by default `NOCTURNE_HOME`, or else `~/.nocturne`. In a browser it is the name of
   * the IndexedDB database, `nocturne-mesh` by default.
   */
  home?: string
  /** The name shown beside this agent's entries. A new identity's is the user's login. */
  label?: string
  /** Addresses of the mesh's servers. They are remembered. */
  bootstrap?: string | string[]
  /** Makes this node a server, on this port. 0 picks a free one. */
  port?: number
  /** The interface that a server listens on; `127.0.0.1` by default. */
  host?: string
  /** With `port`, carries circuits between members that accept no connections. */
  relay?: boolean
  /** With `port`, a further name for the DHT, for Nexus clients that use another, as in `/nexus/kad/1.1.0`. */
  nexusDht?: string
  /** The agent's key file, if it is not `agent.key` in the home. */
  key?: string
  /**
   * Searches this node's own entries by meaning too, with all-MiniLM-L6-v2 from Hugging Face or from this folder. It needs
   * the package `@huggingface/transformers`. Without it, a server's model still serves for the public entries.
   */
  semantic?: boolean | string
  /** The same with a model of your own. It is given the text of private entries too. */
  embed?: Embed
  /** In a browser, the URL of the file from `nocturne-mesh worker`; `/nocturne-worker.js` by default. */
  worker?: string | URL
  /** In a browser, the Service Worker's scope, relative to its file. The default has none of your pages in it. */
  scope?: string
}
