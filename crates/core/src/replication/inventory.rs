//! A list in memory of the shared records that this node has, by hash, for comparing them with another node's.
//!
//! It is read from the store when it is first needed, so a node that never compares pays nothing for it.

use std::{
    cell::{Cell, Ref, RefCell},
    collections::BTreeMap,
    time::Duration,
};

use nocturne_protocol::{
    Result,
    ports::{Runtime, Signal, Timestamp},
    record::{Domain, EntryId, Hash, PublicKey},
};

use crate::replica::{Batch, Commit, PlacementKey, RecordChange, Replica, Storage, StoredRecord, TrustState, View};

const READ_AT_ONCE: usize = 512;

/// What the inventory keeps of a record.
pub struct InventoryItem {
    pub id: EntryId,
    pub has_priority: bool,
    /// The keys that it is held under. If it has only one, both are that.
    pub keys: [PlacementKey; 2],
    pub is_held_by_all: bool,
    /// A tally has none, since it belongs to all who signed it.
    signer: Option<PublicKey>,
    entry_author: Option<PublicKey>,
    expires_at: Option<Timestamp>,
    public_domain: Option<Domain>,
    is_retraction_without_domain: bool,
}

impl InventoryItem {
    /// Returns `None` for a private record.
    fn new(record: &StoredRecord) -> Option<Self> {
        let keys = PlacementKey::all_of(record);
        Some(Self {
            id: record.id(),
            has_priority: record.has_priority(),
            keys: [*keys.first()?, *keys.last()?],
            is_held_by_all: record.is_held_by_all(),
            signer: if record.is_tally() { None } else { Some(record.signed.signer()) },
            entry_author: record.entry_author(),
            expires_at: record.expires_at(),
            public_domain: record.public_domain().cloned(),
            is_retraction_without_domain: record.is_retraction_without_domain(),
        })
    }

    /// Whether a server should hold it, given a test of which keys that server holds.
    pub fn is_held(&self, holds_key: impl Fn(PlacementKey) -> bool) -> bool {
        self.is_held_by_all || self.keys.into_iter().any(holds_key)
    }

    /// Whether it has expired, or its author is no longer trusted. It is then stored, but not offered to anyone.
    pub fn is_hidden(&self, trust: &TrustState, now: Timestamp) -> bool {
        self.expires_at.is_some_and(|expiry| expiry <= now)
            || self.entry_author.is_some_and(|author| !trust.trusts(&author))
    }

    /// Whether the key has signed it, or is the author of the lesson that it retracts.
    pub fn is_by(&self, key: &PublicKey) -> bool {
        self.signer.as_ref() == Some(key) || self.entry_author.as_ref() == Some(key)
    }

    /// Whether it is public, and may belong to the domain. `None` stands for every domain.
    pub fn is_public_in(&self, wanted: Option<&Domain>) -> bool {
        let is_wanted = |domain: &Domain| wanted.is_none_or(|wanted| wanted.includes(domain.as_str()));
        self.is_retraction_without_domain || self.public_domain.as_ref().is_some_and(is_wanted)
    }
}

#[derive(Default)]
pub struct Inventory {
    /// They are in the order that negentropy needs, so that its sort has nothing to do.
    items: RefCell<BTreeMap<Hash, InventoryItem>>,
    is_in_use: Cell<bool>,
    loaded: async_lock::OnceCell<()>,
    revision: Cell<u64>,
    changed: Signal,
}

impl Inventory {
    /// Reads all records, unless that has been done.
    pub(super) async fn load(&self, runtime: &Runtime, storage: &Storage, replica: &Replica) -> Result<()> {
        self.is_in_use.set(true);
        self.loaded.get_or_try_init(|| self.read_all(runtime, storage, replica)).await?;
        Ok(())
    }

    async fn read_all(&self, runtime: &Runtime, storage: &Storage, replica: &Replica) -> Result<()> {
        let mut pages = replica.record_pages(&[], READ_AT_ONCE);
        loop {
            // No write may fall between reading a page and listing it.
            let lock = storage.lock().await;
            let Some(records) = pages.next().await? else { return Ok(()) };
            for record in &records {
                self.insert(record);
            }
            drop(lock);
            runtime.sleep(Duration::ZERO).await;
        }
    }

    pub fn items(&self) -> Ref<'_, BTreeMap<Hash, InventoryItem>> {
        self.items.borrow()
    }

    /// Returns a number that goes up with each change to the records, once the inventory is in use.
    pub fn revision(&self) -> u64 {
        self.revision.get()
    }

    /// Fires when the [`revision`](Self::revision) goes up.
    pub fn changed(&self) -> &Signal {
        &self.changed
    }

    fn insert(&self, record: &StoredRecord) {
        if let Some(item) = InventoryItem::new(record) {
            self.items.borrow_mut().insert(record.signed.hash(), item);
        }
    }
}

impl View for Inventory {
    fn stage<'a>(&'a self, changes: &'a [RecordChange], _: &mut Batch) -> Result<Commit<'a>> {
        Ok(Box::new(move || {
            if !self.is_in_use.get() || changes.is_empty() {
                return;
            }
            for change in changes {
                if let Some(record) = &change.before {
                    self.items.borrow_mut().remove(&record.signed.hash());
                }
                if let Some(record) = &change.after {
                    self.insert(record);
                }
            }
            self.revision.update(|revision| revision + 1);
            self.changed.notify();
        }))
    }
}
