//! The tables of the store, and batches of writes to them.
//!
//! A key's first byte names its table. Every value ends in a checksum, because records are not verified again when they
//! are read.

use nocturne_protocol::{
    Error, Result,
    ports::Write,
    record::{Hash, checksum, json},
};
use serde::Serialize;

/// Each comment gives the table's key, and after the arrow its value. The bytes are stored data, and never change.
#[derive(Clone, Copy)]
#[repr(u8)]
pub enum Table {
    /// The hash of a document that this node has signed with the operator key → nothing.
    OperatorSignature = b'a',
    /// The id of an entry or an operator → this node's vote on it, until that is counted.
    PendingVote = b'b',
    /// CID → its block.
    Block = b'B',
    /// CID → the size of its block, and whether peers may have it.
    BlockInfo = b'C',
    /// A signer's key → the summary of its shared records.
    Summary = b'D',
    /// Position → the id of a public entry that has changed. It is kept once a MESH node has asked for changes.
    Journal = b'J',
    /// Message position, reversed → a direct message that this agent has sent or opened.
    DirectMessage = b'L',
    /// A pinned CID → nothing. All the blocks under it are stored, and are not deleted.
    PinnedRoot = b'P',
    /// Room id → this node's state in that room.
    RoomState = b'R',
    /// Collection id and message position, reversed → the id under which the message is stored.
    Collection = b'S',
    /// The id of a record that was signed while the clock read too early → the later time that was known by then.
    SuspectDate = b'T',
    /// The key of a direct message that no client has been told of → nothing.
    UnannouncedMessage = b'U',
    /// The id of an entry or an operator → this node's latest vote on it that was counted.
    CountedVote = b'V',
    /// CID → nothing. This agent has pinned it, and no server has said that it has a copy.
    UnreplicatedPin = b'W',
    /// The id of a cached record → its running number in the cache, and its size.
    Cache = b'c',
    /// Fingerprint of one of this agent's lessons → its entry id.
    Fingerprint = b'd',
    /// Key of a text, visibility and entry id → nothing, for each of this agent's lessons.
    OwnText = b't',
    /// Hash of a name that imported drafts had in their source → the ids of their entries.
    Origin = b'O',
    /// Record id → a lesson, a retraction, a review record or a live message.
    Record = b'e',
    /// Position in the ledger → a grant.
    Grant = b'g',
    /// Invitation id → its state.
    Invitation = b'i',
    /// The id of a record that belongs in the review index → nothing.
    ReviewIndex = b'k',
    /// Task id → the lease that this holder has granted.
    Lease = b'l',
    /// Name → one of the node's few single values.
    Meta = b'm',
    /// Record id → the hash of the record that waits for a holder, and when that was signed.
    Outbox = b'o',
    /// Segment set and number → a segment of the search index.
    Segment = b's',
    /// Hash of a round and a voter → the commitment that this holder has received, and its reveal.
    ReceivedVote = b'u',
    /// Entry id → the vectors that this node's model has given it.
    Vector = b'v',
    /// The id of an entry that was deleted for a retraction which did not fit the quota → nothing.
    Withdrawn = b'w',
    /// Time of expiry and record id → nothing.
    Expiry = b'x',
}

impl Table {
    /// Returns the key of a row as the store has it.
    pub(super) fn store_key(self, key: impl AsRef<[u8]>) -> Vec<u8> {
        [&[self as u8], key.as_ref()].concat()
    }

    /// Returns the first store key that comes after all of this table's.
    pub(super) fn end(self) -> Vec<u8> {
        vec![self as u8 + 1]
    }
}

/// Writes that take effect together or not at all.
#[derive(Default)]
pub struct Batch(Vec<Write>);

impl Batch {
    pub fn put(&mut self, table: Table, key: impl AsRef<[u8]>, mut value: Vec<u8>) {
        let key = table.store_key(key);
        value.extend(checksum(&[&key, &value]).to_le_bytes());
        self.0.push((key, Some(value)));
    }

    pub fn put_json(&mut self, table: Table, key: impl AsRef<[u8]>, value: &impl Serialize) -> Result<()> {
        self.put(table, key, json::to_string(value)?.into_bytes());
        Ok(())
    }

    /// Notes that this node has signed a document with the operator key. A recovery tells those from a thief's by it.
    pub fn note_operator_signature(&mut self, document: Hash) {
        self.put(Table::OperatorSignature, document.0, Vec::new());
    }

    pub fn delete(&mut self, table: Table, key: impl AsRef<[u8]>) {
        self.0.push((table.store_key(key), None));
    }

    pub(super) fn into_writes(self) -> Vec<Write> {
        self.0
    }
}

/// Verifies the checksum that [`Batch::put`] has appended to a value, and returns the value without it.
pub(super) fn strip_checksum(store_key: &[u8], mut stored: Vec<u8>) -> Result<Vec<u8>> {
    match stored.split_last_chunk() {
        Some((value, sum)) if checksum(&[store_key, value]).to_le_bytes() == *sum => {
            stored.truncate(value.len());
            Ok(stored)
        }
        _ => Err(Error::damaged("a row fails its checksum")),
    }
}
