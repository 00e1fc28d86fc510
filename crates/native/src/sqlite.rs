//! The store port on SQLite, with the same schema as in Node.

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use async_trait::async_trait;
use nocturne_protocol::{
    Error, Result,
    ports::{Disk, Row, Store, Write, sql},
};
use rusqlite::{Connection, OptionalExtension, config::DbConfig};

use crate::home::FileWatch;

pub struct SqliteStore {
    connection: Connection,
    path: PathBuf,
    watch: FileWatch,
}

impl SqliteStore {
    pub fn open(path: &Path) -> Result<Self> {
        let connection = Connection::open(path).map_err(explain)?;
        connection.execute_batch(sql::DURABILITY).map_err(explain)?;
        connection.execute_batch(sql::SCHEMA).map_err(explain)?;
        Ok(Self { connection, path: path.to_owned(), watch: FileWatch::new(path) })
    }

    /// Resolves once the home has been replaced, so that a server which gets no writes does not go on with the old one.
    pub async fn replaced(&self) -> Error {
        loop {
            tokio::time::sleep(Duration::from_secs(1)).await;
            if let Err(error) = self.watch.check() {
                return error;
            }
        }
    }

    fn execute(&self, statements: &str) -> Result<()> {
        self.watch.guard_write(|| self.connection.execute_batch(statements).map_err(explain))
    }

    fn apply(&self, batch: &[Write]) -> rusqlite::Result<()> {
        let transaction = self.connection.unchecked_transaction()?;
        let mut put = self.connection.prepare_cached(sql::PUT)?;
        let mut delete = self.connection.prepare_cached(sql::DELETE)?;
        for (key, value) in batch {
            match value {
                Some(value) => put.execute([key, value])?,
                None => delete.execute([key])?,
            };
        }
        transaction.commit()
    }
}

#[async_trait(?Send)]
impl Store for SqliteStore {
    async fn get(&self, keys: &[Vec<u8>]) -> Result<Vec<Option<Vec<u8>>>> {
        let mut get = self.connection.prepare_cached(sql::GET).map_err(explain)?;
        keys.iter().map(|key| get.query_row([key], |row| row.get(0)).optional().map_err(explain)).collect()
    }

    async fn scan(&self, start: &[u8], end: &[u8], limit: usize) -> Result<Vec<Row>> {
        let mut scan = self.connection.prepare_cached(sql::SCAN).map_err(explain)?;
        let rows = scan.query_map((start, end, i64::try_from(limit).unwrap_or(i64::MAX)), |row| row.try_into());
        rows.and_then(Iterator::collect).map_err(explain)
    }

    async fn write(&self, batch: Vec<Write>) -> Result<()> {
        self.watch.guard_write(|| self.apply(&batch).map_err(explain))
    }

    fn scrub(&self) {
        if let Err(error) = self.execute(sql::SCRUB) {
            tracing::warn!("could not empty the database's log: {error}");
        }
    }

    fn empty_log(&self) -> Result<()> {
        sql::empty_log(self, &|statements| self.execute(statements))
    }

    fn rebuild(&self) -> Result<bool> {
        sql::rebuild(self, &|statements| self.execute(statements))
    }

    fn disk(&self) -> Option<Disk> {
        let space = fs4::statvfs(self.path.parent()?).ok()?;
        let [database, log] = self.watch.sizes();
        Some(Disk { database, log, available: space.available_space(), total: space.total_space() })
    }
}

impl Drop for SqliteStore {
    /// On closing, SQLite copies its log into the database and deletes it, which would damage a home that is not ours.
    fn drop(&mut self) {
        if self.watch.check().is_err() {
            _ = self.connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true);
        }
    }
}

