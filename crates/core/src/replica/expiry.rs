//! Finds the records whose time is up, after a grace period. Readers check the time themselves, so deleting those
//! records only frees space.
//!
//! A clock that jumps ahead makes records look expired that are not. So the grace period is not read off the clock in
//! one go. It is added up from what the node sees each time it looks, and no step counts for more than a day.

use std::time::Duration;

use nocturne_protocol::{Error, Result, ports::Timestamp, record::EntryId};
use serde::{Deserialize, Serialize};

use super::{
    record::StoredRecord,
    storage::Storage,
    table::{Batch, Table},
    view::RecordChange,
};

const KEY: &str = "grace";
const GRACE_PERIOD: Duration = Duration::from_secs(7 * 24 * 3600);
const MAX_STEP: Duration = Duration::from_secs(24 * 3600);
/// A shorter step is left to grow, which saves a write.
const MIN_STEP: Duration = Duration::from_secs(3600);
const CHECK_INTERVAL: Duration = Duration::from_secs(60);
const DELETED_AT_ONCE: usize = 256;

/// The grace period of all the records that had expired when it began.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
struct GracePeriod {
    began_at: Timestamp,
    checked_at: Timestamp,
    waited_seconds: u64,
}

impl GracePeriod {
    fn begin(now: Timestamp) -> Self {
        Self { began_at: now, checked_at: now, waited_seconds: 0 }
    }

    /// The period begins anew if the clock has gone back to before its start, since one of the two readings was wrong.
    fn advanced_to(self, now: Timestamp) -> Self {
        if now < self.began_at {
            return Self::begin(now);
        }
        if self.checked_at.distance(now) < MIN_STEP {
            return self;
        }
        let step = self.checked_at.until(now).min(MAX_STEP);
        Self { checked_at: now, waited_seconds: self.waited_seconds.saturating_add(step.as_secs()), ..self }
    }

    fn is_over(&self) -> bool {
        self.waited_seconds >= GRACE_PERIOD.as_secs()
    }
}

/// Adds to the batch the rows of the table of expiries that follow from a change.
pub(super) fn stage(change: &RecordChange, batch: &mut Batch) {
    let row_key =
        |record: &StoredRecord| Some([record.expires_at()?.0.to_be_bytes().as_slice(), &change.id.0].concat());
    if let Some(key) = change.before.as_deref().and_then(row_key) {
        batch.delete(Table::Expiry, key);
    }
    if let Some(key) = change.after.as_deref().and_then(row_key) {
        batch.put(Table::Expiry, key, Vec::new());
    }
}

/// Returns the next records whose grace period is over, and adds the new state of that period to the batch.
pub(super) async fn next_due(storage: &Storage, now: Timestamp, batch: &mut Batch) -> Result<Vec<EntryId>> {
    let expired =
        storage.scan_between(Table::Expiry, &[], &now.0.saturating_add(1).to_be_bytes(), DELETED_AT_ONCE).await?;
    let saved: Option<GracePeriod> = storage.get_json(Table::Meta, KEY).await?;
    let period = saved.map_or(GracePeriod::begin(now), |period| period.advanced_to(now));

    let mut due = Vec::new();
    for (key, _) in &expired {
        let (Some(expires_at), Some(id)) = (key.first_chunk(), key.last_chunk()) else {
            return Err(Error::damaged("an expiry row has a short key"));
        };
        if period.is_over() && Timestamp(u64::from_be_bytes(*expires_at)) <= period.began_at {
            due.push(EntryId(*id));
        }
    }

    let next = if due.len() == DELETED_AT_ONCE {
        // More may be due.
        Some(period)
    } else if due.len() == expired.len() {
        None
    } else if period.is_over() {
        // The rest have expired since this period began, and need one of their own.
        Some(GracePeriod::begin(now))
    } else {
        Some(period)
    };
    if next != saved {
        match next {
            Some(period) => batch.put_json(Table::Meta, KEY, &period)?,
            None => batch.delete(Table::Meta, KEY),
        }
    }
    Ok(due)
}

/// Returns how long to wait before looking again, after this many records were due.
pub(super) fn pause_after(deleted: usize) -> Duration {
    if deleted == DELETED_AT_ONCE { Duration::ZERO } else { CHECK_INTERVAL }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const YEAR_MS: u64 = 365 * 24 * 3_600_000;

    proptest! {
        #![proptest_config(nocturne_protocol::testing::seeded(256))]

        #[test]
        fn no_six_readings_of_a_clock_end_a_grace_period(
            start in 0..YEAR_MS, readings in prop::collection::vec(0..3 * YEAR_MS, 6),
        ) {
            let mut period = GracePeriod::begin(Timestamp(start));
            for reading in readings {
                period = period.advanced_to(Timestamp(reading));
                prop_assert!(!period.is_over() && period.began_at <= Timestamp(reading));
            }
        }
    }
}
