//! The layout of the store: a format version, and tables told apart by a key's first byte.
//!
//! Every value carries a checksum, because records are not verified again when they are read.

use std::{cell::Cell, rc::Rc};

use nocturne_protocol::{
    Code, Error, Result,
    ports::{Disk, Row, Signal, Store, Write},
    record::{Hash, checksum, json},
};
use serde::{Serialize, de::DeserializeOwned};

/// This row is plain text in every format, so that any version can tell that it is too old.
const FORMAT_KEY: &[u8] = b"format";
const FORMAT: u32 = 4;
/// It differs from the present one only in what is derived from the entries. No earlier format was released.
const UPGRADED_FORMAT: u32 = 3;

const PROBE_KEY: &str = "probe";
/// A disk that takes a write of this size has room for any one record.
const LARGEST_PROBE: usize = 256 * 1024;

#[derive(Clone, Copy)]
#[repr(u8)]
pub enum Table {
    /// Hash of something that this node has signed with the operator key → nothing.
    Act = b'a',
    /// The id of an entry or an operator → this node's vote on it, until that is counted.
    Ballot = b'b',
    /// CID → its block.
    Block = b'B',
    /// CID → the size of its block, and whether peers may have it.
    BlockLabel = b'C',
    /// A signer's key → the summary of its shared records.
    Summary = b'D',
    /// Position → the id of a public entry that has changed, once a MESH node has wanted to know.
    Journal = b'J',
    /// Place, reversed → a direct message that this agent has sent or opened.
    Letter = b'L',
    /// CID → nothing. All the blocks under it are here, and stay.
    Root = b'P',
    /// Room id → this node's seat there.
    Seat = b'R',
    /// Shelf and place, reversed → a notice's slot.
    Shelf = b'S',
    /// The id of a record that was signed while the clock read too early → the later time that was known by then.
    SuspectDate = b'T',
    /// The key of a letter that no client has been told of → nothing.
    Untold = b'U',
    /// The id of an entry or an operator → this node's latest vote on it that was counted.
    Voted = b'V',
    /// CID → nothing. This agent has pinned it, and no server has said that it has a copy.
    Unspread = b'W',
    /// Entry id → when its copy was made, and its size.
    Cache = b'c',
    /// Fingerprint of one of this agent's lessons → its entry id.
    Fingerprint = b'd',
    /// Key of a text, visibility and entry id → nothing, for each of this agent's lessons.
    OwnText = b't',
    /// Hash of a name that imported drafts had in their source → the ids of their entries.
    Origin = b'O',
    /// Entry id → its lesson or retraction. A slot → its remark or notice.
    Entry = b'e',
    /// Position in the ledger → a grant.
    Grant = b'g',
    /// Invitation id → its state.
    Invitation = b'i',
    /// The id of a version that has subjects → nothing.
    Docket = b'k',
    /// Task id → the lease that this holder has granted.
    Lease = b'l',
    /// Name → one of the node's few single values.
    Meta = b'm',
    /// Entry id → the hash of the version that waits for a holder, and when that was signed.
    Outbox = b'o',
    /// Shelf and number → a segment of the search index.
    Segment = b's',
    /// Hash of a round and a voter → the commitment that this holder has taken, and its reveal.
    Urn = b'u',
    /// Entry id → the vectors that this node's model has given it.
    Vector = b'v',
    /// The id of an entry that was deleted for a retraction which did not fit the quota → nothing.
    Withdrawn = b'w',
    /// Time and entry id → nothing.
    Expiry = b'x',
}

impl Table {
    fn key(self, key: impl AsRef<[u8]>) -> Vec<u8> {
        [&[self as u8], key.as_ref()].concat()
    }
}

/// Writes that take effect together.
#[derive(Default)]
pub struct Batch(Vec<Write>);

impl Batch {
    pub fn put(&mut self, table: Table, key: impl AsRef<[u8]>, mut value: Vec<u8>) {
        let key = table.key(key);
        value.extend(checksum(&[&key, &value]).to_le_bytes());
        self.0.push((key, Some(value)));
    }

