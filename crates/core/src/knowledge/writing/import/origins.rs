//! Remembers which entries were imported from where, so that a later import can link a correction to what it corrects,
//! and can tell that a file has changed. The table holds only hashes and ids, and never leaves this node.

use nocturne_protocol::{
    Result,
    hashing::HashMap,
    record::{EntryId, Hash},
};

use crate::{
    knowledge::{non_blank::non_blank, writing::draft::Draft},
    replica::{Batch, Storage, Table},
};

/// Only this many of the latest entries are remembered under one key.
const MAX_ENTRIES_PER_KEY: usize = 8;

/// The hash of a draft's `origin` or of its `ref`.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct OriginKey([u8; 32]);

impl OriginKey {
    pub fn of_origin(draft: &Draft) -> Option<Self> {
        let origin = non_blank(draft.origin.as_deref())?;
        Some(Self(Hash::of(&[b"origin:", origin.as_bytes()]).0))
    }

    pub fn of_reference(reference: &str) -> Self {
        Self(Hash::of(&[b"ref:", reference.as_bytes()]).0)
    }
}

/// [`Table::Origin`], with the unsaved changes of one batch.
pub struct Origins<'a> {
    storage: &'a Storage,
    unsaved: HashMap<OriginKey, Vec<EntryId>>,
}

impl<'a> Origins<'a> {
    pub fn new(storage: &'a Storage) -> Self {
        Self { storage, unsaved: HashMap::default() }
    }

    /// The entry that was last imported under this key.
    pub async fn latest(&self, key: OriginKey) -> Result<Option<EntryId>> {
        Ok(self.entries(key).await?.first().copied())
    }

    /// Makes `id` the latest entry under this key, and returns the earlier ones.
    pub async fn insert(&mut self, key: OriginKey, id: EntryId) -> Result<Vec<EntryId>> {
        let mut earlier = self.entries(key).await?;
        let is_latest_already = earlier.first() == Some(&id);
        earlier.retain(|other| *other != id);
        if !is_latest_already {
            self.unsaved.insert(key, [id].iter().chain(&earlier).take(MAX_ENTRIES_PER_KEY).copied().collect());
        }
        Ok(earlier)
    }

    pub async fn save(self) -> Result<()> {
        let mut batch = Batch::default();
        for (key, ids) in self.unsaved {
            batch.put(Table::Origin, key.0, ids.iter().flat_map(|id| id.0).collect());
        }
        self.storage.write(batch).await
    }

    /// The latest first.
    async fn entries(&self, key: OriginKey) -> Result<Vec<EntryId>> {
        if let Some(ids) = self.unsaved.get(&key) {
            return Ok(ids.clone());
        }
        let row = self.storage.get(Table::Origin, key.0).await?.unwrap_or_default();
        Ok(row.as_chunks().0.iter().copied().map(EntryId).collect())
    }
}
