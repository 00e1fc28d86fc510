//! Reads and writes the tables of the store. It checks the store's format, and notices when the disk is full.

use std::{cell::Cell, rc::Rc};

use async_lock::{Mutex, MutexGuard};
use nocturne_protocol::{
    Code, Error, Result,
    ports::{Disk, Row, Signal, Store, Write},
    record::json,
};
use serde::{Serialize, de::DeserializeOwned};

use super::table::{Batch, Table, strip_checksum};

/// This row is plain text in every format, so that any release can tell that it is too old for the store.
const FORMAT_KEY: &[u8] = b"format";
const FORMAT: u32 = 4;
/// The earliest format that was released. It differs from the present one only in what is derived from the records.
const PREVIOUS_FORMAT: u32 = 3;

const PROBE_KEY: &str = "probe";
/// A disk that takes a write of this size has room for any one record.
const MAX_PROBE_BYTES: usize = 256 * 1024;
const READ_ALL_PAGE_SIZE: usize = 1000;

pub struct Storage {
    store: Rc<dyn Store>,
    write_lock: Mutex<()>,
    is_sealed: Cell<bool>,
    is_outdated: Cell<bool>,
    /// The size of a write that failed for want of room, until one of that size succeeds.
    failed_bytes: Cell<Option<usize>>,
    changed: Signal,
}

/// Proof that its holder has the write lock, so that no record or grant is written by anyone else.
pub struct WriteGuard<'a> {
    _guard: MutexGuard<'a, ()>,
}

impl Storage {
    /// Checks the store's format. Nothing is written unless the store is empty.
    pub async fn open(store: Rc<dyn Store>) -> Result<Self> {
        let stored = store.get(&[FORMAT_KEY.to_vec()]).await?.pop().flatten();
        let format = stored.map(|text| String::from_utf8_lossy(&text).parse::<u32>());
        match format {
            Some(Ok(PREVIOUS_FORMAT | FORMAT)) => {}
            Some(Ok(older)) if older < FORMAT => {
                return Err(Code::StorageDamaged.error(format!(
                    "the database has format {older}, which no release wrote. Nothing was changed; use a new home"
                )));
            }
            Some(Ok(newer)) => {
                return Err(Code::FormatTooNew.error(format!(
                    "the database has format {newer}, from a newer version; this one reads format {FORMAT}. Nothing \
                     was changed; upgrade to open it"
                )));
            }
            None if store.scan(&[0], &[0xff], 1).await?.is_empty() => store.write(format_row()).await?,
            _ => return Err(Error::damaged("its format version is missing")),
        }
        Ok(Self {
            store,
            write_lock: Mutex::new(()),
            is_sealed: Cell::new(false),
            is_outdated: Cell::new(format == Some(Ok(PREVIOUS_FORMAT))),
            failed_bytes: Cell::new(None),
            changed: Signal::default(),
        })
    }

    /// Fires when [`is_full`](Self::is_full) or [`is_sealed`](Self::is_sealed) changes.
    pub fn changed(&self) -> &Signal {
        &self.changed
    }

    /// Whether the store has the previous format, so that the search index has to be built anew.
    pub fn is_outdated(&self) -> bool {
        self.is_outdated.get()
    }

    /// Marks the store as having the present format.
    pub async fn note_upgraded(&self) -> Result<()> {
        self.store.write(format_row()).await?;
        self.is_outdated.set(false);
        Ok(())
    }

