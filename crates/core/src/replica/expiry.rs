//! Deletes records whose time is up, after a grace period. Readers check the time themselves, so this only frees space.
//!
//! A clock that jumps ahead makes records look expired that are not. So the grace period is not read off the clock in one
//! go. It is added up from what the node sees each time it looks, and no step counts for more than a day.

use std::{rc::Rc, time::Duration};

use nocturne_protocol::{Error, Result, ports::Timestamp, record::EntryId};
use serde::{Deserialize, Serialize};

use super::{Batch, Change, Replica, Table, Version};

const KEY: &str = "grace";
const GRACE_PERIOD: Duration = Duration::from_secs(7 * 24 * 3600);
const LONGEST_STEP: Duration = Duration::from_secs(24 * 3600);
/// A shorter step is left to grow, which saves a write.
const SHORTEST_STEP: Duration = Duration::from_secs(3600);
const INTERVAL: Duration = Duration::from_secs(60);
const PAGE: usize = 256;

/// The grace period of all the records that had expired when it began.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
struct Grace {
    began_at: Timestamp,
    checked_at: Timestamp,
    waited_seconds: u64,
}

impl Grace {
    fn begin(now: Timestamp) -> Self {
        Self { began_at: now, checked_at: now, waited_seconds: 0 }
    }

    /// It begins anew if the clock has gone back to before its start, since one of the two readings was wrong.
    fn advanced_to(self, now: Timestamp) -> Self {
        if now < self.began_at {
            return Self::begin(now);
        }
        if self.checked_at.distance(now) < SHORTEST_STEP {
            return self;
        }
        let step = self.checked_at.until(now).min(LONGEST_STEP);
        Self { checked_at: now, waited_seconds: self.waited_seconds.saturating_add(step.as_secs()), ..self }
    }

    fn is_over(&self) -> bool {
        self.waited_seconds >= GRACE_PERIOD.as_secs()
    }
}

pub(super) fn stage(change: &Change, batch: &mut Batch) {
    let key = |version: &Option<Rc<Version>>| {
        Some([version.as_ref()?.expires_at()?.0.to_be_bytes().as_slice(), &change.id.0].concat())
    };
    if let Some(key) = key(&change.before) {
        batch.delete(Table::Expiry, key);
    }
    if let Some(key) = key(&change.after) {
        batch.put(Table::Expiry, key, Vec::new());
    }
}

impl Replica {
    pub async fn keep_sweeping(self: Rc<Self>) {
        loop {
            let swept =
                self.sweep().await.inspect_err(|error| tracing::warn!("could not delete expired entries: {error}"));
            self.runtime.sleep(if swept == Ok(PAGE) { Duration::ZERO } else { INTERVAL }).await;
        }
    }

    /// Deletes up to a page of the records whose grace period is over, and returns how many those were.
    async fn sweep(&self) -> Result<usize> {
        let _turn = self.storage.lock().await;
        let now = self.runtime.now();
        let expired = self.expired_by(now).await?;
        let stored: Option<Grace> = self.storage.get_json(Table::Meta, KEY).await?;
        let grace = stored.map_or(Grace::begin(now), |grace| grace.advanced_to(now));

        let is_due = |expiry: Timestamp| grace.is_over() && expiry <= grace.began_at;
        let due: Vec<EntryId> = expired.iter().filter(|(expiry, _)| is_due(*expiry)).map(|(_, id)| *id).collect();
        let next = if due.len() == PAGE {
            Some(grace)
        } else if due.len() == expired.len() {
            None
        } else if grace.is_over() {
            Some(Grace::begin(now))
        } else {
            Some(grace)
        };

        let mut batch = Batch::default();
        match next {
            _ if next == stored => {}
            Some(grace) => batch.put_json(Table::Meta, KEY, &grace)?,
            None => batch.delete(Table::Meta, KEY),
        }
        self.apply_with(&self.deletions(&due).await?, batch).await?;
        Ok(due.len())
    }

    /// The first page of the records that have expired, each with its expiry.
    async fn expired_by(&self, now: Timestamp) -> Result<Vec<(Timestamp, EntryId)>> {
        let end = now.0.saturating_add(1).to_be_bytes();
        let mut expired = Vec::new();
        for (key, _) in self.storage.scan_between(Table::Expiry, &[], &end, PAGE).await? {
            let row = key.first_chunk().zip(key.last_chunk());
            let (expiry, id) = row.ok_or_else(|| Error::damaged("an expiry row has a short key"))?;
            expired.push((Timestamp(u64::from_be_bytes(*expiry)), EntryId(*id)));
        }
        Ok(expired)
    }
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
            let mut grace = Grace::begin(Timestamp(start));
            for reading in readings {
                grace = grace.advanced_to(Timestamp(reading));
                prop_assert!(!grace.is_over() && grace.began_at <= Timestamp(reading));
            }
        }
    }
}
