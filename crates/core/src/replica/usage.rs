//! How much a server stores, whether it has room for more, and whether it may lack records that it should hold.
//!
//! A client keeps no count and has no quota. For it, this only reports a full disk.

use std::{
    cell::{Cell, RefCell},
    rc::Rc,
    time::Duration,
};

use futures::future::select;
use nocturne_protocol::{
    Code, Error, Result,
    hashing::HashSet,
    live_message::MessageBody,
    ports::{Row, Runtime, Serving, Signal, Timestamp},
    record::{EntryId, Signed},
};
use serde::{Deserialize, Serialize};

use super::{
    record::StoredRecord,
    storage::{Storage, WriteGuard},
    table::{Batch, Table},
    trust_state::TrustState,
    view::{Commit, RecordChange, Views},
};

const KEY: &str = "usage";
/// What the row of a withdrawn entry counts for against the quota.
const WITHDRAWN_BYTES: u64 = 64;
/// Taking back a pin frees its content, so the record that does so may be this much larger than the pin's.
const UNPIN_SLACK_BYTES: u64 = 64;
/// How much of the disk's reserve the retraction of one entry may take. It is enough for the longest reason.
const RESERVE_SHARE_BYTES: u64 = 16 * 1024;
/// No more of an unrecorded period counts than this, and it is remembered for as long.
const MAX_UNRECORDED_TIME: Duration = Duration::from_secs(30 * 24 * 3600);
const DISK_CHECK_INTERVAL: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
struct Totals {
    /// How many records are stored, retractions included.
    records: u64,
    /// The size of their JSON.
    bytes: u64,
    /// This is false until the server has fetched what the others hold, and again once it has refused a record for
    /// room.
    #[serde(default)]
    complete: bool,
    /// The size of the largest record that the server has refused for room since it was last complete.
    refused: Option<u64>,
    /// When the server last stored or deleted a record.
    #[serde(default)]
    written_at: Timestamp,
    /// The longest of the recent unrecorded periods.
    #[serde(default, rename = "gap")]
    unrecorded: UnrecordedPeriod,
}

impl Totals {
    fn add(&mut self, record: &Signed) {
        self.records += 1;
        self.bytes += record.text().len() as u64;
    }

    fn remove(&mut self, record: &Signed) {
        self.records = self.records.saturating_sub(1);
        self.bytes = self.bytes.saturating_sub(record.text().len() as u64);
    }
}

/// The time from the last write that a server found in its store to its start. If the store is an old copy, all that
/// was written in this time is lost.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
struct UnrecordedPeriod {
    from: Timestamp,
    to: Timestamp,
}

impl UnrecordedPeriod {
    fn length(self, founded_at: Timestamp, now: Timestamp) -> Duration {
        if self.to.distance(now) > MAX_UNRECORDED_TIME {
            return Duration::ZERO;
        }
        self.from.max(founded_at).until(self.to).min(MAX_UNRECORDED_TIME)
    }
}

/// What a server stores and what its disk allows, while one batch is admitted.
pub(super) struct Room {
    used: u64,
    disk_quota: Option<u64>,
}

pub struct StorageUsage {
    runtime: Runtime,
    storage: Rc<Storage>,
    trust: Rc<TrustState>,
    views: Rc<Views>,
    serving: Serving,
    /// On a client these stay empty.
    totals: Cell<Totals>,
    /// The totals as the store has them.
    saved_totals: Cell<Option<Totals>>,
    /// The entries that were deleted for a retraction which did not fit. They are not taken again.
    withdrawn: RefCell<HashSet<EntryId>>,
    changed: Signal,
}

impl StorageUsage {
    pub(super) fn new(
        runtime: Runtime,
        storage: Rc<Storage>,
        trust: Rc<TrustState>,
        views: Rc<Views>,
        serving: Serving,
    ) -> Self {
        Self {
            runtime,
            storage,
            trust,
            views,
            serving,
            totals: Cell::default(),
            saved_totals: Cell::new(None),
            withdrawn: RefCell::default(),
            changed: Signal::default(),
        }
    }

