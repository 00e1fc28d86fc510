//! Remembers the records whose signatures were checked recently, since that check is most of a query's cost.

use std::{mem, rc::Rc};

use nocturne_protocol::{
    Error, Result,
    hashing::HashMap,
    record::{EntryId, Signed},
};
use serde_json::value::RawValue;

use crate::replica::StoredRecord;

const GENERATION_BYTES: usize = 1024 * 1024;

/// An approximate LRU cache with two generations. When the newer is full it replaces the older, and a record that is
/// used again moves back into the newer.
#[derive(Default)]
pub struct VerifiedCache {
    newer: HashMap<EntryId, Rc<StoredRecord>>,
    older: HashMap<EntryId, Rc<StoredRecord>>,
    newer_bytes: usize,
}

impl VerifiedCache {
    /// Parses a record, and checks that it is well signed and has this id.
    pub fn verify(&mut self, id: EntryId, json: &RawValue) -> Result<Rc<StoredRecord>> {
        let is_identical = |record: &Rc<StoredRecord>| record.signed.text() == json.get();
        if let Some(record) = self.newer.get(&id).cloned().filter(is_identical) {
            return Ok(record);
        }
        let record = match self.older.remove(&id).filter(is_identical) {
            Some(record) => record,
            None => StoredRecord::new(Signed::verify(json.get())?)?,
        };
        if record.id() != id {
            return Err(Error::invalid("the record is not the one that was asked for"));
        }
        self.newer.insert(id, record.clone());
        self.newer_bytes += json.get().len();
        if self.newer_bytes > GENERATION_BYTES {
            self.older = mem::take(&mut self.newer);
            self.newer_bytes = 0;
        }
        Ok(record)
    }
}
