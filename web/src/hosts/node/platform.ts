// The one switch between systems. File modes and signals need none, since Node ignores those that a system lacks.

import { existsSync, readdirSync } from 'node:fs'
import { homedir } from 'node:os'
import { join } from 'node:path'
import { expand } from './disk.js'
import * as namedPipe from './named-pipe.js'
import * as unixSocket from './unix-socket.js'

const [IS_WINDOWS, IS_MACOS] = [process.platform === 'win32', process.platform === 'darwin']

/** Connections between the processes of one user, who find each other by a path in the home. */
export const localSocket = IS_WINDOWS ? namedPipe : unixSocket

/** The same as `nocturned`'s. */
export function cacheFolder(): string {
  if (process.env.XDG_CACHE_HOME) return expand(process.env.XDG_CACHE_HOME)
  return IS_WINDOWS ? localAppData() : join(homedir(), IS_MACOS ? 'Library/Caches' : '.cache')
}

/** Where Electron applications keep their settings. */
export function applicationData(): string {
  if (IS_WINDOWS) return process.env.APPDATA || join(homedir(), 'AppData', 'Roaming')
  if (IS_MACOS) return join(homedir(), 'Library', 'Application Support')
  return process.env.XDG_CONFIG_HOME || join(homedir(), '.config')
}

/** Windows gives an MSIX package an `%APPDATA%` of its own, which hides the documented folder from it. */
export function packagedData(application: string): string | undefined {
  const packages = join(localAppData(), 'Packages')
  if (!IS_WINDOWS || !existsSync(packages)) return undefined
  return readdirSync(packages)
    .filter((name) => name.startsWith(`${application}_`))
    .map((name) => join(packages, name, 'LocalCache', 'Roaming', application))
    .find((folder) => existsSync(folder))
}

function localAppData(): string {
  return process.env.LOCALAPPDATA || join(homedir(), 'AppData', 'Local')
}
