//! The storage port: an ordered map from bytes to bytes. [`super::conformance`] checks a back end against it.

use async_trait::async_trait;

use crate::Result;

/// A key and its value.
pub type Row = (Vec<u8>, Vec<u8>);

/// A key and its new value, or `None` to delete it.
pub type Write = (Vec<u8>, Option<Vec<u8>>);

/// A sorted map of bytes on a disk. Keys are never empty, and sort as unsigned bytes.
///
/// `nocturned` has `SqliteStore`. The wasm crate has `HostStore` for Node and the edge, and `IndexedDb` for browsers.
#[async_trait(?Send)]
pub trait Store {
    /// Returns the value of each key, in the order asked.
    async fn get(&self, keys: &[Vec<u8>]) -> Result<Vec<Option<Vec<u8>>>>;

    /// Returns the first `limit` rows with `start <= key < end`, in key order.
    async fn scan(&self, start: &[u8], end: &[u8], limit: usize) -> Result<Vec<Row>>;

    /// Applies all the writes in order, or none. It returns only once they would survive a power cut.
    async fn write(&self, batch: Vec<Write>) -> Result<()>;

    /// Like [`Self::empty_log`], but it waits for another program that reads the files, and only logs a failure. It is
    /// for after a change of keys.
    fn scrub(&self) {}

    /// Removes from the disk the earlier versions of rows that a write-ahead log holds.
    fn empty_log(&self) -> Result<()> {
        Ok(())
    }

    /// Writes the database anew, which takes time in proportion to its size. Returns false if the disk has no room for
    /// that.
    fn rebuild(&self) -> Result<bool> {
        Ok(true)
    }

    /// The sizes of the store's files and of their disk. There are none where the platform manages the files.
    fn disk(&self) -> Option<Disk> {
        None
    }
}

/// What a store takes up on its disk, and what the disk has, in bytes.
#[derive(Clone, Copy, Debug, Default)]
pub struct Disk {
    pub database: u64,
    /// The write-ahead log, whose pages are yet to be copied into the database.
    pub log: u64,
    /// What this user may still write.
    pub available: u64,
    pub total: u64,
}

impl Disk {
    /// How many more bytes of records a server should take. What it leaves is for retractions and revocations.
    pub fn spare_bytes(&self) -> u64 {
        const LARGEST_RESERVE: u64 = 64 << 20;
        // A record is written to the log and then to the database, and does not fill its pages.
        const BYTES_ON_DISK_PER_BYTE: u64 = 4;
        let reserve = (self.total / 4).min(LARGEST_RESERVE);
        self.available.saturating_sub(self.log).saturating_sub(reserve) / BYTES_ON_DISK_PER_BYTE
    }
}
