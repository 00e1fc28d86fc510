//! The store port on SQLite, with the same schema as in Node.

use std::path::Path;

use async_trait::async_trait;
use nocturne_core::{
    Error, Result,
    ports::{Row, Store, Write, sql},
};
use rusqlite::{Connection, OptionalExtension};

pub struct Sqlite(Connection);

impl Sqlite {
    pub fn open(path: &Path) -> Result<Self> {
        let connection = Connection::open(path).map_err(explain)?;
        connection
            .execute_batch(sql::DURABILITY)
            .and_then(|()| connection.execute_batch(sql::SCHEMA))
            .map_err(explain)?;
        Ok(Self(connection))
    }

    fn apply(&self, batch: &[Write]) -> rusqlite::Result<()> {
        let transaction = self.0.unchecked_transaction()?;
        let (mut put, mut delete) = (self.0.prepare_cached(sql::PUT)?, self.0.prepare_cached(sql::DELETE)?);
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
impl Store for Sqlite {
    async fn get(&self, keys: &[Vec<u8>]) -> Result<Vec<Option<Vec<u8>>>> {
        let mut get = self.0.prepare_cached(sql::GET).map_err(explain)?;
        keys.iter().map(|key| get.query_row([key], |row| row.get(0)).optional().map_err(explain)).collect()
    }

    async fn scan(&self, start: &[u8], end: &[u8], limit: usize) -> Result<Vec<Row>> {
        let mut scan = self.0.prepare_cached(sql::SCAN).map_err(explain)?;
        let rows = scan.query_map((start, end, i64::try_from(limit).unwrap_or(i64::MAX)), |row| row.try_into());
        rows.and_then(Iterator::collect).map_err(explain)
    }

    async fn write(&self, batch: Vec<Write>) -> Result<()> {
        self.apply(&batch).map_err(explain)
    }

    fn scrub(&self) {
        if let Err(error) = self.0.execute_batch(sql::SCRUB) {
            tracing::warn!("could not empty the database's log: {error}");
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
    use nocturne_core::{Code, ports::conformance::check_store};

    use super::*;

    #[tokio::test]
    async fn sqlite_passes_the_conformance_suite() {
        let folder = tempfile::tempdir().unwrap();
        let passed = check_store(&Sqlite::open(&folder.path().join("mesh.db")).unwrap()).await.unwrap();
        assert!(passed.contains(&"deletes"));
    }

    #[tokio::test]
    async fn a_full_database_refuses_the_batch_and_keeps_the_rest() {
        let folder = tempfile::tempdir().unwrap();
        let store = Sqlite::open(&folder.path().join("mesh.db")).unwrap();
        store.write(vec![(vec![1], Some(vec![1]))]).await.unwrap();
        store.0.execute_batch("PRAGMA max_page_count = 8").unwrap();

        let error = store.write(vec![(vec![1], None), (vec![2], Some(vec![0; 1 << 20]))]).await.unwrap_err();
        assert_eq!(error.code, Code::StorageFull);
        assert_eq!(store.get(&[vec![1], vec![2]]).await.unwrap(), [Some(vec![1]), None]);
    }
}
