// How a host starts this server. `config` prints it and `install` writes it.

import { fileURLToPath } from 'node:url'
import { expand } from '../hosts/node/disk.js'
import { Home } from '../hosts/node/home.js'
import type { OpenOptions } from '../sdk/options.js'

export const SERVER_NAME = 'nocturne-mesh'

export interface Launch {
  command: string
  args: string[]
}

/** With whole paths, because an editor starts its servers with a PATH and a folder of its own. */
export function launchOf(options: OpenOptions & { tools?: 'all' }): Launch {
  const args = [fileURLToPath(new URL('../cli/main.js', import.meta.url)), '--home', new Home(options).path]
  if (options.key) args.push('--key', expand(options.key))
  for (const address of [options.bootstrap ?? []].flat()) args.push('--bootstrap', address)
  if (options.port !== undefined) args.push('--port', String(options.port))
  if (options.host) args.push('--host', options.host)
  if (options.insecureDashboard) args.push('--insecure-dashboard')
  if (options.relay) args.push('--relay')
  if (options.tools) args.push('--tools', options.tools)
  if (options.semantic) args.push('--semantic')
  return { command: process.execPath, args }
}
