//! The timing of hidden votes. A voter first commits to its vote, and reveals it once the round's commitments have
//! closed.
//!
//! Rounds follow each other without a gap, and each is named by the time at which its commitments close.

use std::time::Duration;

use nocturne_protocol::{ports::Timestamp, trust::Policy};

/// The round of a ballot that needs no commitment, and of a vote whose commitment no holder has taken yet.
pub const NO_ROUND: Timestamp = Timestamp(0);

/// A timer stands still while a laptop sleeps, so whatever waits for a round reads the clock this often.
pub const CLOCK_POLL_INTERVAL: Duration = Duration::from_secs(1);

/// Returns the round that takes commitments at this time, which is [`NO_ROUND`] in a mesh where votes are open.
pub fn round_at(now: Timestamp, policy: &Policy) -> Timestamp {
    let window_ms = 1000 * u64::from(policy.commit_window);
    match now.0.checked_div(window_ms) {
        Some(past_rounds) => Timestamp((past_rounds + 1) * window_ms),
        None => NO_ROUND,
    }
}

/// Returns the time from which a round takes no more reveals.
pub fn reveal_deadline(round: Timestamp, policy: &Policy) -> Timestamp {
    round.plus(Duration::from_secs(policy.reveal_window.max(1).into()))
}
