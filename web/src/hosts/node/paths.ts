// Reads a path as the shell or the host that it was written for would have.
//
// No shell reads an MCP configuration, and people copy one between hosts and systems. Taken as a relative name,
// `$HOME/memory` or `C:\memory` would put keys into whatever folder the server was started in. So variables are
// expanded, and what cannot be understood is refused. `nocturned` follows the same rules.

import { existsSync } from 'node:fs'
import { homedir } from 'node:os'
import { dirname, isAbsolute, resolve, sep } from 'node:path'
import { MeshError } from '../../shared/errors.js'

/** The ways to write a variable. In each, the first group is its name and the second its default. */
const VARIABLE_FORMS = [
  /\$\{(?:env:)?([a-z_]\w*)(?::-([^}]*))?\}/,
  /\{env:([a-z_]\w*)\}/,
  /\$(?:env:)?([a-z_]\w*)/,
  /%([a-z_][\w()]*)%/,
]
const VARIABLE = new RegExp(VARIABLE_FORMS.map((form) => form.source).join('|'), 'gi')
/** What only a shell or a host could fill in: a command, a template or another user's home. */
const PLACEHOLDER = /\$\{[^}]*\}?|\$\([^)]*\)?|`[^`]*`|\{\{[^}]*\}\}|^~[^/\\]+/
const WINDOWS_PATH = /^[a-z]:\/|\\/i
const USES_SLASHES = sep === '/'

/** Returns the absolute path with only `~` expanded, which is right for a name that really has a `$` or a `%` in it. */
export function literalPath(typed: string): string {
  return resolve(withUserHome(typed))
}

/** Returns the absolute path with `~` and variables expanded. It throws if the path cannot be understood here. */
export function expandedPath(typed: string): string {
  let path = typed.trim().replace(/^(["'])(.*)\1$/, '$2')
  const startsWithVariable = path.startsWith('~') || path.search(VARIABLE) === 0
  if (USES_SLASHES && startsWithVariable) path = path.replaceAll('\\', '/')

  const { existing, rest } = splitAtMissing(withUserHome(path))
  const expanded = withUserHome(existing + rest.replace(VARIABLE, (variable) => variableValue(variable, typed)))

  // A variable's value may itself have been written for another shell.
  const missing = splitAtMissing(expanded).rest
  const placeholder = missing.match(PLACEHOLDER) ?? missing.match(VARIABLE)
  if (placeholder) throw refusal(typed, `has ${placeholder[0]} in it, which nothing has filled in`)
  if (USES_SLASHES && WINDOWS_PATH.test(missing)) throw refusal(typed, 'was written for Windows')
  return resolve(expanded)
}

function withUserHome(path: string): string {
  return path.replace(/^~(?=$|[/\\])/, () => homedir())
}

/** Splits off the leading folders that exist, because their names are real whatever they look like. */
function splitAtMissing(path: string): { existing: string; rest: string } {
  if (!isAbsolute(path) && !path.startsWith('.')) return { existing: '', rest: path }
  let existing = path
  while (!existsSync(existing) && dirname(existing) !== existing) existing = dirname(existing)
  return { existing, rest: path.slice(existing.length) }
}

function variableValue(variable: string, typed: string): string {
  const matches = VARIABLE_FORMS.map((form) => new RegExp(`^${form.source}$`, 'i').exec(variable))
  const [, name = '', fallback] = matches.find((match) => match !== null) ?? []
  // VS Code and Cursor have this name for `~`.
  const value = name === 'userHome' ? homedir() : process.env[name] || fallback
  if (!value) throw refusal(typed, `uses the variable ${name}, which is not set`)
  return value
}

function refusal(typed: string, cause: string): MeshError {
  return new MeshError('INVALID_REQUEST', `the path ${typed} ${cause}; give the whole path, or one that starts with ~/`)
}