    pub fn put_json(&mut self, table: Table, key: impl AsRef<[u8]>, value: &impl Serialize) -> Result<()> {
        self.put(table, key, json::to_string(value)?.into_bytes());
        Ok(())
    }

    /// For what this node has signed with the operator key.
    pub fn note_act(&mut self, act: Hash) {
        self.put(Table::Act, act.0, Vec::new());
    }

    pub fn delete(&mut self, table: Table, key: impl AsRef<[u8]>) {
        self.0.push((table.key(key), None));
    }
}

pub struct Storage {
    store: Rc<dyn Store>,
    sealed: Cell<bool>,
    /// The size of a write that failed for want of room, until one of that size succeeds.
    failed_bytes: Cell<Option<usize>>,
    /// Fires when the disk or the quota turns out to be full, and when the disk has room again.
    pub(super) room_changed: Signal,
    outdated: Cell<bool>,
}

impl Storage {
    /// Writes nothing unless the store is empty.
    pub async fn open(store: Rc<dyn Store>) -> Result<Self> {
        let stored = store.get(&[FORMAT_KEY.to_vec()]).await?.pop().flatten();
        let format = stored.map(|text| String::from_utf8_lossy(&text).parse::<u32>());
        let outdated = Cell::new(matches!(format, Some(Ok(UPGRADED_FORMAT))));
        match format {
            Some(Ok(UPGRADED_FORMAT | FORMAT)) => {}
            Some(Ok(older)) if older < FORMAT => {
                return Err(Code::StorageDamaged.error(format!(
                    "the database has format {older}, which no release wrote. Nothing was changed; use a new home"
                )));
            }
            Some(Ok(newer)) if newer > FORMAT => {
                return Err(Code::FormatTooNew.error(format!(
                    "the database has format {newer}, from a newer version; this one reads format {FORMAT}. Nothing \
                     was changed; upgrade to open it"
                )));
            }
            None if store.scan(&[0], &[0xff], 1).await?.is_empty() => {
                store.write(format_row()).await?;
            }
            _ => return Err(Error::damaged("its format version is missing")),
        }
        Ok(Self {
            store,
            sealed: Cell::new(false),
            failed_bytes: Cell::new(None),
            room_changed: Signal::default(),
            outdated,
        })
    }

    /// Whether what is derived from the entries has to be made anew.
    pub fn is_outdated(&self) -> bool {
        self.outdated.get()
    }

    pub async fn note_upgraded(&self) -> Result<()> {
        self.store.write(format_row()).await.map(|()| self.outdated.set(false))
    }

    pub async fn get(&self, table: Table, key: impl AsRef<[u8]>) -> Result<Option<Vec<u8>>> {
        Ok(self.get_all(table, [key]).await?.pop().flatten())
    }

    pub async fn get_all(
        &self,
        table: Table,
        keys: impl IntoIterator<Item: AsRef<[u8]>>,
    ) -> Result<Vec<Option<Vec<u8>>>> {
        let keys: Vec<_> = keys.into_iter().map(|key| table.key(key)).collect();
        if keys.is_empty() {
            return Ok(Vec::new());
        }
        let values = self.store.get(&keys).await?;
        keys.iter().zip(values).map(|(key, value)| value.map(|value| checked(key, value)).transpose()).collect()
    }

    pub async fn get_json<T: DeserializeOwned>(&self, table: Table, key: impl AsRef<[u8]>) -> Result<Option<T>> {
        self.get(table, key).await?.map(|bytes| Self::read_json(&bytes)).transpose()
    }

