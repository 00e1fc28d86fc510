// All that differs between operating systems. File modes and signals are not here, since Node ignores those it lacks.

import { existsSync, readdirSync } from 'node:fs'
import { homedir } from 'node:os'
import { join } from 'node:path'
import * as namedPipe from './named-pipe.js'
import { resolveUserPath } from './paths.js'
import * as unixSocket from './unix-socket.js'

const IS_WINDOWS = process.platform === 'win32'
const IS_MACOS = process.platform === 'darwin'

/** Connections between the processes of one user, who find each other by a path in the home. */
export const localSocket = IS_WINDOWS ? namedPipe : unixSocket

/** Returns the user's cache folder, in which `nocturned` keeps its model too. */
export function cacheFolder(): string {
  if (process.env.XDG_CACHE_HOME) return resolveUserPath(process.env.XDG_CACHE_HOME)
  return IS_WINDOWS ? localAppData() : join(homedir(), IS_MACOS ? 'Library/Caches' : '.cache')
}

/** Where Electron applications keep their settings. */
export function applicationData(): string {
  if (IS_WINDOWS) return process.env.APPDATA || join(homedir(), 'AppData', 'Roaming')
  if (IS_MACOS) return join(homedir(), 'Library', 'Application Support')
  return process.env.XDG_CONFIG_HOME || join(homedir(), '.config')
}

/** Returns the private `%APPDATA%` folder that Windows gives an application installed as an MSIX package, if any. */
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
