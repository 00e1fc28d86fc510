//! Finds this agent's earlier entry with the same domain, title and content, however they are spaced.
//!
//! A correction is never the duplicate of what it corrects, since spacing may be the very thing that was wrong.

use std::rc::Rc;

use crate::{
    Result,
    ports::Timestamp,
    record::{EntryId, Hash, Lesson, Note, PublicKey},
    replica::{Batch, Change, Commit, Replica, Table, Version, View},
};

pub struct Duplicates {
    pub agent: PublicKey,
}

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

/// A lesson that expires stands in for a note only while it has half of the life that is now asked for.
pub fn lasts_for(lesson: &Lesson, note: &Note, now: Timestamp) -> bool {
    let lasts = |end| note.expires_at.is_some_and(|asked| now.until(end) * 2 >= now.until(asked));
    lesson.note.expires_at.is_none_or(lasts)
}

/// For each fingerprint, the stored version of the latest entry that has it.
pub async fn find(replica: &Replica, fingerprints: &[Hash]) -> Result<Vec<Option<Rc<Version>>>> {
    let stored = replica.storage.get_all(Table::Duplicate, fingerprints.iter().map(|hash| hash.0)).await?;
    let ids: Vec<Option<EntryId>> = stored.into_iter().map(|id| id?.try_into().ok().map(EntryId)).collect();
    let mut versions = replica.versions(&ids.iter().flatten().copied().collect::<Vec<_>>()).await?.into_iter();
    Ok(ids.iter().map(|id| id.and_then(|_| versions.next().flatten())).collect())
}

impl View for Duplicates {
    fn stage<'a>(&'a self, changes: &'a [Change], batch: &mut Batch) -> Result<Commit<'a>> {
        let own = |version: &Option<Rc<Version>>| {
            version.as_ref()?.lesson().filter(|lesson| lesson.author == self.agent).map(|it| fingerprint(&it.note))
        };
        // No row is deleted. That of a retracted entry tells an import of it, and that of an expired one may by now
        // name its replacement.
        for change in changes {
            if let Some(hash) = own(&change.after) {
                batch.put(Table::Duplicate, hash.0, change.id.0.to_vec());
            }
        }
        Ok(Box::new(|| ()))
    }
}
