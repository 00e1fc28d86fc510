//! The table that lists stored live messages by collection, such as a room's history or an agent's inbox.
//!
//! A key is the collection's id and the message's position with its bits reversed, so a scan meets the newest first.

use nocturne_protocol::{
    Error, Result,
    notice::{Place, Shelf},
    ports::Row,
    record::EntryId,
};

use super::{
    storage::{Pages, Storage, key_after},
    table::{Batch, Table},
    view::Change,
};

/// Adds to the batch the rows that follow from a change.
pub(super) fn stage(change: &Change, batch: &mut Batch) {
    if let Some(message) = change.before.as_ref().and_then(|record| record.notice()) {
        for collection in message.shelves() {
            batch.delete(Table::Shelf, row_key(collection, message.place()));
        }
    }
    if let Some(message) = change.after.as_ref().and_then(|record| record.notice()) {
        for collection in message.shelves() {
            batch.put(Table::Shelf, row_key(collection, message.place()), change.id.0.to_vec());
        }
    }
}

/// Lists the messages of a collection that stand before a position, the newest first.
pub(super) fn pages(storage: &Storage, collection: Shelf, before: Place, size: usize) -> Pages<'_, (Place, EntryId)> {
    let start = key_after(&row_key(collection, before));
    let end = key_after(&row_key(collection, Place::FIRST));
    storage.pages(Table::Shelf, &start, size).before(&end).decoded(decode_row)
}

fn row_key(collection: Shelf, position: Place) -> Vec<u8> {
    [collection.0.0.as_slice(), &position.reversed().0].concat()
}

fn decode_row((key, value): Row) -> Result<(Place, EntryId)> {
    match (key.last_chunk(), value.first_chunk()) {
        (Some(position), Some(id)) => Ok((Place(*position).reversed(), EntryId(*id))),
        _ => Err(Error::damaged("a row of a collection is too short")),
    }
}
