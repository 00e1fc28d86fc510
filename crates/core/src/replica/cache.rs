//! Tracks which stored records are only cached: other people's, which a client has seen and keeps for searching
//! offline.
//!
//! Only what is listed here is ever evicted, and nothing that this node wrote or must deliver is listed.

use std::cell::{Cell, RefCell};

use nocturne_protocol::{
    Error, Result,
    hashing::HashMap,
    limits,
    order::sorted_by_key,
    record::{EntryId, PublicKey},
};
use serde::{Deserialize, Serialize};

use super::{
    source::RecordSource,
    storage::Storage,
    table::{Batch, Table},
    view::{Commit, RecordChange},
};

/// Evicting rewrites segments of the search index, so it is done for this many records at a time.
const EVICTED_AT_ONCE: usize = 256;
/// While this many writes to the cache are waiting, further records are not cached.
const MAX_PENDING_WRITES: usize = 8;

/// It is stored with postcard, so the order of the fields is fixed.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Cached {
    /// A running number, which is higher for a record that was cached later.
    number: u64,
    bytes: usize,
}

#[derive(Default)]
pub(super) struct Cache {
    records: RefCell<HashMap<EntryId, Cached>>,
    last_number: Cell<u64>,
    bytes: Cell<usize>,
    pending_writes: Cell<usize>,
}

impl Cache {
    pub async fn load(storage: &Storage) -> Result<Self> {
        let cache = Self::default();
        for (id, row) in storage.read_all(Table::Cache).await? {
            let id = id.try_into().map_err(|_| Error::damaged("a row of the cache has a bad key"))?;
            cache.set(EntryId(id), Some(postcard::from_bytes(&row).map_err(Error::damaged)?));
        }
        Ok(cache)
    }

    pub fn count(&self) -> usize {
        self.records.borrow().len()
    }

    pub fn is_overfull(&self) -> bool {
        self.count() >= limits::CACHE_ENTRIES + EVICTED_AT_ONCE || self.bytes.get() > limits::CACHE_BYTES
    }

    /// Returns a batch of the records that were cached first.
    pub fn next_to_evict(&self) -> Vec<EntryId> {
        let records = self.records.borrow();
        let oldest_first = sorted_by_key(&*records, |(_, cached)| cached.number);
        oldest_first.into_iter().take(EVICTED_AT_ONCE).map(|(id, _)| *id).collect()
    }

    /// Counts one more pending write, unless there are too many. Returns whether it did.
    pub fn begin_write(&self) -> bool {
        if self.pending_writes.get() >= MAX_PENDING_WRITES {
            return false;
        }
        self.pending_writes.update(|count| count + 1);
        true
    }

    pub fn end_write(&self) {
        self.pending_writes.update(|count| count - 1);
    }

    pub fn stage(&self, changes: &[RecordChange], own_agent: PublicKey, batch: &mut Batch) -> Result<Commit<'_>> {
        let mut number = self.last_number.get();
        let mut updates = Vec::new();
        for change in changes {
            let was_cached = self.records.borrow().contains_key(&change.id);
            // A record that was stored for another reason does not become evictable by being seen.
            let is_only_seen =
                matches!(change.source, RecordSource::Seen(_)) && (was_cached || change.before.is_none());
            match &change.after {
                Some(record) if is_only_seen && record.author() != own_agent => {
                    number += 1;
                    let cached = Cached { number, bytes: record.signed.text().len() };
                    batch.put(Table::Cache, change.id.0, postcard::to_allocvec(&cached).map_err(Error::internal)?);
                    updates.push((change.id, Some(cached)));
                }
                _ if was_cached => {
                    batch.delete(Table::Cache, change.id.0);
                    updates.push((change.id, None));
                }
                _ => {}
            }
        }
        Ok(Box::new(move || {
            for (id, cached) in updates {
                self.set(id, cached);
            }
        }))
    }

    fn set(&self, id: EntryId, cached: Option<Cached>) {
        let mut records = self.records.borrow_mut();
        if let Some(earlier) = records.remove(&id) {
            self.bytes.update(|total| total - earlier.bytes);
        }
        if let Some(cached) = cached {
            records.insert(id, cached);
            self.last_number.update(|last| last.max(cached.number));
            self.bytes.update(|total| total + cached.bytes);
        }
    }
}
