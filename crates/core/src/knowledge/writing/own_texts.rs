//! An index of this agent's entries by their text, unlisted ones included, so that a write can find what it repeats.
//!
//! Its keys ignore small differences on purpose. They find candidates, and [`duplicates`](super::duplicates) decides.

use std::rc::Rc;

use nocturne_protocol::{
    Result,
    record::{EntryId, Hash, Lesson, LessonBody, PublicKey},
    text::is_invisible,
};

use super::escapes::unescape;
use crate::{
    knowledge::stored::load_record,
    registry::Services,
    replica::{Batch, Commit, RecordChange, StoredRecord, Table, View},
};

/// At most this many entries with one text are read. The least visible come first, since they decide who may read a repeat.
const MAX_CANDIDATES: usize = 16;

/// A hash of a text without its spacing, punctuation, case and escapes.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct TextKey([u8; 16]);

impl TextKey {
    pub fn of(content: &str) -> Self {
        let mut letters = unescape(content).to_lowercase();
        letters
            .retain(|c| if c.is_ascii() { c.is_ascii_alphanumeric() } else { !c.is_whitespace() && !is_invisible(c) });
        Self(Hash::of(&[letters.as_bytes()]).0.first_chunk().copied().unwrap_or_default())
    }
}

/// A hash of a body's domain, title and content, however they are spaced, and of what it corrects.
pub fn fingerprint(body: &LessonBody) -> Hash {
    let domain = body.domain.as_ref().map_or("", |domain| domain.as_str());
    let mut text = String::with_capacity(body.content.len() + 256);
    for field in [domain, body.title.as_deref().unwrap_or_default(), &body.content] {
        text.extend(field.split_whitespace().flat_map(|word| [word, " "]));
        text.push('\n');
    }
    if let Some(task) = &body.task {
        text.push_str(&task.id.to_string());
    }
    let corrected = body.supersedes.map(|id| id.0).unwrap_or_default();
    Hash::of(&[&[u8::from(body.kind == "correction")], &corrected, text.as_bytes()])
}

/// This agent's lessons whose content has this key.
pub async fn with_text(services: &Services, key: TextKey) -> Result<Vec<Rc<StoredRecord>>> {
    let end = [key.0.as_slice(), &[u8::MAX]].concat();
    let rows = services.storage.scan_between(Table::OwnText, &key.0, &end, MAX_CANDIDATES).await?;
    let ids: Vec<EntryId> = rows.iter().filter_map(|(row_key, _)| row_key.last_chunk().copied().map(EntryId)).collect();
    services.replica.existing_records(&ids).await
}

/// The stored record of the latest entry that had this fingerprint. It may be a retraction.
pub async fn with_fingerprint(services: &Services, fingerprint: Hash) -> Result<Option<Rc<StoredRecord>>> {
    let row = services.storage.get(Table::Fingerprint, fingerprint.0).await?;
    load_record(&services.replica, row.and_then(|id| id.try_into().ok()).map(EntryId)).await
}

/// The view that keeps [`Table::OwnText`] and [`Table::Fingerprint`] up to date.
pub struct OwnTextIndex {
    pub agent: PublicKey,
}

impl OwnTextIndex {
    fn own_lesson<'a>(&self, record: Option<&'a StoredRecord>) -> Option<&'a Lesson> {
        record?.lesson().filter(|lesson| lesson.author == self.agent)
    }
}

impl View for OwnTextIndex {
    fn stage<'a>(&'a self, changes: &'a [RecordChange], batch: &mut Batch) -> Result<Commit<'a>> {
        for change in changes {
            if let Some(lesson) = self.own_lesson(change.before.as_deref()) {
                batch.delete(Table::OwnText, row_key(lesson));
            }
            if let Some(lesson) = self.own_lesson(change.after.as_deref()) {
                batch.put(Table::OwnText, row_key(lesson), Vec::new());
                // A fingerprint is never deleted, so that an import can tell what was retracted.
                batch.put(Table::Fingerprint, fingerprint(&lesson.body).0, change.id.0.to_vec());
            }
        }
        Ok(Box::new(|| ()))
    }
}

fn row_key(lesson: &Lesson) -> Vec<u8> {
    [TextKey::of(&lesson.body.content).0.as_slice(), &[lesson.visibility as u8], &lesson.id.0].concat()
}
