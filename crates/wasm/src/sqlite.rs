//! Implements the `Store` port on a host's own SQLite, which answers synchronously.

use async_trait::async_trait;
use js_sys::{Array, Uint8Array};
use nocturne_protocol::{
    Error, Result,
    ports::{Disk, Row, Store, Write, sql},
};
use wasm_bindgen::prelude::*;

#[wasm_bindgen]
extern "C" {
    #[wasm_bindgen(typescript_type = "HostStore")]
    pub type HostStore;

    #[wasm_bindgen(method, catch, js_name = get)]
    fn get_row(this: &HostStore, key: &[u8]) -> Result<Option<Vec<u8>>, SqliteError>;
    #[wasm_bindgen(method, catch, js_name = scan)]
    fn scan_rows(this: &HostStore, start: &[u8], end: &[u8], limit: usize) -> Result<Array, SqliteError>;
    #[wasm_bindgen(method, catch, js_name = write)]
    fn write_rows(this: &HostStore, batch: Array) -> Result<(), SqliteError>;

    #[wasm_bindgen(method, catch, js_name = scrub)]
    fn run_scrub_statements(this: &HostStore, statements: &str) -> Result<(), SqliteError>;
    #[wasm_bindgen(method, catch, js_name = disk)]
    fn sizes(this: &HostStore) -> Result<Option<Vec<f64>>, SqliteError>;

    type SqliteError;

    #[wasm_bindgen(method, getter, js_name = rawCode)]
    fn result_code(this: &SqliteError) -> Option<i32>;
    #[wasm_bindgen(method, getter)]
    fn message(this: &SqliteError) -> Option<String>;
}

#[wasm_bindgen(typescript_custom_section)]
const HOST_STORE: &str = "
/** What it throws has SQLite's result code as `rawCode`. The keys of `get` and `scan` are valid during the call only. */
export interface HostStore {
  get(key: Uint8Array): Uint8Array | undefined;
  scan(start: Uint8Array, end: Uint8Array, limit: number): [Uint8Array, Uint8Array][];
  /** A key without a value is deleted. */
  write(batch: [Uint8Array, Uint8Array?][]): void;
  /** Runs statements that remove deleted bytes from the files. Only a store that has its own files has these two. */
  scrub?(statements: string): void;
  /** The bytes of the database, of its log, that are available on their disk, and of the whole disk. */
  disk?(): Float64Array;
}";

pub async fn open(store: HostStore) -> Result<impl Store> {
    Ok(store)
}

#[async_trait(?Send)]
impl Store for HostStore {
    async fn get(&self, keys: &[Vec<u8>]) -> Result<Vec<Option<Vec<u8>>>> {
        keys.iter().map(|key| self.get_row(key).map_err(to_error)).collect()
    }

    async fn scan(&self, start: &[u8], end: &[u8], limit: usize) -> Result<Vec<Row>> {
        let bytes = |row: &Array, column| row.get(column).unchecked_into::<Uint8Array>().to_vec();
        let rows = self.scan_rows(start, end, limit).map_err(to_error)?;
        Ok(rows.iter().map(JsCast::unchecked_into).map(|row| (bytes(&row, 0), bytes(&row, 1))).collect())
    }

    async fn write(&self, batch: Vec<Write>) -> Result<()> {
        let row = |(key, value): &Write| match value {
            Some(value) => Array::of2(&Uint8Array::from(key.as_slice()), &Uint8Array::from(value.as_slice())),
            None => Array::of1(&Uint8Array::from(key.as_slice())),
        };
        self.write_rows(batch.iter().map(row).collect()).map_err(to_error)
    }

    fn scrub(&self) {
        _ = self.run_scrub_statements(sql::SCRUB);
    }

    fn empty_log(&self) -> Result<()> {
        sql::empty_log(self, &|statements| self.run_scrub_statements(statements).map_err(to_error))
    }

    fn rebuild(&self) -> Result<bool> {
        sql::rebuild(self, &|statements| self.run_scrub_statements(statements).map_err(to_error))
    }

    fn disk(&self) -> Option<Disk> {
        let sizes: [f64; 4] = self.sizes().ok()??.try_into().ok()?;
        let [database, log, available, total] = sizes.map(|bytes| bytes as u64);
        Some(Disk { database, log, available, total })
    }
}

fn to_error(error: SqliteError) -> Error {
    Error::from_sqlite(error.result_code().unwrap_or_default(), &error.message().unwrap_or_default())
}
