//! The table that lists stored live messages by collection, such as a room's history or an agent's inbox.
//!
//! A key is the collection's id and the message's position with its bits reversed, so a scan meets the newest first.

use nocturne_protocol::{
    Error, Result,
    live_message::{CollectionId, MessagePosition},
    ports::Row,
    record::EntryId,
};

use super::{
    storage::{Pages, Storage, key_after},
    table::{Batch, Table},
    view::RecordChange,
};

/// Adds to the batch the rows that follow from a change.
pub(super) fn stage(change: &RecordChange, batch: &mut Batch) {
    if let Some(message) = change.before.as_ref().and_then(|record| record.message()) {
        for collection in message.collections() {
            batch.delete(Table::Collection, row_key(collection, message.position()));
        }
    }
    if let Some(message) = change.after.as_ref().and_then(|record| record.message()) {
        for collection in message.collections() {
            batch.put(Table::Collection, row_key(collection, message.position()), change.id.0.to_vec());
        }
    }
}

/// Lists the messages of a collection that stand before a position, the newest first.
pub(super) fn pages(
    storage: &Storage,
    collection: CollectionId,
    before: MessagePosition,
    size: usize,
) -> Pages<'_, (MessagePosition, EntryId)> {
    let start = key_after(&row_key(collection, before));
    let end = key_after(&row_key(collection, MessagePosition::FIRST));
    storage.pages(Table::Collection, &start, size).before(&end).decoded(decode_row)
}

/// Lists the messages of all collections. One that is in several comes once for each.
pub(super) fn all_pages(storage: &Storage, size: usize) -> Pages<'_, (MessagePosition, EntryId)> {
    storage.pages(Table::Collection, &[], size).decoded(decode_row)
}

fn row_key(collection: CollectionId, position: MessagePosition) -> Vec<u8> {
    [collection.0.0.as_slice(), &position.reversed().0].concat()
}

fn decode_row((key, value): Row) -> Result<(MessagePosition, EntryId)> {
    match (key.last_chunk(), value.first_chunk()) {
        (Some(position), Some(id)) => Ok((MessagePosition(*position).reversed(), EntryId(*id))),
        _ => Err(Error::damaged("a row of a collection is too short")),
    }
}
