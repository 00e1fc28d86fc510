// Notices when the home of a running node is deleted, moved or overwritten, as by someone who puts a backup back.
//
// SQLite goes on writing to the files that it has open, wherever they now are. Such a write would be acknowledged and
// never seen again, or would damage the backup. Only the host writes to the database, so any change that it did not
// make itself means that the node has to stop. Its clients then open whatever is at the path, and ask again.

import { type BigIntStats, closeSync, copyFileSync, fsyncSync, openSync, renameSync, rmSync } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'
import Database from 'libsql'
import { isSameFile, statsOf } from './disk.js'
import type { Home } from './home.js'
import { SqliteStore, tryLock } from './sqlite.js'

/** An idle host checks this often, so that it does not keep other processes from the new home. */
const POLL_MS = 1000
/** A copy or a deletion is taken to be over once nothing has changed for this long. */
const QUIET_MS = 250
/** This fails unless the database is whole. It prepares no statement, which would keep libsql from closing the file. */
const SQL_REQUIRE_INTEGRITY = `
  CREATE TEMP TABLE findings (finding CHECK (finding = 'ok'));
  INSERT INTO findings SELECT * FROM pragma_integrity_check;
  PRAGMA main.wal_checkpoint(TRUNCATE)`

type Files<Value> = Record<'database' | 'log' | 'logIndex' | 'lock' | 'socket', Value>
type Snapshot = Files<BigIntStats | undefined>

/** A store that refuses to write once its home has been replaced. */
export class WatchedStore extends SqliteStore {
  readonly #paths: Files<string>
  /** The files as this node left them. It is unset until `watch` is called. */
  #expected: Snapshot | undefined
  #onReplaced: (() => void) | undefined
  #timer: NodeJS.Timeout | undefined
  #replaced = false
  #watchesSocket = true

  constructor(home: Home) {
    const database = home.database()
    super(database)
    const { lock, socket } = home
    this.#paths = { database, log: `${database}-wal`, logIndex: `${database}-shm`, lock, socket }
  }

  /** Whether a replacement has been noticed. Unlike `checkReplaced`, this does not look at the disk. */
  get replaced(): boolean {
    return this.#replaced
  }

  /** Starts to watch. The node has to be open and listening by now, so that all of its files exist. */
  watch(onReplaced: () => void): void {
    this.#expected = this.#snapshot()
    this.#onReplaced = onReplaced
    this.#timer = setInterval(() => this.checkReplaced(), POLL_MS).unref()
  }

