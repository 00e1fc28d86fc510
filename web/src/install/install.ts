// Adds this server to a host's configuration, or takes it out. An edit is written only if, read back, it means what the
// file meant before but for this one entry.

import { isDeepStrictEqual } from 'node:util'
import { MeshError, messageOf } from '../shared/errors.js'
import { ConfigFile } from './file.js'
import { type Format, isTable, type Place, type Table } from './format.js'
import type { Host } from './hosts.js'
import { json } from './json.js'
import { type Launch, SERVER_NAME } from './launch.js'
import { toml } from './toml.js'

const FORMATS = { json, toml }

export interface Installation {
  host: string
  file: string
  change: 'added' | 'updated' | 'removed' | 'none'
  dryRun: boolean
  /** The server's entry, in the file's format. */
  before: string | null
  after: string | null
}

interface Edit {
  text: string
  before: Table | null
  after: Table | null
}

/** With no launch it removes the entry. */
export function install(host: Host, path: string, launch: Launch | null, dryRun: boolean): Installation {
  const format = FORMATS[host.format]
  const place: Place = [host.section, SERVER_NAME]
  const fields = launch && { ...(host.typed ? { type: 'stdio' } : {}), ...launch }
  const file = new ConfigFile(path)
  let edited: Edit
  try {
    edited = edit(format, file.text(), place, fields)
  } catch (thrown) {
    throw new MeshError(
      'INVALID_REQUEST',
      `${path} was left as it is: ${messageOf(thrown)}. Correct that and try again`,
    )
  }
  const change = changeOf(edited)
  if (change !== 'none' && !dryRun) file.replace(edited.text)
  const show = (entry: Table | null) => entry && format.show(place, entry)
  return { host: host.id, file: path, change, dryRun, before: show(edited.before), after: show(edited.after) }
}

function edit(format: Format, text: string, place: Place, fields: Table | null): Edit {
  const { entry: before, rest } = split(format.parse(text), place)
  if (before && 'url' in before) throw new Error(`it has a remote server with the name ${SERVER_NAME}`)
  const after = fields && { ...before, ...fields }
  if (isDeepStrictEqual(before, after)) return { text, before, after }

  const edited = fields ? format.set(text, place, fields) : format.remove(text, place)
  if (!isDeepStrictEqual(split(format.parse(edited), place), { entry: after, rest })) {
    throw new Error(`${place.join('.')} is laid out in a way that cannot be edited safely`)
  }
  return { text: edited, before, after }
}

/** This server's entry, and everything else. An empty section is the same as none. */
function split(config: Table, [section, name]: Place): { entry: Table | null; rest: unknown } {
  const servers = config[section] ?? {}
  if (!isTable(servers)) throw new Error(`${section} should hold servers by their names`)
  const { [name]: entry = null, ...others } = servers
  if (entry !== null && !isTable(entry)) throw new Error(`${section}.${name} is not the settings of a server`)
  return { entry: entry && { ...entry }, rest: { ...config, [section]: others } }
}

function changeOf({ before, after }: Edit): Installation['change'] {
  if (isDeepStrictEqual(before, after)) return 'none'
  if (before && after) return 'updated'
  return after ? 'added' : 'removed'
}