    /// Reads the totals, or counts them anew. A build that can serve calls this before any record is written.
    pub async fn load_totals(&self) -> Result<()> {
        let saved: Option<Totals> = self.storage.get_json(Table::Meta, KEY).await?;
        if !self.serving.listens() {
            // Totals from when this home last served would go out of date, so the next write deletes them.
            self.saved_totals.set(saved);
            return Ok(());
        }
        let mut totals = saved.unwrap_or_default();
        if saved.is_none() {
            let count = |(_, row): Row| Signed::from_stored(&row).map(|signed| totals.add(&signed));
            self.storage.for_each(Table::Record, 512, count).await?;
        }
        // A server that only relays misses what is written meanwhile.
        if self.serving.max_storage == Some(0) {
            totals.complete = false;
        }
        let now = self.runtime.now();
        let founded_at = self.trust.founded_at();
        let downtime = UnrecordedPeriod { from: totals.written_at, to: now };
        if downtime.length(founded_at, now) > totals.unrecorded.length(founded_at, now) {
            totals.unrecorded = downtime;
        }
        self.totals.set(totals);
        // A new period is not worth a write of its own, since the next start would find it again.
        self.saved_totals.set(saved.map(|saved| Totals { unrecorded: totals.unrecorded, ..saved }));

        for (id, _) in self.storage.read_all(Table::Withdrawn).await? {
            let id = id.try_into().map_err(|_| Error::damaged("a withdrawn entry has a bad id"))?;
            self.withdrawn.borrow_mut().insert(EntryId(id));
        }
        Ok(())
    }

    /// Fires when [`is_complete`](Self::is_complete), [`has_room`](Self::has_room) or [`problem`](Self::problem) may
    /// have changed.
    pub fn changed(&self) -> &Signal {
        &self.changed
    }

    /// Returns the totals as they are to be saved. A client saves none.
    fn server_totals(&self) -> Option<Totals> {
        if self.serving.listens() { Some(self.totals.get()) } else { None }
    }

    pub fn record_count(&self) -> u64 {
        self.totals.get().records
    }

    /// Returns what the quota bounds: the size of the records' JSON, and of the indexes that are kept in memory.
    pub fn bytes_used(&self) -> u64 {
        self.totals.get().bytes + self.withdrawn.borrow().len() as u64 * WITHDRAWN_BYTES + self.views.bytes()
    }

    pub fn configured_quota(&self) -> Option<u64> {
        if self.serving.listens() { self.serving.max_storage } else { None }
    }

    /// Returns the most that a server stores: its configured quota, or what its disk has room for if that is less.
    pub fn effective_quota(&self) -> Option<u64> {
        match (self.configured_quota(), self.room().disk_quota) {
            (Some(configured), Some(disk)) => Some(configured.min(disk)),
            (configured, disk) => configured.or(disk),
        }
    }

    /// Whether this server has all that it should hold, so that its lack of a record shows that there is none.
    pub fn is_complete(&self) -> bool {
        self.totals.get().complete
    }

    /// Marks this server as complete, unless it still has no room for a record that it has refused.
    pub fn mark_complete(&self, _lock: &WriteGuard<'_>) {
        if self.has_room() {
            self.set_completeness(true, None);
        }
    }

    fn set_completeness(&self, complete: bool, refused: Option<u64>) {
        self.totals.update(|totals| Totals { complete, refused, ..totals });
        self.changed.notify();
    }

    /// Whether this server has refused a record for room since it was last complete.
    pub fn has_overflowed(&self) -> bool {
        self.totals.get().refused.is_some()
    }

    /// Whether the largest record that this server has refused would fit now.
    pub fn has_room(&self) -> bool {
        let Some(size) = self.totals.get().refused else { return true };
        self.effective_quota().is_none_or(|quota| self.bytes_used() + size <= quota)
    }

    /// Returns why this node cannot store more, if it cannot: its disk is full or nearly so, or it has reached its
    /// quota.
    pub fn problem(&self) -> Option<Error> {
        if self.storage.is_full() {
            let cause = "the disk is full or refuses writes, so nothing more can be stored; free some space";
            return Some(Code::StorageFull.error(cause));
        }
        // A client has no quota, and a quota of nothing is that of a server that only relays.
        if !self.serving.listens() || self.configured_quota() == Some(0) {
            return None;
        }
        self.check_fits(&self.room(), self.totals.get().refused.unwrap_or(1), false).err()
    }

    /// Returns for how long this server may have taken writes of which its store knows nothing.
    pub(super) fn unrecorded_time(&self) -> Duration {
        self.totals.get().unrecorded.length(self.trust.founded_at(), self.runtime.now())
    }

    pub(super) fn is_saved(&self) -> bool {
        self.server_totals() == self.saved_totals.get()
    }

    pub(super) fn is_withdrawn(&self, id: &EntryId) -> bool {
        self.withdrawn.borrow().contains(id)
    }

    pub(super) fn room(&self) -> Room {
        let used = self.bytes_used();
        Room { used, disk_quota: self.disk_room().map(|room| used.saturating_add(room)) }
    }

    /// Returns how many more bytes a server's disk takes before the reserve that is kept for retractions and
    /// revocations.
    fn disk_room(&self) -> Option<u64> {
        if self.serving.listens() { Some(self.storage.disk()?.spare_bytes()) } else { None }
    }

