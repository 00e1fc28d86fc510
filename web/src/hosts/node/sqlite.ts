// The store port on SQLite, and the lock that decides which process hosts a home.

import { statfsSync, statSync } from 'node:fs'
import Database from 'libsql'
import type { core } from '#wasm/core.js'
import {
  SQL_DELETE,
  SQL_DURABILITY,
  SQL_GET,
  SQL_LOCK,
  SQL_PUT,
  SQL_SCAN,
  SQL_SCHEMA,
  SQL_SCRUB,
} from '../../api.generated.js'
import { onDisk } from './disk.js'
import { GapCleaner } from './sqlite-gaps.js'
import { inTransaction } from './sqlite-transaction.js'

const SQLITE_BUSY = 5

/** Returns a function that releases the lock, or nothing if another process has it. A process that dies loses it. */
export function tryLock(path: string): (() => void) | undefined {
  return onDisk(`lock ${path}`, () => {
    const lock = new Database(path)
    try {
      lock.exec(SQL_LOCK)
      return () => void lock.close()
    } catch (thrown) {
      lock.close()
      if (Object(thrown).rawCode === SQLITE_BUSY) return undefined
      throw thrown
    }
  })
}

function open(path: string) {
  const database = new Database(path, { timeout: 5000 })
  try {
    database.exec(`${SQL_DURABILITY}; ${SQL_SCHEMA}`)
    const get = database.prepare(SQL_GET).raw()
    const scan = database.prepare(SQL_SCAN).raw()
    const put = database.prepare(SQL_PUT)
    const remove = database.prepare(SQL_DELETE)
    return { database, get, scan, put, remove, gaps: new GapCleaner(database, `${path}-wal`) }
  } catch (thrown) {
    database.close()
    throw thrown
  }
}

/** It opens the file on first use, so that a failure to open is explained by the core like any other. */
export class SqliteStore implements core.HostStore {
  readonly #path: string
  #opened: ReturnType<typeof open> | undefined

  constructor(path: string) {
    this.#path = path
  }

  get #sql() {
    this.#opened ??= open(this.#path)
    return this.#opened
  }

  // Parameters go in one array, because libsql takes a lone buffer for an object of named ones.
  get(key: Uint8Array): Uint8Array | undefined {
    const sql = this.#sql
    try {
      return (sql.get.get([key]) as [Uint8Array] | undefined)?.[0]
    } catch (thrown) {
      // libsql does not reset a lookup that failed, and would answer the next one for this key.
      sql.get = sql.database.prepare(SQL_GET).raw()
      throw thrown
    }
  }

  scan(start: Uint8Array, end: Uint8Array, limit: number): [Uint8Array, Uint8Array][] {
    return this.#sql.scan.all([start, end, limit]) as [Uint8Array, Uint8Array][]
  }

  write(batch: [Uint8Array, Uint8Array?][]): void {
    const { database, put, remove, gaps } = this.#sql
    inTransaction(database, () => {
      for (const [key, value] of batch) {
        if (value) put.run([key, value])
        else remove.run([key])
      }
    })
    try {
      gaps.clean()
    } catch {
      // The batch is stored. The next write cleans up after it, and `scrub` reports the failure if it lasts.
    }
  }

  /** Runs statements that remove deleted bytes from the files. */
  scrub(statements: string = SQL_SCRUB): void {
    const { database, gaps } = this.#sql
    try {
      gaps.clean()
    } finally {
      // On a full disk, emptying the log makes the room that the next attempt needs.
      database.exec(statements)
    }
  }

  /** Returns the bytes of the database, of its log, that are available on their disk, and of the whole disk. */
  disk(): Float64Array {
    const sizeOf = (path: string) => statSync(path, { throwIfNoEntry: false })?.size ?? 0
    const { bsize, bavail, blocks } = statfsSync(this.#path)
    return Float64Array.of(sizeOf(this.#path), sizeOf(`${this.#path}-wal`), bavail * bsize, blocks * bsize)
  }

  /** libsql really closes only once its statements are collected, so the log is folded into the file here. */
  close(): void {
    try {
      this.#opened?.database.exec(`PRAGMA busy_timeout = 0; ${SQL_SCRUB}`)
    } catch {
      // The log then stays beside the file, and nothing is lost.
    }
    this.#opened?.database.close()
  }
}
