//! Copies of other people's entries that a client has seen, kept so that it can search them offline.
//!
//! Only what is listed here is ever evicted, and nothing that this node wrote or must deliver is listed.

use std::{
    cell::{Cell, RefCell},
    rc::Rc,
};

use nocturne_protocol::{
    Error, Result,
    hashing::HashMap,
    limits,
    order::sorted_by_key,
    ports::PeerId,
    record::{EntryId, PublicKey},
};

use super::{Batch, Change, Commit, Record, Replica, Source, Storage, Table, Version};

/// Evicting rewrites segments of the index, so it is done for this many at a time.
const EVICTED_AT_ONCE: usize = 256;
/// Past this many writes that wait their turn, further copies are not kept.
const WRITES_WAITING: usize = 8;

/// When a copy was listed, as a running number, and its size.
type Listing = (u64, usize);

#[derive(Default)]
pub struct Cache {
    listings: RefCell<HashMap<EntryId, Listing>>,
    latest: Cell<u64>,
    bytes: Cell<usize>,
    writes_waiting: Cell<usize>,
}

impl Cache {
    pub(super) async fn load(storage: &Storage) -> Result<Self> {
        let cache = Self::default();
        let read = |(id, listing): (Vec<u8>, Vec<u8>)| {
            let id = id.try_into().map_err(|_| Error::damaged("a row of the cache has a bad key"))?;
            cache.set(EntryId(id), Some(postcard::from_bytes(&listing).map_err(Error::damaged)?));
            Ok(())
        };
        storage.for_each(Table::Cache, 4096, read).await?;
        Ok(cache)
    }

    pub fn count(&self) -> usize {
        self.listings.borrow().len()
    }

    pub(super) fn stage(&self, changes: &[Change], agent: PublicKey, batch: &mut Batch) -> Result<Commit<'_>> {
        let mut number = self.latest.get();
        let mut updates = Vec::new();
        for change in changes {
            let was_listed = self.listings.borrow().contains_key(&change.id);
            let is_copy = matches!(change.source, Source::Seen(_)) && (was_listed || change.before.is_none());
            match change.after.as_ref().filter(|version| is_copy && version.author() != agent) {
                Some(version) => {
                    number += 1;
                    let listing = (number, version.signed.text().len());
                    batch.put(Table::Cache, change.id.0, postcard::to_allocvec(&listing).map_err(Error::internal)?);
                    updates.push((change.id, Some(listing)));
                }
                None if was_listed => {
                    batch.delete(Table::Cache, change.id.0);
                    updates.push((change.id, None));
                }
                None => {}
            }
        }
        Ok(Box::new(move || updates.into_iter().for_each(|(id, listing)| self.set(id, listing))))
    }

    fn set(&self, id: EntryId, listing: Option<Listing>) {
        let mut listings = self.listings.borrow_mut();
        if let Some((_, bytes)) = listings.remove(&id) {
            self.bytes.update(|total| total - bytes);
        }
        if let Some((number, bytes)) = listing {
            listings.insert(id, (number, bytes));
            self.latest.update(|latest| latest.max(number));
            self.bytes.update(|total| total + bytes);
        }
    }

    fn is_overfull(&self) -> bool {
        self.count() >= limits::CACHE_ENTRIES + EVICTED_AT_ONCE || self.bytes.get() > limits::CACHE_BYTES
    }
}

impl Replica {
    /// Stores verified versions in the background. Nobody waits for that, and a failure costs only the copies.
    pub fn keep_copies(self: &Rc<Self>, holder: PeerId, versions: Vec<Rc<Version>>) {
        let waiting = &self.cache.writes_waiting;
        if versions.is_empty() || waiting.get() >= WRITES_WAITING {
            return;
        }
        waiting.update(|count| count + 1);
        let replica = self.clone();
        self.runtime.spawn(async move {
            let records = versions.into_iter().map(Record::Version).map(Ok).collect();
            match replica.admit(records, Source::Seen(holder)).await {
                Ok(_) => replica.trim_cache().await,
                Err(error) => tracing::debug!("could not keep copies of entries: {error}"),
            }
            replica.cache.writes_waiting.update(|count| count - 1);
        });
    }

    pub async fn trim_cache(&self) {
        let _turn = self.storage.lock().await;
        if let Err(error) = self.evict_while(Cache::is_overfull).await {
            tracing::debug!("could not evict copies of entries: {error}");
        }
    }

    /// Oldest first. The caller holds the turn.
    pub(super) async fn evict_while(&self, is_too_much: impl Fn(&Cache) -> bool) -> Result<()> {
        while is_too_much(&self.cache) {
            let by_age = sorted_by_key(self.cache.listings.borrow().clone(), |(_, (number, _))| *number);
            let oldest: Vec<EntryId> = by_age.iter().take(EVICTED_AT_ONCE).map(|(id, _)| *id).collect();
            self.delete(&oldest).await?;
        }
        Ok(())
    }
}
