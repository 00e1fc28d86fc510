// Turns a stopped server into a liar, by rewriting its store.

import { join } from 'node:path'
import { crc32 } from 'node:zlib'
import Database from 'libsql'

/** `change` may edit each value of the table in place, and says whether it has. Returns how many it has. */
export function tamper(home, table, change) {
  const db = new Database(join(home, 'mesh.db'))
  const rows = db.prepare('SELECT key, value FROM kv WHERE hex(substr(key, 1, 1)) = ? ORDER BY key')
  let changed = 0
  for (const [index, row] of rows.all([Buffer.from(table).toString('hex').toUpperCase()]).entries()) {
    const [key, stored] = [Buffer.from(row.key), Buffer.from(row.value)]
    const value = stored.subarray(0, -4)
    if (!change(value, index)) continue
    stored.writeUInt32LE(crc32(value, crc32(key)), value.length)
    db.prepare('UPDATE kv SET value = ? WHERE key = ?').run([stored, key])
    changed++
  }
  db.close()
  return changed
}
