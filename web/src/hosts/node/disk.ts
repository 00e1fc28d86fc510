// Inspects files, and turns the file system's failures into errors with a next step.

import { type BigIntStats, statSync } from 'node:fs'
import { MeshError, messageOf } from '../../shared/errors.js'

/** Returns nothing if there is no file to be had at the path, for whatever reason. */
export function statsOf(path: string): BigIntStats | undefined {
  try {
    return statSync(path, { bigint: true })
  } catch {
    return undefined
  }
}

/** Says whether two results of `statsOf` are of the same inode, or both found no file. */
export function isSameFile(before: BigIntStats | undefined, after: BigIntStats | undefined): boolean {
  return before?.dev === after?.dev && before?.ino === after?.ino
}

/** Runs file operations, and turns a failure into a `MeshError`. `action` completes "could not …". */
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
