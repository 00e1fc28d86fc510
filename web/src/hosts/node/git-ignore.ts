// Keeps git from staging a home, which has keys and private entries in it and may lie inside a repository.

import { appendFileSync, existsSync, readFileSync } from 'node:fs'
import { join } from 'node:path'

/** Each file is named, because a home may be a folder that has the user's own files too. `nocturned` has the same list. */
const HOME_FILES = [
  '/mesh.db',
  '/mesh.db-*',
  '/agent.key',
  '/agent.key.unused',
  '/recovery.key',
  '/recovery.key.unused',
  '/bootstrap.json',
  '/run/lock',
  '/run/socket',
  '/run/agent.key',
]
const HEADING = '# Keys and entries of Nocturne Mesh, which must not be committed.'

/** Adds what is lacking to the folder's `.gitignore`. One that the user wrote keeps its lines, and is not hidden itself. */
export function hideFromGit(folder: string): void {
  const path = join(folder, '.gitignore')
  const text = existsSync(path) ? readFileSync(path, 'utf8') : ''
  const present = new Set(text.split(/\r?\n/))
  const wanted = text === '' ? ['/.gitignore', ...HOME_FILES] : HOME_FILES
  const lacking = wanted.filter((line) => !present.has(line))
  if (lacking.length === 0) return
  const separator = text === '' ? '' : '\n'
  appendFileSync(path, `${separator}${[HEADING, ...lacking].join('\n')}\n`)
}
