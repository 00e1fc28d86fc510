// The command line with which an agent application starts this server. `config` prints it and `install` writes it.

import { fileURLToPath } from 'node:url'
import { Home } from '../hosts/node/home.js'
import { resolveUserPath } from '../hosts/node/paths.js'
import type { OpenOptions } from '../sdk/options.js'

export const SERVER_NAME = 'nocturne-mesh'

export interface Launch {
  command: string
  args: string[]
}

/** All paths are absolute, because an editor starts its servers with its own PATH and working folder. */
export function launchOf(options: OpenOptions & { tools?: 'all' }): Launch {
  const args = [fileURLToPath(new URL('../cli/main.js', import.meta.url)), '--home', new Home(options).path]
  if (options.key) args.push('--key', resolveUserPath(options.key))
  for (const address of [options.bootstrap ?? []].flat()) args.push('--bootstrap', address)
  if (options.port !== undefined) args.push('--port', String(options.port))
  if (options.host) args.push('--host', options.host)
  if (options.insecureDashboard) args.push('--insecure-dashboard')
  if (options.relay) args.push('--relay')
  if (options.tools) args.push('--tools', options.tools)
  if (options.semantic !== undefined) args.push(options.semantic ? '--semantic' : '--no-semantic')
  return { command: process.execPath, args }
}
