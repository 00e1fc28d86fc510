// Writes a JSON Lines export to disk, for its owner alone, since it may hold private entries. It replaces nothing but
// an earlier export.

import { createWriteStream, existsSync, lstatSync, mkdirSync, renameSync, rmSync } from 'node:fs'
import { open } from 'node:fs/promises'
import { dirname } from 'node:path'
import { pipeline } from 'node:stream/promises'
import { diskError } from '../../hosts/node/disk.js'
import { MeshError } from '../../shared/errors.js'
import { isSigned } from '../record.js'

/** More than the longest record takes, with every character escaped. */
const FIRST_LINE_BYTES = 2 * 1024 * 1024

/** Writes the file atomically: it is there whole, or not at all. */
export async function writeLines(path: string, lines: AsyncIterable<string>): Promise<void> {
  const temporary = `${path}.${process.pid}.partial`
  try {
    if (!(await mayReplace(path))) {
      throw new MeshError('INVALID_REQUEST', `${path} exists and is no earlier export; name a new file`)
    }
    mkdirSync(dirname(path), { recursive: true })
    await pipeline(lines, createWriteStream(temporary, { flags: 'wx', mode: 0o600, flush: true }))
    renameSync(temporary, path)
  } catch (thrown) {
    if (existsSync(temporary)) rmSync(temporary)
    throw thrown instanceof MeshError ? thrown : diskError(`write ${path}`, thrown)
  }
}

/** Whether the path is free or holds an earlier export, which is empty or has a signed record on its first line. */
async function mayReplace(path: string): Promise<boolean> {
  const stats = lstatSync(path, { throwIfNoEntry: false })
  if (!stats?.isFile()) return !stats
  const file = await open(path)
  const { buffer, bytesRead } = await file.read(Buffer.alloc(FIRST_LINE_BYTES)).finally(() => file.close())
  const [firstLine = ''] = buffer.toString('utf8', 0, bytesRead).split('\n', 1)
  try {
    return bytesRead === 0 || isSigned(JSON.parse(firstLine))
  } catch {
    return false
  }
}
