//! The id under which a record is stored. A later version of a record has the same id, and replaces the earlier one.

use super::{Hash, PublicKey, hex_bytes};

hex_bytes!(
    /// The id of an entry. Review records and live messages are stored under ids of this type too, their *slots*.
    EntryId, 32
);

impl EntryId {
    /// Hashes the author's key with the lesson's own id, so that no author can write under another's id.
    pub fn new(author: &PublicKey, lesson_id: &str) -> Self {
        Self(Hash::of(&[&author.0, lesson_id.as_bytes()]).0)
    }
}