    /// Takes the write lock. Hold it from reading what is stored until the write has ended and memory agrees with it.
    pub async fn lock(&self) -> WriteGuard<'_> {
        WriteGuard { _guard: self.write_lock.lock().await }
    }

    pub async fn get(&self, table: Table, key: impl AsRef<[u8]>) -> Result<Option<Vec<u8>>> {
        Ok(self.get_all(table, [key]).await?.pop().flatten())
    }

    pub async fn get_all(
        &self,
        table: Table,
        keys: impl IntoIterator<Item: AsRef<[u8]>>,
    ) -> Result<Vec<Option<Vec<u8>>>> {
        let keys: Vec<_> = keys.into_iter().map(|key| table.store_key(key)).collect();
        if keys.is_empty() {
            return Ok(Vec::new());
        }
        let values = self.store.get(&keys).await?;
        keys.iter().zip(values).map(|(key, value)| value.map(|value| strip_checksum(key, value)).transpose()).collect()
    }

    pub async fn get_json<T: DeserializeOwned>(&self, table: Table, key: impl AsRef<[u8]>) -> Result<Option<T>> {
        self.get(table, key).await?.map(|bytes| Self::read_json(&bytes)).transpose()
    }

    /// Parses a stored value. A failure means that the store is damaged.
    pub fn read_json<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
        json::parse(str::from_utf8(bytes).map_err(Error::damaged)?).map_err(Error::damaged)
    }

    /// Reads up to `limit` rows of the table, from the key `from` on.
    pub async fn scan(&self, table: Table, from: &[u8], limit: usize) -> Result<Vec<Row>> {
        self.scan_store(&table.store_key(from), &table.end(), limit).await
    }

    /// Reads up to `limit` rows of the table, from the key `from` on and before the key `to`.
    pub async fn scan_between(&self, table: Table, from: &[u8], to: &[u8], limit: usize) -> Result<Vec<Row>> {
        self.scan_store(&table.store_key(from), &table.store_key(to), limit).await
    }

    async fn scan_store(&self, start: &[u8], end: &[u8], limit: usize) -> Result<Vec<Row>> {
        if start >= end {
            return Ok(Vec::new());
        }
        let mut rows = Vec::new();
        for (key, value) in self.store.scan(start, end, limit).await? {
            let key_in_table = key.get(1..).unwrap_or_default().to_vec();
            rows.push((key_in_table, strip_checksum(&key, value)?));
        }
        Ok(rows)
    }

    /// Reads the table from the key `from` on, `size` rows at a time.
    pub fn pages(&self, table: Table, from: &[u8], size: usize) -> Pages<'_, Row> {
        Pages { storage: self, table, from: Some(from.to_vec()), end: table.end(), size, decode: Ok }
    }

    /// Reads the whole table, which must be small enough to be held in memory.
    pub async fn read_all(&self, table: Table) -> Result<Vec<Row>> {
        let mut all = Vec::new();
        let mut pages = self.pages(table, &[], READ_ALL_PAGE_SIZE);
        while let Some(rows) = pages.next().await? {
            all.extend(rows);
        }
        Ok(all)
    }

    /// Visits every row of the table in order, reading `page_size` at a time.
    pub async fn for_each(
        &self,
        table: Table,
        page_size: usize,
        mut visit: impl FnMut(Row) -> Result<()>,
    ) -> Result<()> {
        let mut pages = self.pages(table, &[], page_size);
        while let Some(rows) = pages.next().await? {
            for row in rows {
                visit(row)?;
            }
        }
        Ok(())
    }

    pub async fn write(&self, batch: Batch) -> Result<()> {
        let writes = batch.into_writes();
        if writes.is_empty() {
            return Ok(());
        }
        if self.is_sealed() {
            return Err(Error::closed());
        }
        let bytes: usize = writes.iter().map(|(key, value)| key.len() + value.as_ref().map_or(0, Vec::len)).sum();
        let result = self.store.write(writes).await;
        let was_full = self.is_full();
        match &result {
            Ok(()) if self.failed_bytes.get() <= Some(bytes) => self.failed_bytes.set(None),
            Err(error) if error.code == Code::StorageFull => {
                self.failed_bytes.update(|failed| failed.max(Some(bytes.min(MAX_PROBE_BYTES))));
            }
            _ => {}
        }
        if self.is_full() != was_full {
            self.changed.notify();
        }
        result
    }

    pub async fn put(&self, table: Table, key: impl AsRef<[u8]>, value: Vec<u8>) -> Result<()> {
        let mut batch = Batch::default();
        batch.put(table, key, value);
        self.write(batch).await
    }

    pub async fn put_json(&self, table: Table, key: impl AsRef<[u8]>, value: &impl Serialize) -> Result<()> {
        self.put(table, key, json::to_string(value)?.into_bytes()).await
    }

    pub async fn delete(&self, table: Table, key: impl AsRef<[u8]>) -> Result<()> {
        let mut batch = Batch::default();
        batch.delete(table, key);
        self.write(batch).await
    }

    pub(super) fn disk(&self) -> Option<Disk> {
        self.store.disk()
    }

    /// Whether a write has failed for want of room, and none of its size has succeeded since.
    pub fn is_full(&self) -> bool {
        self.failed_bytes.get().is_some()
    }

    /// Finds out whether a full disk has room again, by writing a row of the size that failed and deleting it.
    pub(super) async fn probe_for_room(&self) -> Result<()> {
        self.put(Table::Meta, PROBE_KEY, vec![0; self.failed_bytes.get().unwrap_or_default()]).await?;
        self.delete(Table::Meta, PROBE_KEY).await
    }

    /// Asks the store to erase deleted values from its files.
    pub fn scrub(&self) {
        self.store.scrub();
    }

    /// Refuses all further writes. The store then belongs to another identity, and the host has to open it again.
    pub(super) fn seal(&self) {
        self.is_sealed.set(true);
        self.changed.notify();
    }

    pub fn is_sealed(&self) -> bool {
        self.is_sealed.get()
    }
}

fn format_row() -> Vec<Write> {
    vec![(FORMAT_KEY.to_vec(), Some(FORMAT.to_string().into_bytes()))]
}

/// A cursor over a range of one table. Each page is read when it is asked for, so other writes may come between two.
pub struct Pages<'a, T> {
    storage: &'a Storage,
    table: Table,
    /// The key at which the next page starts, or `None` after the last page.
    from: Option<Vec<u8>>,
    /// The store key before which the range ends.
    end: Vec<u8>,
    size: usize,
    decode: fn(Row) -> Result<T>,
}

impl<'a, T> Pages<'a, T> {
    /// Ends the range before this key.
    pub fn before(self, key: &[u8]) -> Self {
        Self { end: self.table.store_key(key), ..self }
    }

    /// Has each row turned into an item.
    pub fn decoded<U>(self, decode: fn(Row) -> Result<U>) -> Pages<'a, U> {
        Pages { storage: self.storage, table: self.table, from: self.from, end: self.end, size: self.size, decode }
    }

    /// Returns the next page, which is never empty, or `None` at the end.
    pub async fn next(&mut self) -> Result<Option<Vec<T>>> {
        let Some(from) = self.from.take() else { return Ok(None) };
        let rows = self.storage.scan_store(&self.table.store_key(from), &self.end, self.size).await?;
        let Some((last_key, _)) = rows.last() else { return Ok(None) };
        if rows.len() == self.size {
            self.from = Some(key_after(last_key));
        }
        rows.into_iter().map(self.decode).collect::<Result<_>>().map(Some)
    }
}

/// Returns the lowest key that sorts after this one.
pub fn key_after(key: &[u8]) -> Vec<u8> {
    [key, &[0]].concat()
}
