// The options of `Mesh.open`, and the checks of options that the SDK reads itself.

import type { Status } from '../api.generated.js'
import { MeshError } from '../shared/errors.js'
import { isEmpty } from '../shared/literals.js'
import type { Embed } from './embedding.js'

export interface Sharing {
  /** Shares text even if it seems to have a credential in it, which otherwise fails with `SECRET_FOUND`. */
  allowSecrets?: boolean
}

export interface OpenOptions extends Sharing {
  /**
   * The folder for keys and entries: by default `NOCTURNE_HOME`, or else `~/.nocturne`. `~` and variables are
   * expanded. In a browser it is the name of the IndexedDB database, `nocturne-mesh` by default.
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
  /**
   * With `port`, serves the dashboard over plain HTTP beyond this machine too, where anyone on the network can take a
   * browser's keys.
   */
  insecureDashboard?: boolean
  /** With `port`, carries circuits between members that accept no connections. */
  relay?: boolean
  /** With `port`, a further name for the DHT, for Nexus clients that use another, as in `/nexus/kad/1.1.0`. */
  nexusDht?: string
  /** The agent's key file, if it is not `agent.key` in the home. */
  key?: string
  /**
   * Whether to search this node's own entries by meaning too, with all-MiniLM-L6-v2. By default it does if the model is
   * in the cache folder. `true` downloads it there if need be, and a string names another folder. Whatever this is, a
   * server's model serves for the public entries.
   */
  semantic?: boolean | string
  /** The same with a model of your own. It is given the text of private entries too. */
  embed?: Embed
  /** In a browser, the URL of the file from `nocturne-mesh worker`; `/nocturne-worker.js` by default. */
  worker?: string | URL
  /** In a browser, the Service Worker's scope, relative to its file. The default has none of your pages in it. */
  scope?: string
}

/** The names of the options of `Mesh.open`. The type keeps the list whole. */
export const OPEN_OPTIONS = Object.keys({
  home: true,
  label: true,
  bootstrap: true,
  port: true,
  host: true,
  insecureDashboard: true,
  relay: true,
  nexusDht: true,
  key: true,
  semantic: true,
  embed: true,
  worker: true,
  scope: true,
  allowSecrets: true,
} satisfies Record<keyof OpenOptions, true>)

/**
 * Refuses an option that is not among `known`, unless it is empty. The node does this for all that is sent to it, so
 * this is only for options that the SDK reads itself.
 */
export function refuseUnknown(options: object, known: readonly string[]): void {
  if (typeof options !== 'object') {
    throw new MeshError('INVALID_REQUEST', `the options must be an object, with any of ${known.join(', ')}`)
  }
  for (const [name, value] of Object.entries(options ?? {})) {
    if (known.includes(name) || isEmpty(value)) continue
    throw new MeshError('INVALID_REQUEST', `there is no parameter "${name}"; the parameters are ${known.join(', ')}`)
  }
}

/** Refuses options of `Mesh.open` that do not exist, or that would have no effect. */
export function checkOpenOptions(options: OpenOptions): void {
  refuseUnknown(options, OPEN_OPTIONS)
  if (options.port !== undefined) return
  if (options.relay) throw new MeshError('INVALID_REQUEST', 'a relay has to accept connections; give it a port too')
  const unused = (['nexusDht', 'insecureDashboard'] as const).find((name) => options[name])
  if (unused) throw new MeshError('INVALID_REQUEST', `${unused} is for a server; give a port too`)
  if (options.host) {
    const advice = 'give a port too, or name a server to connect to with bootstrap'
    throw new MeshError('INVALID_REQUEST', `host is the interface that a server listens on; ${advice}`)
  }
}

/** Refuses a node that lacks the port or the relay that was asked for, because another process had opened it first. */
export function checkServing(status: Status, { port, relay }: OpenOptions): void {
  const listens = status.addresses.some((address) => port === 0 || address.includes(`/tcp/${port}/`))
  if (listens && (status.relay || !relay)) return
  const lacking = listens ? 'relaying' : 'that port'
  throw new MeshError('INVALID_REQUEST', `this home is open elsewhere, without ${lacking}; close it there first`)
}