    /// Takes room for one more record, or fails if it does not fit.
    ///
    /// Past the quota, only what frees space is let in, and tallies on quarantine, which may be the way to stop whoever
    /// has filled the server.
    pub(super) fn reserve(
        &self,
        room: &mut Room,
        record: &StoredRecord,
        replaced: Option<&StoredRecord>,
    ) -> Result<()> {
        if !self.serving.listens() {
            return Ok(());
        }
        let size = |record: &StoredRecord| record.signed.text().len() as u64;
        let growth = size(record).saturating_sub(replaced.map_or(0, size));
        let unpins = replaced.and_then(is_held_pin) == Some(true) && is_held_pin(record) == Some(false);
        let is_exempt = growth == 0 || unpins && growth <= UNPIN_SLACK_BYTES || record.is_quarantine_tally();
        let retracts = record.is_retraction() && replaced.is_some_and(|replaced| !replaced.is_retraction());
        if !is_exempt && let Err(refusal) = self.check_fits(room, growth, retracts && growth <= RESERVE_SHARE_BYTES) {
            self.set_completeness(false, self.totals.get().refused.max(Some(growth)));
            return Err(refusal);
        }
        room.used += growth;
        Ok(())
    }

    fn check_fits(&self, room: &Room, growth: u64, may_use_disk_reserve: bool) -> Result<()> {
        let needed = room.used + growth;
        if let Some(quota) = self.configured_quota()
            && needed > quota
        {
            return Err(Code::StorageFull.error(format!(
                "the server has reached its storage quota of {quota} bytes; raise the quota, or add a server"
            )));
        }
        if !may_use_disk_reserve && room.disk_quota.is_some_and(|quota| needed > quota) {
            return Err(Code::StorageFull.error(
                "the server's disk is nearly full, and the rest is kept for retractions and revocations; free some \
                 space, or add a server",
            ));
        }
        Ok(())
    }

    pub(super) fn stage_withdrawn(&self, ids: Vec<EntryId>, batch: &mut Batch) -> Commit<'_> {
        for id in &ids {
            batch.put(Table::Withdrawn, id.0, Vec::new());
        }
        Box::new(move || self.withdrawn.borrow_mut().extend(ids))
    }

    pub(super) fn stage(&self, changes: &[RecordChange], now: Timestamp, batch: &mut Batch) -> Result<Commit<'_>> {
        let mut totals = self.server_totals();
        let mut no_longer_withdrawn = Vec::new();
        for change in changes {
            // A retraction that is stored keeps its lesson out by itself.
            if change.after.as_ref().is_some_and(|record| record.is_retraction()) && self.is_withdrawn(&change.id) {
                batch.delete(Table::Withdrawn, change.id.0);
                no_longer_withdrawn.push(change.id);
            }
            let Some(totals) = &mut totals else { continue };
            totals.written_at = now;
            if let Some(record) = &change.after {
                totals.add(&record.signed);
            }
            if let Some(record) = &change.before {
                totals.remove(&record.signed);
            }
        }
        if totals != self.saved_totals.get() {
            match &totals {
                Some(totals) => batch.put_json(Table::Meta, KEY, totals)?,
                None => batch.delete(Table::Meta, KEY),
            }
        }
        let may_free_room = self.has_overflowed() && changes.iter().any(|change| change.before.is_some());
        Ok(Box::new(move || {
            self.totals.set(totals.unwrap_or_default());
            self.saved_totals.set(totals);
            for id in &no_longer_withdrawn {
                self.withdrawn.borrow_mut().remove(id);
            }
            if may_free_room {
                self.changed.notify();
            }
        }))
    }

    /// Logs when this node runs out of room and when it has some again. A full disk is probed with writes, since no
    /// other write may come to show that space was freed.
    pub async fn run_disk_watch(self: Rc<Self>) {
        let mut logged = None;
        loop {
            let problem = self.problem();
            if problem != logged {
                match &problem {
                    Some(problem) => tracing::warn!("{problem}"),
                    None => tracing::info!("there is room to store records again"),
                }
                logged = problem;
                self.changed.notify();
            }
            let change = select(self.storage.changed().next(), self.changed.next());
            // A server's disk is checked even while all is well, since other programs can fill it.
            if logged.is_none() && self.disk_room().is_none() {
                change.await;
            } else if self.runtime.timeout(DISK_CHECK_INTERVAL, change).await.is_none() && self.storage.is_full() {
                // A failure only shows that the disk is still full.
                _ = self.storage.probe_for_room().await;
            }
        }
    }
}

/// Returns whether a pin is in force, or `None` if the record is no pin.
fn is_held_pin(record: &StoredRecord) -> Option<bool> {
    if let MessageBody::Pin(pin) = &record.message()?.body { Some(pin.held) } else { None }
}