    pub fn read_json<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
        json::parse(str::from_utf8(bytes).map_err(Error::damaged)?).map_err(Error::damaged)
    }

    /// Up to `limit` rows of the table, from the key `from` on.
    pub async fn scan(&self, table: Table, from: &[u8], limit: usize) -> Result<Vec<Row>> {
        self.rows(&table.key(from), &[table as u8 + 1], limit).await
    }

    /// The same, and only those before the key `to`.
    pub async fn scan_between(&self, table: Table, from: &[u8], to: &[u8], limit: usize) -> Result<Vec<Row>> {
        self.rows(&table.key(from), &table.key(to), limit).await
    }

    async fn rows(&self, start: &[u8], end: &[u8], limit: usize) -> Result<Vec<Row>> {
        let rows = if start < end { self.store.scan(start, end, limit).await? } else { Vec::new() };
        rows.into_iter()
            .map(|(key, value)| Ok((key.get(1..).unwrap_or_default().to_vec(), checked(&key, value)?)))
            .collect()
    }

    /// Visits every row of the table in order, reading `page` at a time.
    pub async fn for_each(&self, table: Table, page: usize, mut visit: impl FnMut(Row) -> Result<()>) -> Result<()> {
        let mut from = Some(Vec::new());
        while let Some(start) = from {
            let rows = self.scan(table, &start, page).await?;
            from = rows.get(page - 1).map(|(last, _)| [last.as_slice(), &[0]].concat());
            rows.into_iter().try_for_each(&mut visit)?;
        }
        Ok(())
    }

    pub async fn write(&self, batch: Batch) -> Result<()> {
        match (batch.0.is_empty(), self.sealed.get()) {
            (true, _) => Ok(()),
            (_, true) => Err(Error::closed()),
            _ => self.write_noting_room(batch.0).await,
        }
    }

    async fn write_noting_room(&self, writes: Vec<Write>) -> Result<()> {
        let bytes: usize = writes.iter().map(|(key, value)| key.len() + value.as_ref().map_or(0, Vec::len)).sum();
        let outcome = self.store.write(writes).await;
        let was_full = self.is_full();
        match &outcome {
            Ok(()) => self.failed_bytes.update(|failed| failed.filter(|failed| *failed > bytes)),
            Err(error) if error.code == Code::StorageFull => {
                self.failed_bytes.update(|failed| failed.max(Some(bytes.min(LARGEST_PROBE))));
            }
            Err(_) => {}
        }
        if self.is_full() != was_full {
            self.room_changed.notify();
        }
        outcome
    }

    pub(super) fn disk(&self) -> Option<Disk> {
        self.store.disk()
    }

    /// Whether a write has failed for want of room, and none of its size has succeeded since.
    pub fn is_full(&self) -> bool {
        self.failed_bytes.get().is_some()
    }

    /// Finds out whether a full disk has room again, by writing a row of the size that failed and deleting it.
    pub(super) async fn probe(&self) -> Result<()> {
        let mut batch = Batch::default();
        batch.put(Table::Meta, PROBE_KEY, vec![0; self.failed_bytes.get().unwrap_or_default()]);
        self.write(batch).await?;
        let mut batch = Batch::default();
        batch.delete(Table::Meta, PROBE_KEY);
        self.write(batch).await
    }

    pub fn scrub(&self) {
        self.store.scrub();
    }

    /// Refuses all further writes.
    pub(super) fn seal(&self) {
        self.sealed.set(true);
    }

    pub fn is_sealed(&self) -> bool {
        self.sealed.get()
    }

    pub async fn put_json(&self, table: Table, key: impl AsRef<[u8]>, value: &impl Serialize) -> Result<()> {
        let mut batch = Batch::default();
        batch.put_json(table, key, value)?;
        self.write(batch).await
    }
}

fn format_row() -> Vec<Write> {
    vec![(FORMAT_KEY.to_vec(), Some(FORMAT.to_string().into_bytes()))]
}

fn checked(key: &[u8], mut stored: Vec<u8>) -> Result<Vec<u8>> {
    let intact = stored.split_last_chunk().filter(|(value, sum)| checksum(&[key, value]).to_le_bytes() == **sum);
    let length = intact.ok_or_else(|| Error::damaged("a row fails its checksum"))?.0.len();
    stored.truncate(length);
    Ok(stored)
}
