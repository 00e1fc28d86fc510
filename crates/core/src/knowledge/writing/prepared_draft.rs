//! A draft together with what has been looked up about it, which is all that signing it needs.

use std::rc::Rc;

use nocturne_protocol::{
    record::{EntryId, Hash, Lesson, TaskReference, Visibility},
    secrets::SecretPolicy,
};

use super::draft::Draft;
use crate::{registry::RequestToken, replica::StoredRecord};

pub struct PreparedDraft {
    pub draft: Draft,
    /// The id in its lesson's body, if it becomes a new entry.
    pub lesson_id: String,
    pub corrected: Option<CorrectedEntry>,
    /// The task that it is the result of.
    pub task: Option<TaskReference>,
    /// The visibility of an entry that its text was copied from with changes: by pasting a result, or adding words.
    pub copied_from: Option<Visibility>,
    /// In an import, the visibility of the entry that an earlier import made from the same origin.
    pub earlier_import: Option<Visibility>,
    /// An import may be run again at any time, so it must not bring back what was retracted or corrected since.
    pub is_import: bool,
    pub secrets: SecretPolicy,
}

/// The entry that a draft corrects.
pub struct CorrectedEntry {
    pub id: EntryId,
    /// It may be a retraction, and is `None` if this node could not find the entry.
    pub record: Option<Rc<StoredRecord>>,
}

impl CorrectedEntry {
    pub fn found(record: Rc<StoredRecord>) -> Self {
        Self { id: record.id(), record: Some(record) }
    }
}

impl PreparedDraft {
    pub fn corrected_record(&self) -> Option<&Rc<StoredRecord>> {
        self.corrected.as_ref()?.record.as_ref()
    }

    pub fn corrected_lesson(&self) -> Option<&Lesson> {
        self.corrected_record()?.lesson()
    }
}

/// The id of the lesson with this index in a request. It follows from the request's token, so a repeated request creates
/// nothing new. It has the form of a random UUID, as MESH requires.
pub fn derive_lesson_id(token: RequestToken, index: usize) -> String {
    let hash = Hash::of(&[&token.0.0, &(index as u64).to_be_bytes()]);
    let bytes = hash.0.first_chunk().copied().unwrap_or_default();
    uuid::Builder::from_random_bytes(bytes).into_uuid().to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// An import finds the entries of earlier runs by these ids, so they must never change.
    #[test]
    fn lesson_ids_are_stable() {
        assert_eq!(derive_lesson_id(RequestToken(Hash([7; 32])), 3), "cde46f4b-8147-4314-b107-e8d778e9bc3a");
    }
}
