// Paths as people type them, and the file system's failures as errors with a next step.

import { homedir } from 'node:os'
import { resolve } from 'node:path'
import { MeshError, messageOf } from '../errors.js'

/** An MCP configuration is read by no shell, so `~` arrives as it was typed. */
export function expand(path: string): string {
  return resolve(path.replace(/^~(?=$|[/\\])/, () => homedir()))
}

export function onDisk<T>(action: string, work: () => T): T {
  try {
    return work()
  } catch (thrown) {
    throw diskError(action, thrown)
  }
}

export function diskError(action: string, thrown: unknown): MeshError {
  const cause = messageOf(thrown)
  return /ENOSPC|EDQUOT|EFBIG|disk is full/.test(cause)
    ? new MeshError('STORAGE_FULL', `could not ${action}: the disk is full; free some space and try again`)
    : new MeshError('STORAGE_FAILED', `could not ${action} (${cause}); check the path and its permissions`)
}
