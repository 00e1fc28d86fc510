//! The store port in SQLite's terms. Every host that has SQLite uses these statements, so their files are the same.

/// A commit returns only once the log is on the disk, which on macOS takes `fullfsync`. What a write replaces, such as a
/// key, is zeroed within its page.
pub const DURABILITY: &str = "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON; PRAGMA journal_size_limit = 8388608; PRAGMA secure_delete = FAST";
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
