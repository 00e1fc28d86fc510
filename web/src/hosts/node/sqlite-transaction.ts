import type Database from 'libsql'

/** Runs the writes as one transaction. libsql's own helper would hide the error of a write that has rolled back. */
export function inTransaction(database: Database.Database, write: () => void): void {
  database.exec('BEGIN IMMEDIATE')
  try {
    write()
    database.exec('COMMIT')
  } catch (thrown) {
    // After some failures, a full disk among them, SQLite has rolled back by itself.
    if (database.inTransaction) database.exec('ROLLBACK')
    throw thrown
  }
}
