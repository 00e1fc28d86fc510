//! Remembers which entries came from where, so that a later import can link a correction to what it corrects, and can
//! tell that a note has changed. The rows are hashes, and never leave this node.

use nocturne_protocol::{
    Result,
    hashing::HashMap,
    record::{EntryId, Hash},
};

use crate::replica::{Batch, Storage, Table};

/// Of the entries that came from one place, the latest so many are remembered.
const REMEMBERED: usize = 8;

/// What a draft was known by in its source.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct SourceName(Hash);

impl SourceName {
    pub fn of_origin(origin: &str) -> Self {
        Self(Hash::of(&[b"origin:", origin.as_bytes()]))
    }

    pub fn of_reference(reference: &str) -> Self {
        Self(Hash::of(&[b"ref:", reference.as_bytes()]))
    }
}

/// The table, with the changes of one batch of an import.
pub struct Origins<'a> {
    storage: &'a Storage,
    changed: HashMap<SourceName, Vec<EntryId>>,
}

impl<'a> Origins<'a> {
    pub fn new(storage: &'a Storage) -> Self {
        Self { storage, changed: HashMap::default() }
    }

    /// The latest first.
    pub async fn entries_of(&self, name: SourceName) -> Result<Vec<EntryId>> {
        if let Some(ids) = self.changed.get(&name) {
            return Ok(ids.clone());
        }
        let row = self.storage.get(Table::Origin, name.0.0).await?.unwrap_or_default();
        Ok(row.as_chunks().0.iter().copied().map(EntryId).collect())
    }

    /// Makes this the latest entry of that name, and returns the earlier ones.
    pub async fn note(&mut self, name: SourceName, id: EntryId) -> Result<Vec<EntryId>> {
        let mut earlier = self.entries_of(name).await?;
        let is_known = earlier.first() == Some(&id);
        earlier.retain(|other| *other != id);
        if !is_known {
            self.changed.insert(name, [id].iter().chain(&earlier).take(REMEMBERED).copied().collect());
        }
        Ok(earlier)
    }

    pub async fn save(self) -> Result<()> {
        let mut batch = Batch::default();
        for (name, ids) in self.changed {
            batch.put(Table::Origin, name.0.0, ids.iter().flat_map(|id| id.0).collect());
        }
        self.storage.write(batch).await
    }
}
