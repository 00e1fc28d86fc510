//! Finds this agent's entries by their text, unlisted ones included, without reading the whole store.
//!
//! The keys are loose on purpose. They find candidates, and [`duplicates`](super::duplicates) then decides.

use std::rc::Rc;

use nocturne_protocol::{
    Result,
    record::{EntryId, Hash, Lesson, Note, PublicKey},
    text::is_invisible,
};

use super::paste::unescaped;
use crate::replica::{Batch, Change, Commit, Replica, Table, Version, View};

/// Of the entries with one text, so many are read. The least visible come first, since they decide who may read a repeat.
const CANDIDATES: usize = 16;

/// Keeps [`Table::OwnText`] and [`Table::Fingerprint`] up to date.
pub struct OwnTexts {
    pub agent: PublicKey,
}

/// A hash of the text without its spacing, punctuation, case and escapes.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct TextKey([u8; 16]);

impl TextKey {
    pub fn of(content: &str) -> Self {
        let mut letters = unescaped(content).to_lowercase();
        letters
            .retain(|c| if c.is_ascii() { c.is_ascii_alphanumeric() } else { !c.is_whitespace() && !is_invisible(c) });
        Self(Hash::of(&[letters.as_bytes()]).0.first_chunk().copied().unwrap_or_default())
    }
}

/// A hash of a note's domain, title and content, however they are spaced, and of what it corrects.
pub fn fingerprint(note: &Note) -> Hash {
    let domain = note.domain.as_ref().map_or("", |domain| domain.as_str());
    let mut text = String::with_capacity(note.content.len() + 256);
    for field in [domain, note.title.as_deref().unwrap_or_default(), &note.content] {
        text.extend(field.split_whitespace().flat_map(|word| [word, " "]));
        text.push('\n');
    }
    text.extend(note.task.as_ref().map(|task| task.id.to_string()));
    let corrected = note.supersedes.map(|id| id.0).unwrap_or_default();
    Hash::of(&[&[u8::from(note.kind == "correction")], &corrected, text.as_bytes()])
}

/// This agent's lessons whose content has this key.
pub async fn with_text(replica: &Replica, key: TextKey) -> Result<Vec<Rc<Version>>> {
    let end = [key.0.as_slice(), &[u8::MAX]].concat();
    let rows = replica.storage.scan_between(Table::OwnText, &key.0, &end, CANDIDATES).await?;
    let ids: Vec<EntryId> = rows.iter().filter_map(|(row, _)| row.last_chunk().copied().map(EntryId)).collect();
    Ok(replica.versions(&ids).await?.into_iter().flatten().collect())
}

/// The stored version of the latest entry with this fingerprint. It may be a retraction.
pub async fn with_fingerprint(replica: &Replica, fingerprint: Hash) -> Result<Option<Rc<Version>>> {
    let row = replica.storage.get(Table::Fingerprint, fingerprint.0).await?;
    let id = row.and_then(|id| id.try_into().ok()).map(EntryId);
    Ok(replica.versions(id.as_slice()).await?.pop().flatten())
}

fn row_key(lesson: &Lesson) -> Vec<u8> {
    [TextKey::of(&lesson.note.content).0.as_slice(), &[lesson.visibility as u8], &lesson.id.0].concat()
}

impl View for OwnTexts {
    fn stage<'a>(&'a self, changes: &'a [Change], batch: &mut Batch) -> Result<Commit<'a>> {
        let own =
            |version: &'a Option<Rc<Version>>| version.as_ref()?.lesson().filter(|lesson| lesson.author == self.agent);
        for change in changes {
            if let Some(lesson) = own(&change.before) {
                batch.delete(Table::OwnText, row_key(lesson));
            }
            if let Some(lesson) = own(&change.after) {
                batch.put(Table::OwnText, row_key(lesson), Vec::new());
                // A fingerprint is never deleted, so that an import can tell what was retracted.
                batch.put(Table::Fingerprint, fingerprint(&lesson.note).0, change.id.0.to_vec());
            }
        }
        Ok(Box::new(|| ()))
    }
}
