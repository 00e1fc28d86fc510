// Adds this server to an agent application's configuration, or takes it out. An edit is written only if the result
// parses to the same settings as before, apart from this one entry.

import { isDeepStrictEqual } from 'node:util'
import { MeshError, messageOf } from '../shared/errors.js'
import type { AgentApp } from './agent-apps.js'
import { ConfigFile } from './file.js'
import { type EntryPath, type Format, isTable, type Table } from './format.js'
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

/** Adds or updates this server's entry in the file at `path`, or removes it if `launch` is null. */
export function install(app: AgentApp, path: string, launch: Launch | null, dryRun: boolean): Installation {
  const format = FORMATS[app.format]
  const entryPath: EntryPath = [app.section, SERVER_NAME]
  const fields = launch && { ...(app.hasTypeField ? { type: 'stdio' } : {}), ...launch }
  const file = new ConfigFile(path)
  let edited: Edit
  try {
    edited = edit(format, file.text(), entryPath, fields)
  } catch (thrown) {
    throw new MeshError(
      'INVALID_REQUEST',
      `${path} was left as it is: ${messageOf(thrown)}. Correct that and try again`,
    )
  }
  const change = changeOf(edited)
  if (change !== 'none' && !dryRun) file.replace(edited.text)
  const show = (entry: Table | null) => entry && format.show(entryPath, entry)
  return { host: app.id, file: path, change, dryRun, before: show(edited.before), after: show(edited.after) }
}

function edit(format: Format, text: string, entryPath: EntryPath, fields: Table | null): Edit {
  const { entry: before, rest } = splitOffEntry(format.parse(text), entryPath)
  if (before && 'url' in before) throw new Error(`it has a remote server with the name ${SERVER_NAME}`)
  const after = fields && { ...before, ...fields }
  if (isDeepStrictEqual(before, after)) return { text, before, after }

  const edited = fields ? format.set(text, entryPath, fields) : format.remove(text, entryPath)
  if (!isDeepStrictEqual(splitOffEntry(format.parse(edited), entryPath), { entry: after, rest })) {
    throw new Error(`${entryPath.join('.')} is laid out in a way that cannot be edited safely`)
  }
  return { text: edited, before, after }
}

/** Separates this server's entry from all other settings. An empty section counts as none. */
function splitOffEntry(config: Table, [section, name]: EntryPath): { entry: Table | null; rest: unknown } {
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
