//! Implements the `Store` port on IndexedDB, in one object store, with binary keys and values.
//!
//! A transaction commits by itself across an unrelated await, so each one here makes all its requests before it waits.

use async_trait::async_trait;
use indexed_db_futures::{
    database::Database,
    error::{Error as IdbError, OpenDbError},
    internals::SystemRepr,
    prelude::*,
    transaction::{TransactionDurability, TransactionMode, TransactionOptions},
};
use js_sys::Uint8Array;
use nocturne_protocol::{
    Code, Error, Result,
    ports::{Row, Store, Write},
};
use wasm_bindgen::prelude::*;

const ROWS: &str = "kv";

#[wasm_bindgen]
extern "C" {
    /// In a browser the host gives only the name of the database.
    #[wasm_bindgen(typescript_type = "string")]
    pub type HostStore;
}

struct IndexedDb(Database);

/// Opens the database. The format's version is a row in it, so IndexedDB's own upgrades, which can block, are not used.
pub async fn open(name: HostStore) -> Result<impl Store> {
    let opening = Database::open(name.as_string().unwrap_or_default())
        .with_on_upgrade_needed(|_, database| database.create_object_store(ROWS).build().map(drop));
    opening.await.map(IndexedDb).map_err(|error| match error {
        OpenDbError::Base(error) => to_error(error),
        _ => storage_failed("this browser offers no IndexedDB"),
    })
}

impl IndexedDb {
    async fn get_all(&self, keys: &[Vec<u8>]) -> Result<Vec<Option<Vec<u8>>>, IdbError> {
        let transaction = self.0.transaction(ROWS).build()?;
        let rows = transaction.object_store(ROWS)?;
        let requests = keys.iter().map(|key| rows.get::<JsValue, JsValue, _>(to_js(key)).primitive());
        let mut values = Vec::new();
        for request in requests.collect::<Result<Vec<_>, _>>()? {
            values.push(request.await?.as_ref().map(from_js));
        }
        Ok(values)
    }

    async fn scan_range(&self, start: &[u8], end: &[u8], limit: u32) -> Result<Vec<Row>, IdbError> {
        let transaction = self.0.transaction(ROWS).build()?;
        let rows = transaction.object_store(ROWS)?;
        let range = || to_js(start)..to_js(end);
        let keys = rows.get_all_keys::<JsValue>().with_query::<JsValue, _>(range()).with_limit(limit).primitive()?;
        let values = rows.get_all::<JsValue>().with_query::<JsValue, _>(range()).with_limit(limit).primitive()?;
        keys.await?.zip(values.await?).map(|(key, value)| Ok((from_js(&key?), from_js(&value?)))).collect()
    }

    async fn apply(&self, batch: &[Write]) -> Result<(), IdbError> {
        let durable = TransactionOptions::new().with_durability(TransactionDurability::Strict);
        let transaction =
            self.0.transaction(ROWS).with_mode(TransactionMode::Readwrite).with_options(durable).build()?;
        let rows = transaction.object_store(ROWS)?;
        for (key, value) in batch {
            match value {
                Some(value) => drop(rows.put(to_js(value)).with_key(to_js(key)).primitive()?),
                None => drop(rows.delete::<JsValue, _>(to_js(key)).primitive()?),
            }
        }
        // The library says only that it was aborted. Why, as for the quota, is on the transaction itself.
        let inner = transaction.as_sys().clone();
        transaction.commit().await.map_err(|error| inner.error().map_or(error, IdbError::from))
    }
}

#[async_trait(?Send)]
impl Store for IndexedDb {
    async fn get(&self, keys: &[Vec<u8>]) -> Result<Vec<Option<Vec<u8>>>> {
        self.get_all(keys).await.map_err(to_error)
    }

    async fn scan(&self, start: &[u8], end: &[u8], limit: usize) -> Result<Vec<Row>> {
        // IndexedDB refuses an empty range, and takes a limit of 0 for none.
        if start >= end || limit == 0 {
            return Ok(Vec::new());
        }
        self.scan_range(start, end, u32::try_from(limit).unwrap_or(u32::MAX)).await.map_err(to_error)
    }

    async fn write(&self, batch: Vec<Write>) -> Result<()> {
        if batch.iter().any(|(key, _)| key.is_empty()) {
            return Err(storage_failed("a key is empty"));
        }
        self.apply(&batch).await.map_err(to_error)
    }
}

fn to_js(bytes: &[u8]) -> JsValue {
    Uint8Array::from(bytes).into()
}

/// Copies a key, which IndexedDB returns as an `ArrayBuffer`, or a value, which it returns as a `Uint8Array`.
fn from_js(value: &JsValue) -> Vec<u8> {
    Uint8Array::new(value).to_vec()
}

fn to_error(error: IdbError) -> Error {
    match error {
        IdbError::DomException(exception) if exception.as_sys().name() == "QuotaExceededError" => Code::StorageFull
            .error(
                "the browser's storage for this site is full. What was stored is safe; free some space and try again",
            ),
        IdbError::DomException(exception) => storage_failed(&exception.message()),
        _ => storage_failed("IndexedDB gave no reason"),
    }
}

fn storage_failed(cause: &str) -> Error {
    Code::StorageFailed
        .error(format!("the browser's storage failed ({cause}); allow this site to store data, and reload"))
}
