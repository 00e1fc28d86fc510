//! A live message's id is a UUIDv7. It starts with its time, so ids put messages in the same order for every reader.

use std::{cell::Cell, time::Duration};

use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::{Error, Result, ports::Timestamp, record::Hash};

/// The number of bits that follow the milliseconds in a UUIDv7.
const TIME_SHIFT: u32 = 80;
/// The width of the counter that orders the ids of one millisecond.
const COUNTER_BITS: u32 = 12;
/// The generator ignores another sender's id that is further ahead of this node's clock than this.
const MAX_OBSERVED_LEAD: Duration = Duration::from_secs(60);
/// The generator restarts from the clock when its last id is further ahead than this. Servers refuse a message that is
/// five minutes off.
const MAX_OWN_LEAD: Duration = Duration::from_secs(4 * 60);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(type = "string"))]
#[serde(try_from = "String", into = "String")]
pub struct MessageId(u128);

/// Generates ids that are higher than all that it has generated or observed, so that a reply sorts after its cause
/// whatever the clocks say. It is a hybrid logical clock, which stores the tick of the highest id.
#[derive(Default)]
pub struct MessageIdGenerator(Cell<u64>);

impl MessageId {
    pub fn time(self) -> Timestamp {
        Timestamp((self.0 >> TIME_SHIFT) as u64)
    }

    /// Returns an id that sorts directly after this one, whatever the time is.
    pub fn successor(self, seed: Hash) -> Self {
        MessageIdGenerator(Cell::new(self.tick())).next(self.time(), seed)
    }

    /// Returns the last 8 bytes, which come from the seed and not from the time.
    pub(super) fn unique_part(self) -> [u8; 8] {
        (self.0 as u64).to_be_bytes()
    }

    /// Returns a lower bound for the ids of this time. It is not itself a valid UUIDv7.
    pub(super) fn lowest_at(time: Timestamp) -> Self {
        Self(u128::from(time.0) << TIME_SHIFT)
    }

    pub(super) fn from_bytes(bytes: [u8; 16]) -> Self {
        Self(u128::from_be_bytes(bytes))
    }

    pub(super) fn to_bytes(self) -> [u8; 16] {
        self.0.to_be_bytes()
    }

    /// Returns the milliseconds followed by the counter.
    fn tick(self) -> u64 {
        self.time().0 << COUNTER_BITS | (self.0 >> 64) as u64 & 0xfff
    }
}

impl MessageIdGenerator {
    /// Generates an id. The same `seed` gives a message the same slot, so that a retry creates no second message.
    pub fn next(&self, now: Timestamp, seed: Hash) -> MessageId {
        // The clock has been put back since the last id, and servers would refuse ids that went on from there.
        if self.0.get() >> COUNTER_BITS > now.plus(MAX_OWN_LEAD).0 {
            self.0.set(0);
        }
        self.0.update(|last| last.saturating_add(1).max(now.0 << COUNTER_BITS));
        let milliseconds = self.0.get() >> COUNTER_BITS;
        let counter = self.0.get() as u16 & 0xfff;
        let [high, low] = counter.to_be_bytes();
        let Hash([a, b, c, d, e, f, g, h, ..]) = seed;
        let uuid = uuid::Builder::from_unix_timestamp_millis(milliseconds, &[high, low, a, b, c, d, e, f, g, h]);
        MessageId(uuid.into_uuid().as_u128())
    }

    /// Takes note of a received id, so that later ids sort after it.
    pub fn observe(&self, id: MessageId, now: Timestamp) {
        if id.time() <= now.plus(MAX_OBSERVED_LEAD) {
            self.0.update(|last| last.max(id.tick()));
        }
    }
}

impl TryFrom<String> for MessageId {
    type Error = Error;

    /// Accepts only the canonical spelling, so that ids sort as text just as they do as numbers.
    fn try_from(text: String) -> Result<Self> {
        match Uuid::try_parse(&text) {
            Ok(uuid) if uuid.get_version_num() == 7 && uuid.hyphenated().to_string() == text => {
                Ok(Self(uuid.as_u128()))
            }
            _ => Err(Error::invalid("a message's id is a whole UUID of version 7, in lower case")),
        }
    }
}

impl From<MessageId> for String {
    fn from(id: MessageId) -> Self {
        Uuid::from_u128(id.0).hyphenated().to_string()
    }
}
