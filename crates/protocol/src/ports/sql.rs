//! The store port in SQLite's terms. Every host that has SQLite uses these statements, so their files are the same.

use super::Store;
use crate::{Code, Result};

/// A commit returns only once the log is on the disk, which on macOS takes `fullfsync`. What a write replaces or deletes
/// is zeroed, free pages included.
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

/// Like [`SCRUB`], but it does not hold up the node while another program reads the database.
const SCRUB_NOW: &str = "PRAGMA busy_timeout = 0; PRAGMA wal_checkpoint(TRUNCATE); PRAGMA busy_timeout = 5000";

/// Implements [`Store::erase`] for a store that runs statements with `execute`.
///
/// `secure_delete` zeroes a row where it lies. But SQLite moves rows between pages to keep those full, and does not
/// zero the place that a row has left. Only `VACUUM` removes such copies.
pub fn erase(store: &dyn Store, largest_rebuild: u64, execute: &dyn Fn(&str) -> Result<()>) -> Result<bool> {
    let empty_log = || {
        execute(SCRUB_NOW)?;
        let disk = store.disk().unwrap_or_default();
        if disk.log > 0 {
            return Err(Code::StorageFailed.error("another program is reading mesh.db; close it"));
        }
        Ok(disk)
    };
    let disk = empty_log()?;
    // The new database is written to a temporary file, and then to the log.
    if largest_rebuild == 0 || disk.database > largest_rebuild || disk.available / 3 < disk.database {
        return Ok(false);
    }
    let rebuilt = execute("VACUUM");
    empty_log()?;
    rebuilt.map(|()| true)
}
