//! The store port in SQLite's terms. Every host that has SQLite uses these statements, so their files are the same.

use super::Store;
use crate::{Code, Result};

/// A commit returns only once the log is on the disk, which on macOS takes `fullfsync`. What a write replaces or
/// deletes is zeroed, free pages included. So is the place that a row leaves when SQLite moves it to another page: by
/// SQLite itself in nocturned, and by `sqlite-gaps.ts` in Node, whose SQLite is older.
pub const DURABILITY: &str = "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON; PRAGMA journal_size_limit = 8388608; PRAGMA secure_delete = ON";
/// With a rowid, new values are appended, and only the small index of keys is written at random.
pub const SCHEMA: &str =
    "CREATE TABLE IF NOT EXISTS kv (key BLOB NOT NULL PRIMARY KEY CHECK (length(key) > 0), value BLOB NOT NULL)";
pub const GET: &str = "SELECT value FROM kv WHERE key = ?";
pub const SCAN: &str = "SELECT key, value FROM kv WHERE key >= ? AND key < ? ORDER BY key LIMIT ?";
pub const PUT: &str = "INSERT INTO kv VALUES (?, ?) ON CONFLICT (key) DO UPDATE SET value = excluded.value";
pub const DELETE: &str = "DELETE FROM kv WHERE key = ?";
/// Empties the log, which has earlier versions of pages.
pub const SCRUB: &str = "PRAGMA wal_checkpoint(TRUNCATE)";
/// Claims a home, on its lock file, until the connection closes or the process dies.
pub const LOCK: &str = "PRAGMA journal_mode = MEMORY; BEGIN EXCLUSIVE";

/// Like [`SCRUB`], but it does not block the node while another program reads the database.
const SCRUB_NOW: &str = "PRAGMA busy_timeout = 0; PRAGMA wal_checkpoint(TRUNCATE); PRAGMA busy_timeout = 5000";

/// Runs statements on a store's database.
pub type Execute<'a> = &'a dyn Fn(&str) -> Result<()>;

/// Implements [`Store::empty_log`].
pub fn empty_log(store: &dyn Store, execute: Execute) -> Result<()> {
    execute(SCRUB_NOW)?;
    if store.disk().is_some_and(|disk| disk.log > 0) {
        return Err(Code::StorageFailed.error("another program is reading mesh.db; close it"));
    }
    Ok(())
}

/// Implements [`Store::rebuild`].
pub fn rebuild(store: &dyn Store, execute: Execute) -> Result<bool> {
    empty_log(store, execute)?;
    // The new database is written to a temporary file, and then to the log.
    if store.disk().is_some_and(|disk| disk.available / 3 < disk.database) {
        return Ok(false);
    }
    let outcome = execute("VACUUM");
    empty_log(store, execute)?;
    outcome.map(|()| true)
}
