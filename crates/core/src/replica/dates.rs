//! Notices that this node's clock may have been wrong, so that the records which it dated can be signed again.
//!
//! The node remembers the latest time that it has signed, and the latest that it has heard from its servers. If its
//! clock reads much earlier, then either that time was ahead or the clock is now behind. Only other machines can tell
//! which.

use std::{cell::Cell, rc::Rc, time::Duration};

use nocturne_protocol::{
    Error, Result,
    hashing::HashMap,
    limits,
    ports::{Runtime, Timestamp},
    record::EntryId,
};
use serde::{Deserialize, Serialize};

use super::{
    source::RecordSource,
    storage::{Storage, WriteGuard},
    table::{Batch, Table},
    view::{Commit, RecordChange, View},
};

/// A record that is dated further ahead is refused. It would outrank its author's later records, and head every list of
/// the newest.
const FUTURE_TOLERANCE: Duration = Duration::from_secs(3600);
const KEY: &str = "dates";
/// The latest times are saved again only once they have moved this far, which keeps them out of most writes.
const SAVED_PRECISION: Duration = Duration::from_secs(600);

/// Whether a time is too far ahead of another for both to be right.
pub fn is_ahead(time: Timestamp, now: Timestamp) -> bool {
    time > now.plus(FUTURE_TOLERANCE)
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct LatestTimes {
    /// The latest time that this node has signed.
    #[serde(rename = "latest")]
    signed: Timestamp,
    /// The latest time that the servers have given.
    heard: Timestamp,
    /// The latest time at which the servers' clocks agreed with this one.
    confirmed: Timestamp,
}

impl LatestTimes {
    fn is_far_from(self, other: Self) -> bool {
        self.signed.distance(other.signed) > SAVED_PRECISION
            || self.heard.distance(other.heard) > SAVED_PRECISION
            || self.confirmed.distance(other.confirmed) > SAVED_PRECISION
    }
}

pub struct DateTracker {
    runtime: Runtime,
    storage: Rc<Storage>,
    latest: Cell<LatestTimes>,
    saved: Cell<LatestTimes>,
    /// Whether any record was signed while the clock read much earlier than the servers' had.
    has_suspects: Cell<bool>,
}

impl DateTracker {
    /// Until times have been saved, the date of the last queued record and the founding of the mesh stand in for them.
    pub(super) async fn load(
        runtime: Runtime,
        storage: Rc<Storage>,
        last_queued: Timestamp,
        founded_at: Timestamp,
    ) -> Result<Self> {
        let saved = storage.get_json(Table::Meta, KEY).await?;
        let latest = saved.unwrap_or(LatestTimes { signed: last_queued, heard: founded_at, ..LatestTimes::default() });
        let has_suspects = !storage.scan(Table::SuspectDate, &[], 1).await?.is_empty();
        Ok(Self {
            runtime,
            storage,
            latest: Cell::new(latest),
            saved: Cell::new(latest),
            has_suspects: Cell::new(has_suspects),
        })
    }

    /// Whether some of this node's records may have been dated by a wrong clock.
    pub fn are_in_doubt(&self, now: Timestamp) -> bool {
        self.has_suspects.get() || self.has_signed_ahead_of(now)
    }

    pub fn has_signed_ahead_of(&self, now: Timestamp) -> bool {
        is_ahead(self.latest.get().signed, now)
    }

    /// Whether the servers' clocks have ever agreed on about this time, or a later one.
    pub fn was_confirmed(&self, time: Timestamp) -> bool {
        !is_ahead(time, self.latest.get().confirmed)
    }

    pub fn note_servers_time(&self, theirs: Timestamp, now: Timestamp) {
        let mut latest = self.latest.get();
        latest.heard = latest.heard.max(theirs);
        if theirs.distance(now) <= limits::CLOCK_SKEW {
            latest.confirmed = latest.confirmed.max(now);
        }
        self.latest.set(latest);
    }

    /// Returns the records that were signed while the clock read too early, each with the later time known by then.
    pub async fn suspects(&self) -> Result<HashMap<EntryId, Timestamp>> {
        let mut suspects = HashMap::default();
        for (id, known) in self.storage.read_all(Table::SuspectDate).await? {
            let (Ok(id), Ok(known)) = (id.try_into(), known.try_into()) else {
                return Err(Error::damaged("a row of suspect dates has the wrong length"));
            };
            suspects.insert(EntryId(id), Timestamp(u64::from_be_bytes(known)));
        }
        Ok(suspects)
    }

    /// Ends the doubt, once the clock is known to be right and all records are dated by it.
    pub async fn reset(&self, _lock: &WriteGuard<'_>, now: Timestamp) -> Result<()> {
        let latest = LatestTimes { signed: now, heard: now, confirmed: now };
        let mut batch = Batch::default();
        batch.put_json(Table::Meta, KEY, &latest)?;
        for id in self.suspects().await?.keys() {
            batch.delete(Table::SuspectDate, id.0);
        }
        self.storage.write(batch).await?;
        self.latest.set(latest);
        self.saved.set(latest);
        self.has_suspects.set(false);
        Ok(())
    }
}

impl View for DateTracker {
    fn stage<'a>(&'a self, changes: &'a [RecordChange], batch: &mut Batch) -> Result<Commit<'a>> {
        let now = self.runtime.now();
        let mut latest = self.latest.get();
        let mut adds_suspects = false;
        for change in changes.iter().filter(|change| change.source == RecordSource::Local) {
            let Some(record) = &change.after else { continue };
            latest.signed = latest.signed.max(record.signed_at());
            // An imported record keeps an earlier date, which says nothing about this clock.
            let is_dated_now = record.signed_at().distance(now) <= limits::CLOCK_SKEW;
            if is_dated_now && is_ahead(latest.heard, now) {
                batch.put(Table::SuspectDate, record.id().0, latest.heard.0.to_be_bytes().to_vec());
                adds_suspects = true;
            }
        }
        // Hearing the servers' time is not worth a write of its own.
        let saves = !changes.is_empty() && latest.is_far_from(self.saved.get());
        if saves {
            batch.put_json(Table::Meta, KEY, &latest)?;
        }
        Ok(Box::new(move || {
            self.latest.update(|current| LatestTimes { signed: current.signed.max(latest.signed), ..current });
            if adds_suspects {
                self.has_suspects.set(true);
            }
            if saves {
                self.saved.set(latest);
            }
        }))
    }
}