  /** The host calls this before it removes its socket, since the node still writes as it closes. */
  stopWatchingSocket(): void {
    this.#watchesSocket = false
    if (this.#expected) this.#expected = { ...this.#expected, socket: undefined }
  }

  /** Looks at the disk, and says whether the home has been replaced. */
  checkReplaced(): boolean {
    if (this.#expected && !this.#replaced && !isUnchanged(this.#expected, this.#snapshot())) this.#markReplaced()
    return this.#replaced
  }

  override write(...batch: Parameters<SqliteStore['write']>): void {
    this.#guardWrite(() => super.write(...batch))
  }

  override scrub(...statements: Parameters<SqliteStore['scrub']>): void {
    this.#guardWrite(() => super.scrub(...statements))
  }

  /** Closes the store without harming what has taken its place. The caller still holds the lock that it took. */
  async release(): Promise<void> {
    clearInterval(this.#timer)
    this.#onReplaced = undefined
    const expected = this.#expected
    if (!expected || !this.checkReplaced()) return this.close()

    let before: Snapshot
    let found = this.#snapshot()
    do {
      before = found
      await sleep(QUIET_MS)
      found = this.#snapshot()
      if (this.#hasAnotherHost(expected, found)) {
        // Closing folds the log into the database, which only the host of those files may do.
        if (!isSameFile(expected.database, found.database) && !isSameFile(expected.log, found.log)) this.close()
        return
      }
    } while (!isUnchanged(before, found))
    this.#closeWithoutHarming(expected, found)
  }

  /** Runs a write, and checks the home before and after it, since the home may be replaced while it is under way. */
  #guardWrite(work: () => void): void {
    if (!this.checkReplaced()) {
      try {
        work()
      } finally {
        this.#noteOwnChange()
      }
    }
    if (this.#replaced) throw new Error('the home was replaced while it was open')
  }

  #noteOwnChange(): void {
    if (!this.#expected) return
    const database = statsOf(this.#paths.database)
    if (!isSameFile(this.#expected.database, database)) this.#markReplaced()
    else this.#expected = { ...this.#expected, database, log: statsOf(this.#paths.log) }
  }

  #markReplaced(): void {
    this.#replaced = true
    // The core may be in the middle of a write, and cannot be called from there.
    setImmediate(() => this.#onReplaced?.())
  }

  #snapshot(): Snapshot {
    const { database, log, logIndex, lock, socket } = this.#paths
    return {
      database: statsOf(database),
      log: statsOf(log),
      logIndex: statsOf(logIndex),
      lock: statsOf(lock),
      socket: this.#watchesSocket ? statsOf(socket) : undefined,
    }
  }

  #hasAnotherHost(expected: Snapshot, found: Snapshot): boolean {
    if (!found.lock || isSameFile(expected.lock, found.lock)) return false
    const unlock = tryLock(this.#paths.lock)
    unlock?.()
    return !unlock
  }

  /**
   * SQLite writes its log into its database as it closes, and libsql may do that long after `close`. So a file that
   * was overwritten in place is first exchanged for a copy of itself, which the old connection cannot reach.
   */
  #closeWithoutHarming(expected: Snapshot, found: Snapshot): void {
    const { database, log, logIndex } = this.#paths
    const isOwnLog = hasSameContents(expected.log, found.log)
    const isOwnDatabase = hasSameContents(expected.database, found.database)
    // If this node's database is still there with no other log beside it, or is gone, there is nothing to protect.
    if (!found.database || (isOwnDatabase && (isOwnLog || !found.log))) {
      this.close()
      return
    }

    // A database that was only touched, or put back just as it was, still needs the writes that are in the log.
    const mayNeedLog = isOwnLog && found.log?.size !== 0n && found.database.size === expected.database?.size
    const tookLog = mayNeedLog && applyLogIfItFits(database)
    if (!tookLog && isSameFile(expected.database, found.database)) replaceWithCopy(database)
    if (!isOwnLog && found.log && isSameFile(expected.log, found.log)) replaceWithCopy(log)
    if (isOwnLog) rmSync(log, { force: true })
    if (isSameFile(expected.logIndex, found.logIndex)) rmSync(logIndex, { force: true })
    this.close()
  }
}

function isUnchanged(before: Snapshot, after: Snapshot): boolean {
  return (
    hasSameContents(before.database, after.database) &&
    hasSameContents(before.log, after.log) &&
    isSameFile(before.lock, after.lock) &&
    isSameFile(before.socket, after.socket)
  )
}

function hasSameContents(before: BigIntStats | undefined, after: BigIntStats | undefined): boolean {
  return isSameFile(before, after) && before?.size === after?.size && before?.mtimeNs === after?.mtimeNs
}

/** Gives a file a new inode, so that a connection which has the old one open can no longer change it. */
function replaceWithCopy(path: string): void {
  const copy = `${path}-copy`
  copyFileSync(path, copy)
  const descriptor = openSync(copy, 'r+')
  try {
    fsyncSync(descriptor)
  } finally {
    closeSync(descriptor)
  }
  renameSync(copy, path)
}

/** Applies the log to a copy of the database. If the result is whole, it takes the database's place. */
function applyLogIfItFits(database: string): boolean {
  const trial = `${database}-copy`
  try {
    copyFileSync(database, trial)
    copyFileSync(`${database}-wal`, `${trial}-wal`)
    const fits = passesIntegrityCheck(trial)
    if (fits) renameSync(trial, database)
    return fits
  } finally {
    for (const suffix of ['', '-wal', '-shm']) rmSync(`${trial}${suffix}`, { force: true })
  }
}

function passesIntegrityCheck(path: string): boolean {
  const connection = new Database(path)
  try {
    connection.exec(SQL_REQUIRE_INTEGRITY)
    return true
  } catch {
    return false
  } finally {
    connection.close()
  }
}
