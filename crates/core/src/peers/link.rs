//! A link: a connection whose two ends have shown each other that they are members, and have evened out their ledgers.

use std::{cell::Cell, ops::Range, sync::Arc, time::Duration};

use async_lock::Semaphore;
use nocturne_protocol::{
    Error, Result, limits,
    ports::{Address, Timestamp},
};

use super::stalls::Stalls;
use crate::replica::RateClass;

/// This is below the number of streams that a connection allows, so that further requests wait instead of failing.
pub(super) const REQUESTS_AT_ONCE: usize = 24;

/// For each rate class, how many milliseconds a peer has to wait before its next request is taken.
pub(super) type RateLimitWaits = [u32; RateClass::ALL.len()];

pub struct Link {
    /// Where the peer accepts connections. A client has no address.
    pub addresses: Vec<Address>,
    /// Whether the link is a circuit through a relay.
    pub relayed: bool,
    /// Whether the peer is a relay.
    pub relays: bool,
    /// Whether the peer holds entries.
    pub(super) is_holder: bool,
    pub(super) since: Timestamp,
    pub(super) clocks: Cell<ClockReading>,
    pub(super) pace: Pace,
    pub(super) reservation: Cell<Reservation>,
    pub(super) health: Health,
    pub(super) request_permits: Arc<Semaphore>,
    pub(super) grants: GrantProgress,
}

impl Link {
    /// Whether the peer accepts connections. It is a server only if the ledger certifies it as one too.
    pub fn listens(&self) -> bool {
        !self.addresses.is_empty()
    }

    /// Notes that the peer has heard by gossip of the grants at these positions in the log. It then need not be sent
    /// them, unless it still lacks earlier ones.
    pub fn note_gossiped_grants(&self, positions: Range<usize>) {
        if self.grants.shared.get() >= positions.start && !self.grants.is_sharing.get() {
            self.grants.shared.update(|shared| shared.max(positions.end));
        }
    }
}

/// Whether this node can be reached through the peer.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Reservation {
    NotWanted,
    Wanted,
    Held,
}

/// How far this node's grants have been sent to the peer.
#[derive(Default)]
pub(super) struct GrantProgress {
    /// How many of the first grants in this node's log the peer is known to have.
    pub shared: Cell<usize>,
    /// Whether a task is sending it further ones.
    pub is_sharing: Cell<bool>,
    /// When this node last compared the two ledgers because the peer seemed to know more.
    pub compared_at: Cell<Timestamp>,
}

/// What the link's requests have shown of the peer.
#[derive(Default)]
pub(super) struct Health {
    /// Whether a probe is waiting for its reply.
    pub is_probed: Cell<bool>,
    /// Whether any reply has come since the probe last looked.
    pub was_heard: Cell<bool>,
    /// Whether a caller has gone on without the peer, and the probe is still unanswered.
    pub is_overdue: Cell<bool>,
    /// Whether the peer answers nothing at all, so that requests to it fail at once.
    pub is_silent: Cell<bool>,
    /// Whether the latest request failed because the connection was lost.
    pub is_broken: Cell<bool>,
    pub stalls: Stalls,
}

/// For each rate class, when the peer last asked this node to wait, and for how long.
pub(super) struct Pace([Cell<(Timestamp, Duration)>; RateClass::ALL.len()]);

impl Pace {
    pub fn new(waits: RateLimitWaits, now: Timestamp) -> Self {
        Self(waits.map(|wait_ms| Cell::new((now, Duration::from_millis(wait_ms.into())))))
    }

    /// Remembers the wait that a refusal names, if it names one.
    pub fn note_refusal(&self, class: RateClass, refusal: &Error, now: Timestamp) {
        if let Some(wait_ms) = refusal.retry_after_ms
            && let Some(wait) = self.0.get(class as usize)
        {
            wait.set((now, Duration::from_millis(wait_ms.into())));
        }
    }

    /// Fails while a wait lasts. Time counts in either direction, so a clock that is set far back ends the wait.
    pub fn check(&self, class: RateClass, now: Timestamp) -> Result<()> {
        let (since, wait) = self.0.get(class as usize).map(Cell::get).unwrap_or_default();
        match wait.saturating_sub(since.distance(now)) {
            Duration::ZERO => Ok(()),
            left => Err(Error::rate_limited("this operator has reached the mesh's rate limit", left)),
        }
    }
}

/// What this node's clock and the peer's showed at about the same moment.
#[derive(Clone, Copy)]
pub(super) struct ClockReading {
    pub ours: Timestamp,
    pub theirs: Timestamp,
}

impl ClockReading {
    pub fn agrees(self) -> bool {
        self.ours.distance(self.theirs) <= limits::CLOCK_SKEW
    }

    /// Returns what the peer's clock shows when this node's shows `now`.
    pub fn their_time_at(self, now: Timestamp) -> Timestamp {
        Timestamp(now.0.saturating_add(self.theirs.0).saturating_sub(self.ours.0))
    }

    pub fn to_error(self) -> Error {
        let minutes = self.ours.distance(self.theirs).as_secs().saturating_add(30) / 60;
        let side = if self.ours > self.theirs { "ahead of" } else { "behind" };
        Error::invalid(format!(
            "this machine's clock is {minutes} minutes {side} the servers'; set it right, since entries are dated by it"
        ))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wait_ends_on_time_and_does_not_outlast_a_clock_that_is_set_back() {
        let now = Timestamp(1_800_000_000_000);
        let pace = Pace::new([60_000; RateClass::ALL.len()], now);
        let left = |time| pace.check(RateClass::Write, time).err().and_then(|refusal| refusal.retry_after_ms);
        assert_eq!(left(now.plus(Duration::from_secs(20))), Some(40_000));
        assert_eq!(left(now.plus(Duration::from_secs(60))), None);
        assert_eq!(left(now.minus(Duration::from_secs(30 * 24 * 3600))), None);
    }
}
