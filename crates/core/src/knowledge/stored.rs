//! Reads single entries from this node's own store.

use std::rc::Rc;

use nocturne_protocol::{
    Error, Result,
    record::{EntryId, Hex, Lesson, Visibility},
};

use crate::replica::{Replica, StoredRecord, TrustState, last_successor};

const ID_DIGITS: usize = 64;
/// Messages and votes are stored among the entries, so a search by prefix may have to read many records.
const SCAN_PAGE_SIZE: usize = 64;

/// The record that is stored under an id.
pub async fn load_record(replica: &Replica, id: Option<EntryId>) -> Result<Option<Rc<StoredRecord>>> {
    let Some(id) = id else { return Ok(None) };
    replica.record(id).await
}

/// The same, if it is a lesson.
pub async fn load_lesson(replica: &Replica, id: Option<EntryId>) -> Result<Option<Rc<StoredRecord>>> {
    Ok(load_record(replica, id).await?.filter(|record| record.lesson().is_some()))
}

/// The correction that a search shows in place of a lesson: the last in its chain of corrections.
pub async fn load_replacement(
    replica: &Replica,
    trust: &TrustState,
    lesson: &Lesson,
) -> Result<Option<Rc<StoredRecord>>> {
    let id = last_successor(&trust.evaluator(), lesson.id, &lesson.author, lesson.visibility).map(|last| last.id);
    load_lesson(replica, id).await
}

/// The ids of trusted entries that start with a prefix and are at least so visible. It stops at two, which is enough to
/// tell whether the prefix is unique.
pub async fn ids_with_prefix(
    replica: &Replica,
    trust: &TrustState,
    prefix: &str,
    min_visibility: Visibility,
) -> Result<Vec<EntryId>> {
    let pad_with = |digit: &str| {
        let padded = prefix.to_owned() + &digit.repeat(ID_DIGITS.saturating_sub(prefix.len()));
        match Hex::decode(padded.as_bytes()) {
            Some(id) if !prefix.is_empty() => Ok(EntryId(id)),
            _ => Err(Error::invalid("an entry's id is 64 hex digits, or the first few of them")),
        }
    };
    let lowest = pad_with("0")?;
    let highest = pad_with("f")?;

    let mut ids = Vec::new();
    let just_above_highest = [highest.0.as_slice(), &[0]].concat();
    let mut pages = replica.record_pages(&lowest.0, SCAN_PAGE_SIZE).before(&just_above_highest);
    while ids.len() < 2
        && let Some(page) = pages.next().await?
    {
        for record in page {
            if record.visibility() >= min_visibility
                && record.entry_author().is_some_and(|author| trust.trusts(&author))
            {
                ids.push(record.id());
            }
        }
    }
    ids.truncate(2);
    Ok(ids)
}
