//! A message's id is a UUIDv7, which starts with its time, so that ids put messages in one order for everyone.

use std::{cell::Cell, time::Duration};

use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::{
    Error, Result,
    ports::Timestamp,
    record::{EntryId, Hash, hex_bytes},
};

/// Of the counter that follows the milliseconds.
const COUNTER_BITS: u32 = 12;
/// A sequence follows others' ids no further ahead of its own clock.
const FURTHEST_AHEAD: Duration = Duration::from_secs(60);
/// A sequence that is further ahead of the clock starts again from it. Servers pass on nothing that is five minutes off.
const RESTART_WHEN_AHEAD: Duration = Duration::from_secs(4 * 60);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(type = "string"))]
#[serde(try_from = "String", into = "String")]
pub struct MessageId(u128);

hex_bytes!(
    /// Where a notice stands on a shelf: its id, and then the start of its slot, since anyone can copy an id.
    // RENAME: MessagePosition
    Place,
    24
);

/// Makes ids that rise, and that follow those it has seen, so that a reply comes after its cause whatever the clocks say.
#[derive(Default)]
// RENAME: MessageIdGenerator
pub struct Sequence(Cell<u64>);

impl MessageId {
    pub fn time(self) -> Timestamp {
        Timestamp((self.0 >> 80) as u64)
    }

    /// The id that comes directly after this one, whatever the time is.
    pub fn successor(self, seed: Hash) -> Self {
        Sequence(Cell::new(self.tick())).next(self.time(), seed)
    }

    /// The part that has nothing to do with time.
    pub(super) fn unique_part(self) -> [u8; 8] {
        (self.0 as u64).to_be_bytes()
    }

    fn tick(self) -> u64 {
        self.time().0 << COUNTER_BITS | (self.0 >> 64) as u64 & 0xfff
    }
}

impl Sequence {
    /// The same `seed` gives a notice the same slot.
    pub fn next(&self, now: Timestamp, seed: Hash) -> MessageId {
        // The clock has been put back since the last id, and servers would refuse ids that went on from there.
        if self.0.get() >> COUNTER_BITS > now.plus(RESTART_WHEN_AHEAD).0 {
            self.0.set(0);
        }
        self.0.update(|last| last.saturating_add(1).max(now.0 << COUNTER_BITS));
        let (milliseconds, counter) = (self.0.get() >> COUNTER_BITS, self.0.get() as u16 & 0xfff);
        let ([high, low], Hash([a, b, c, d, e, f, g, h, ..])) = (counter.to_be_bytes(), seed);
        let uuid = uuid::Builder::from_unix_timestamp_millis(milliseconds, &[high, low, a, b, c, d, e, f, g, h]);
        MessageId(uuid.into_uuid().as_u128())
    }

    pub fn observe(&self, id: MessageId, now: Timestamp) {
        if id.time() <= now.plus(FURTHEST_AHEAD) {
            self.0.update(|last| last.max(id.tick()));
        }
    }
}

impl Place {
    pub const FIRST: Self = Self([0; 24]);
    pub const LAST: Self = Self([0xff; 24]);

    pub(super) fn of(id: MessageId, slot: EntryId) -> Self {
        let mut place = [0; 24];
        place.iter_mut().zip(id.0.to_be_bytes().into_iter().chain(slot.0)).for_each(|(to, byte)| *to = byte);
        Self(place)
    }

    /// Before every notice with this id, or without one after all that there are.
    pub fn before(id: Option<MessageId>) -> Self {
        id.map_or(Self::LAST, |id| Self::of(id, EntryId([0; 32])))
    }

    /// After every notice with this id.
    pub fn after(id: MessageId) -> Self {
        Self::of(id, EntryId([0xff; 32]))
    }

    pub fn at(time: Timestamp) -> Self {
        Self::before(Some(MessageId(u128::from(time.0) << 80)))
    }

    /// The id that this place starts with.
    pub fn message_id(self) -> MessageId {
        MessageId(self.0.first_chunk().map_or(0, |bytes| u128::from_be_bytes(*bytes)))
    }

    pub fn next(mut self) -> Self {
        for byte in self.0.iter_mut().rev() {
            *byte = byte.wrapping_add(1);
            if *byte != 0 {
                return self;
            }
        }
        Self::LAST
    }

    /// Keys in the store are turned around, so that a scan starts with the newest.
    pub fn reversed(self) -> Self {
        Self(self.0.map(|byte| !byte))
    }
}

impl TryFrom<String> for MessageId {
    type Error = Error;

    /// In one spelling only, so that ids sort as text just as they do here.
    fn try_from(text: String) -> Result<Self> {
        let id = Uuid::try_parse(&text).ok().filter(|uuid| uuid.get_version_num() == 7).map(|it| Self(it.as_u128()));
        id.filter(|id| String::from(*id) == text)
            .ok_or_else(|| Error::invalid("a message's id is a whole UUID of version 7, in lower case"))
    }
}

impl From<MessageId> for String {
    fn from(id: MessageId) -> Self {
        Uuid::from_u128(id.0).hyphenated().to_string()
    }
}
