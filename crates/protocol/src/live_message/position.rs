//! The position of a live message in a collection. Positions sort by time, and are the cursors for paging.

use super::MessageId;
use crate::{
    ports::Timestamp,
    record::{EntryId, hex_bytes},
};

hex_bytes!(
    /// The 16 bytes of a message's id, then the first 8 of its slot. Those break ties, since anyone can copy an id.
    MessagePosition,
    24
);

impl MessagePosition {
    pub const FIRST: Self = Self([0; 24]);
    pub const LAST: Self = Self([0xff; 24]);

    pub(super) fn new(id: MessageId, slot: EntryId) -> Self {
        let mut position = [0; 24];
        for (target, byte) in position.iter_mut().zip(id.to_bytes().into_iter().chain(slot.0)) {
            *target = byte;
        }
        Self(position)
    }

    /// Returns the position before every message with this id. With no id, it is the position after all messages.
    pub fn before(id: Option<MessageId>) -> Self {
        id.map_or(Self::LAST, |id| Self::new(id, EntryId([0; 32])))
    }

    /// Returns the position after every message with this id.
    pub fn after(id: MessageId) -> Self {
        Self::new(id, EntryId([0xff; 32]))
    }

    /// Returns the position before every message that was sent at `time` or later.
    pub fn at(time: Timestamp) -> Self {
        Self::before(Some(MessageId::lowest_at(time)))
    }

    pub fn message_id(self) -> MessageId {
        MessageId::from_bytes(self.0.first_chunk().copied().unwrap_or_default())
    }

    /// Returns the position directly after this one. [`LAST`](Self::LAST) stays as it is.
    pub fn next(mut self) -> Self {
        for byte in self.0.iter_mut().rev() {
            *byte = byte.wrapping_add(1);
            if *byte != 0 {
                return self;
            }
        }
        Self::LAST
    }

    /// Inverts every bit, which reverses the order. Store keys use this form, so that a scan starts with the newest.
    pub fn reversed(self) -> Self {
        Self(self.0.map(|byte| !byte))
    }
}
