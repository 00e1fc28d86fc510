// Looks into a home's files, and changes them behind the product's back.

import { cpSync, readdirSync, readFileSync, rmSync } from 'node:fs'
import { basename, join } from 'node:path'
import { crc32 } from 'node:zlib'
import Database from 'libsql'

/** Whether any file at the top of a home has the text. That is where the database and its log are. */
export function homeContains(home, text) {
  const files = readdirSync(home, { withFileTypes: true }).filter((entry) => entry.isFile())
  return files.some((file) => readFileSync(join(home, file.name)).includes(text))
}

/** Copies a stopped server's home, and returns a function that puts the copy back in its place. */
export function backUpHome({ home }) {
  const copy = `${home}-backup`
  cpSync(home, copy, { recursive: true, filter: (path) => basename(path) !== 'run' })
  return () => {
    rmSync(home, { recursive: true })
    cpSync(copy, home, { recursive: true })
  }
}

const CHECKSUM_BYTES = 4

/**
 * Edits the values of one table in a stopped server's store, so that the server gives false answers.
 *
 * A table is named by the first byte of its keys. `edit(value, index)` changes a value in place and returns whether it
 * did. The row's checksum is then mended. Returns the number of rows that were changed.
 */
export function editStoredValues(home, table, edit) {
  const database = new Database(join(home, 'mesh.db'))
  const select = database.prepare('SELECT key, value FROM kv WHERE hex(substr(key, 1, 1)) = ? ORDER BY key')
  const rows = select.all([Buffer.from(table).toString('hex').toUpperCase()])
  let changed = 0
  for (const [index, row] of rows.entries()) {
    const key = Buffer.from(row.key)
    const stored = Buffer.from(row.value)
    const value = stored.subarray(0, -CHECKSUM_BYTES)
    if (!edit(value, index)) continue
    stored.writeUInt32LE(crc32(value, crc32(key)), value.length)
    database.prepare('UPDATE kv SET value = ? WHERE key = ?').run([stored, key])
    changed++
  }
  database.close()
  return changed
}
