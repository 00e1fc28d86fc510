//! Notices that this node's clock has been wrong, so that `redating` can put the dates of its records right.
//!
//! The node remembers the latest time that it has signed, and the latest that it has heard from its servers. If its clock
//! reads much earlier, then either that time was ahead or the clock is now behind. Only other machines can tell which.

use std::{cell::Cell, time::Duration};

use nocturne_protocol::{Error, Result, hashing::HashMap, limits, ports::Timestamp, record::EntryId};
use serde::{Deserialize, Serialize};

use super::{Batch, Change, Commit, Source, Storage, Table, Version};

/// A record that is dated further ahead is refused. It would outrank its author's later versions, and head every list of
/// the newest.
const FUTURE_TOLERANCE: Duration = Duration::from_secs(3600);
const KEY: &str = "dates";
/// The marks are stored again only once they have moved so far, which keeps them out of most writes.
const STORED_PRECISION: Duration = Duration::from_secs(600);

/// Whether a time is too far ahead of another for both to be right.
pub fn is_ahead(time: Timestamp, now: Timestamp) -> bool {
    time > now.plus(FUTURE_TOLERANCE)
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Marks {
    /// The latest time that this node has signed.
    latest: Timestamp,
    /// The latest time that the servers have given.
    heard: Timestamp,
    /// The last time at which the servers' clocks agreed with this one.
    confirmed: Timestamp,
}

pub struct Dates {
    marks: Cell<Marks>,
    stored: Cell<Marks>,
    /// Whether any record was signed while the clock read much earlier than the servers' had.
    has_suspects: Cell<bool>,
}

impl Dates {
    /// Until marks are stored, the date of the last queued record and the founding of the mesh stand in for them.
    pub(super) async fn load(storage: &Storage, last_queued: Timestamp, founded_at: Timestamp) -> Result<Self> {
        let stored: Option<Marks> = storage.get_json(Table::Meta, KEY).await?;
        let marks = stored.unwrap_or(Marks { latest: last_queued, heard: founded_at, ..Marks::default() });
        let has_suspects = !storage.scan(Table::SuspectDate, &[], 1).await?.is_empty();
        Ok(Self { marks: Cell::new(marks), stored: Cell::new(marks), has_suspects: Cell::new(has_suspects) })
    }

    /// Whether some of this node's records may have been dated by a wrong clock.
    pub fn are_in_doubt(&self, now: Timestamp) -> bool {
        self.has_suspects.get() || self.may_be_ahead(now)
    }

    pub(super) fn may_be_ahead(&self, now: Timestamp) -> bool {
        is_ahead(self.marks.get().latest, now)
    }

    /// Whether the servers' clocks have ever agreed on about this time, or a later one.
    pub(super) fn was_confirmed(&self, time: Timestamp) -> bool {
        !is_ahead(time, self.marks.get().confirmed)
    }

    pub(super) fn note_servers_time(&self, theirs: Timestamp, now: Timestamp) {
        let mut marks = self.marks.get();
        marks.heard = marks.heard.max(theirs);
        if theirs.distance(now) <= limits::CLOCK_SKEW {
            marks.confirmed = marks.confirmed.max(now);
        }
        self.marks.set(marks);
    }

    /// The records that were signed while the clock read too early, each with the later time that was known by then.
    pub(super) async fn suspects(&self, storage: &Storage) -> Result<HashMap<EntryId, Timestamp>> {
        let mut suspects = HashMap::default();
        let read = |(id, known): (Vec<u8>, Vec<u8>)| {
            let row = id.try_into().ok().zip(known.try_into().ok());
            let (id, known) = row.ok_or_else(|| Error::damaged("a row of suspect dates has the wrong length"))?;
            suspects.insert(EntryId(id), Timestamp(u64::from_be_bytes(known)));
            Ok(())
        };
        storage.for_each(Table::SuspectDate, 4096, read).await?;
        Ok(suspects)
    }

    /// Ends the doubt, once the clock is known to be right and the records are dated by it. The caller holds the turn.
    pub(super) async fn settle(&self, storage: &Storage, now: Timestamp) -> Result<()> {
        let marks = Marks { latest: now, heard: now, confirmed: now };
        let mut batch = Batch::default();
        batch.put_json(Table::Meta, KEY, &marks)?;
        for id in self.suspects(storage).await?.keys() {
            batch.delete(Table::SuspectDate, id.0);
        }
        storage.write(batch).await?;
        self.marks.set(marks);
        self.stored.set(marks);
        self.has_suspects.set(false);
        Ok(())
    }

    pub(super) fn stage(&self, changes: &[Change], now: Timestamp, batch: &mut Batch) -> Result<Commit<'_>> {
        let local = changes.iter().filter(|change| change.source == Source::Local);
        let signed: Vec<&Version> = local.filter_map(|change| change.after.as_deref()).collect();
        let mut marks = self.marks.get();
        let mut has_suspects = false;
        if is_ahead(marks.heard, now) {
            // An imported record keeps an earlier date, which says nothing about this clock.
            for version in signed.iter().filter(|version| version.signed_at().distance(now) <= limits::CLOCK_SKEW) {
                batch.put(Table::SuspectDate, version.id().0, marks.heard.0.to_be_bytes().to_vec());
                has_suspects = true;
            }
        }
        marks.latest = signed.iter().map(|version| version.signed_at()).fold(marks.latest, Ord::max);

        let stored = self.stored.get();
        let has_moved = marks.latest.distance(stored.latest) > STORED_PRECISION
            || marks.heard.distance(stored.heard) > STORED_PRECISION
            || marks.confirmed.distance(stored.confirmed) > STORED_PRECISION;
        // Hearing the servers' time is not worth a write of its own.
        let is_stored = has_moved && !changes.is_empty();
        if is_stored {
            batch.put_json(Table::Meta, KEY, &marks)?;
        }
        Ok(Box::new(move || {
            self.marks.update(|current| Marks { latest: current.latest.max(marks.latest), ..current });
            self.has_suspects.update(|had| had || has_suspects);
            if is_stored {
                self.stored.set(marks);
            }
        }))
    }
}
