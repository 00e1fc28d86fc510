// Reads a path that a user has typed, where `-` is stdin.

import { readFile } from 'node:fs/promises'
import { buffer } from 'node:stream/consumers'
import { MeshError, messageOf } from '../errors.js'
import { expand } from '../node/disk.js'

export function readBytes(path: string): Promise<Buffer> {
  return (path === '-' ? buffer(process.stdin) : readFile(expand(path))).catch((thrown) => {
    throw unreadable(path, thrown)
  })
}

export function nameOf(path: string): string {
  return path === '-' ? 'the input' : path
}

export function unreadable(path: string, cause: unknown): MeshError {
  return new MeshError('INVALID_REQUEST', `could not read ${nameOf(path)} (${messageOf(cause)})`)
}