fn explain(error: rusqlite::Error) -> Error {
    let code = match &error {
        rusqlite::Error::InvalidColumnType(..) => rusqlite::ffi::SQLITE_CORRUPT,
        other => other.sqlite_error().map_or(0, |error| error.extended_code.into()),
    };
    Error::from_sqlite(code, &error.to_string())
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use nocturne_protocol::{Code, ports::conformance::check_store};

    use super::*;

    #[tokio::test]
    async fn sqlite_passes_the_conformance_suite() {
        let folder = tempfile::tempdir().unwrap();
        let passed = check_store(&SqliteStore::open(&folder.path().join("mesh.db")).unwrap()).await.unwrap();
        assert!(passed.contains(&"deletes"));
    }

    #[tokio::test]
    async fn a_full_database_refuses_the_batch_and_keeps_the_rest() {
        let folder = tempfile::tempdir().unwrap();
        let store = SqliteStore::open(&folder.path().join("mesh.db")).unwrap();
        store.write(vec![(vec![1], Some(vec![1]))]).await.unwrap();
        store.execute("PRAGMA max_page_count = 8").unwrap();

        let error = store.write(vec![(vec![1], None), (vec![2], Some(vec![0; 1 << 20]))]).await.unwrap_err();
        assert_eq!(error.code, Code::StorageFull);
        assert_eq!(store.get(&[vec![1], vec![2]]).await.unwrap(), [Some(vec![1]), None]);
    }

    /// Each key, and each version of a value, is made of a marker that occurs nowhere else.
    fn marker(number: usize) -> String {
        format!("<{number:07}>")
    }

    /// An SQLite as old as Node's fails this, since it leaves copies of the rows that it moves between pages.
    #[tokio::test]
    async fn a_large_database_keeps_no_fragment_of_the_rows_that_were_deleted_or_replaced() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("mesh.db");
        let store = SqliteStore::open(&path).unwrap();
        let mut state = 1_u64;
        let mut draw = |bound: usize| {
            state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
            (state >> 33) as usize % bound
        };

        // Each row's key, and the marker of its present value.
        let mut rows: Vec<(String, String)> = Vec::new();
        let mut batch = Vec::new();
        for step in 0..60_000 {
            let choice = if rows.is_empty() { 2 } else { draw(4) };
            if choice == 0 {
                batch.push((rows.swap_remove(draw(rows.len())).0.into_bytes(), None));
            } else {
                let key = match choice {
                    1 => rows.swap_remove(draw(rows.len())).0,
                    _ => format!("{}{}", draw(1 << 30), marker(2 * step)),
                };
                let max_repeats = [10, 100, 1500][draw(3)];
                let value = marker(2 * step + 1).repeat(1 + draw(max_repeats));
                batch.push((key.clone().into_bytes(), Some(value.into_bytes())));
                rows.push((key, marker(2 * step + 1)));
            }
            if step % 100 == 99 {
                store.write(std::mem::take(&mut batch)).await.unwrap();
            }
        }
        store.empty_log().unwrap();

        let file = std::fs::read(&path).unwrap();
        assert!(file.len() > 32 << 20);
        let length = marker(0).len();
        let is_marker =
            |bytes: &&[u8]| matches!(bytes, [b'<', digits @ .., b'>'] if digits.iter().all(u8::is_ascii_digit));
        let mut found: HashSet<&[u8]> = file.windows(length).filter(is_marker).collect();
        for (key, value_marker) in &rows {
            assert!(found.remove(&key.as_bytes()[key.len() - length..]));
            found.remove(value_marker.as_bytes());
        }
        assert_eq!(found, HashSet::new());
    }

    #[cfg(unix)]
    #[tokio::test]
    async fn a_write_to_a_database_that_was_replaced_fails() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("mesh.db");
        let store = SqliteStore::open(&path).unwrap();
        store.write(vec![(vec![1], Some(vec![1]))]).await.unwrap();
        std::fs::copy(&path, folder.path().join("copy")).unwrap();
        std::fs::rename(folder.path().join("copy"), &path).unwrap();

        let error = store.write(vec![(vec![2], Some(vec![2]))]).await.unwrap_err();
        assert!(error.message.contains("the home was replaced"), "{error}");
    }
}
