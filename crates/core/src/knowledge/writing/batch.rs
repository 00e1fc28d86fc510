//! The records that one request has signed and not yet stored.

use std::rc::Rc;

use async_lock::MutexGuard;
use nocturne_protocol::{hashing::HashMap, record::EntryId};

use super::own_texts::TextKey;
use crate::replica::StoredRecord;

/// Its records are stored in one transaction. Until then, later drafts of the same request find them here.
///
/// It holds the write lock, so no other request can store a duplicate after this one has looked for it.
pub struct WriteBatch<'a> {
    _lock: MutexGuard<'a, ()>,
    records: Vec<Rc<StoredRecord>>,
    lessons_by_text: HashMap<TextKey, Vec<Rc<StoredRecord>>>,
}

impl<'a> WriteBatch<'a> {
    pub fn new(lock: MutexGuard<'a, ()>) -> Self {
        Self { _lock: lock, records: Vec::new(), lessons_by_text: HashMap::default() }
    }

    pub fn records(&self) -> &[Rc<StoredRecord>] {
        &self.records
    }

    /// The batch's latest record for this entry.
    pub fn get(&self, id: EntryId) -> Option<Rc<StoredRecord>> {
        self.records.iter().rfind(|record| record.id() == id).cloned()
    }

    /// The latest record of each lesson in the batch whose content has this key.
    pub fn with_text(&self, key: TextKey) -> &[Rc<StoredRecord>] {
        self.lessons_by_text.get(&key).map_or(&[], Vec::as_slice)
    }

    /// Adds the lesson that was signed for a draft, whose content has this key.
    pub fn add_lesson(&mut self, key: TextKey, record: &Rc<StoredRecord>) {
        let same_text = self.lessons_by_text.entry(key).or_default();
        same_text.retain(|earlier| earlier.id() != record.id());
        same_text.push(record.clone());
        self.records.push(record.clone());
    }
}
