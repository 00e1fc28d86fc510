// Resolves the paths that users give. The core decides how variables are expanded (`home.rs` in the protocol crate).

import { existsSync } from 'node:fs'
import { homedir } from 'node:os'
import { resolve, sep } from 'node:path'
import { toMeshError } from '../../shared/errors.js'
import { inputRules } from './wasm.js'

/** A path of only these characters has nothing to expand, which spares most commands the loading of the core. */
const PLAIN_PATH = /^(~\/)?[\w./-]+$/

/** Returns the absolute form of a path. A file that exists under that very name is the one meant. */
export function resolveUserPath(typed: string): string {
  const literal = literalPath(typed)
  return existsSync(literal) ? literal : expandedPath(typed)
}

/** Returns the absolute path with only `~` expanded, which is right for a name that really has a `$` or a `%` in it. */
export function literalPath(typed: string): string {
  return resolve(typed.replace(/^~(?=$|[/\\])/, () => homedir()))
}

/** Returns the absolute path with `~` and variables expanded. It throws if the path cannot be understood here. */
export function expandedPath(typed: string): string {
  if (PLAIN_PATH.test(typed)) return literalPath(typed)
  const environment = { variable: readVariable, exists: existsSync, isWindows: sep !== '/' }
  try {
    return resolve(inputRules().expandPath(typed, environment))
  } catch (thrown) {
    throw toMeshError(thrown)
  }
}

function readVariable(name: string): string | undefined {
  if (name === 'userHome') return homedir()
  return Object.hasOwn(process.env, name) ? process.env[name] : undefined
}
