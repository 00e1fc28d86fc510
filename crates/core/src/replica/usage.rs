//! How much a server stores, whether it has room for more, and whether it may lack what it should hold. A client keeps no
//! count, and pays nothing for one.

use std::{
    cell::{Cell, RefCell},
    rc::Rc,
    time::Duration,
};

use serde::{Deserialize, Serialize};

use super::{Batch, Change, Commit, Replica, Storage, Table, Version, View};
use crate::{
    Code, Error, Result,
    hashing::HashSet,
    notice::Body,
    ports::{Backoff, Serving, Timestamp},
    record::{EntryId, Signed},
};

const KEY: &str = "usage";
/// What the note of a withdrawn entry counts for against the quota.
const WITHDRAWN_BYTES: u64 = 64;
/// Taking back a pin frees its content, so the record may be this much larger than the pin's.
const UNPIN_SLACK_BYTES: u64 = 64;
/// No more of a gap counts than this, and it is remembered for as long.
const LONGEST_GAP: Duration = Duration::from_secs(30 * 24 * 3600);
const LONGEST_PROBE_PAUSE: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
struct Account {
    /// With retractions.
    records: u64,
    /// Of their JSON.
    bytes: u64,
    /// False until it has compared what it holds with the other servers, and again once it has turned an entry away.
    #[serde(default)]
    complete: bool,
    /// The size of an entry that it has turned away since it was last complete.
    refused: Option<u64>,
    /// When it last stored or deleted a record.
    #[serde(default)]
    written_at: Timestamp,
    /// The longest of the recent gaps.
    #[serde(default)]
    gap: Gap,
}

/// The time from the last write that a server found in its store to its start. If the store is an old copy, all that was
/// written in this time is lost.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
struct Gap {
    from: Timestamp,
    to: Timestamp,
}

impl Gap {
    fn length(self, founded_at: Timestamp, now: Timestamp) -> Duration {
        if self.to.distance(now) > LONGEST_GAP {
            return Duration::ZERO;
        }
        self.from.max(founded_at).until(self.to).min(LONGEST_GAP)
    }
}

#[derive(Default)]
pub struct Usage {
    account: Cell<Option<Account>>,
    stored: Cell<Option<Account>>,
    quota: Option<u64>,
    /// The entries that were deleted for a retraction which did not fit. They are not taken again.
    withdrawn: RefCell<HashSet<EntryId>>,
}

impl Usage {
    pub(super) async fn load(
        storage: &Storage,
        serving: &Serving,
        founded_at: Timestamp,
        now: Timestamp,
    ) -> Result<Self> {
        let stored: Option<Account> = storage.get_json(Table::Meta, KEY).await?;
        // An account from when this home last served goes with the next write.
        if !serving.listens() {
            return Ok(Self { stored: Cell::new(stored), ..Self::default() });
        }
        let mut account = stored.unwrap_or_default();
        if stored.is_none() {
            let count = |(_, row): (_, Vec<u8>)| Signed::from_stored(&row).map(|signed| account.add(&signed));
            storage.for_each(Table::Entry, 512, count).await?;
        }
        // One that only relays misses what is written meanwhile.
        account.complete &= serving.max_storage != Some(0);
        let gap = Gap { from: account.written_at, to: now };
        if gap.length(founded_at, now) > account.gap.length(founded_at, now) {
            account.gap = gap;
        }

        let mut withdrawn = HashSet::default();
        let read = |(id, _): (Vec<u8>, Vec<u8>)| {
            withdrawn.insert(EntryId(id.try_into().map_err(|_| Error::damaged("a withdrawn entry has a bad id"))?));
            Ok(())
        };
        storage.for_each(Table::Withdrawn, 4096, read).await?;
        Ok(Self {
            account: Cell::new(Some(account)),
            stored: Cell::new(stored),
            quota: serving.max_storage,
            withdrawn: RefCell::new(withdrawn),
        })
    }

    pub fn records(&self) -> u64 {
        self.account().records
    }

    pub fn quota(&self) -> Option<u64> {
        self.quota
    }

    /// Whether its lack of an entry shows that there is none.
    pub fn is_complete(&self) -> bool {
        self.account().complete
    }

    pub fn has_overflowed(&self) -> bool {
        self.account().refused.is_some()
    }

    pub(super) fn is_saved(&self) -> bool {
        self.account.get() == self.stored.get()
    }

    pub(super) fn is_withdrawn(&self, id: &EntryId) -> bool {
        self.withdrawn.borrow().contains(id)
    }

    /// Counts one more version into `used`. Past the quota, only what frees space is let in, and the tallies of a case of
    /// quarantine, which may be the way to stop whoever has filled the server.
    pub(super) fn make_room(&self, used: &mut u64, version: &Version, replaced: Option<&Version>) -> Result<()> {
        let size = |version: &Version| version.signed.text().len() as u64;
        let growth = size(version).saturating_sub(replaced.map_or(0, size));
        let unpins = replaced.and_then(is_held_pin) == Some(true) && is_held_pin(version) == Some(false);
        let is_case = version.remark().and_then(|remark| remark.as_tally()?.motion.case).is_some();
        let is_exempt = growth == 0 || unpins && growth <= UNPIN_SLACK_BYTES || is_case;
        if let Some(quota) = self.quota.filter(|quota| !is_exempt && *used + growth > *quota) {
            self.amend(false, self.account().refused.max(Some(growth)));
            return Err(quota_reached(quota));
        }
        *used += growth;
        Ok(())
    }

    pub(super) fn stage_withdrawn(&self, ids: Vec<EntryId>, batch: &mut Batch) -> Commit<'_> {
        for id in &ids {
            batch.put(Table::Withdrawn, id.0, Vec::new());
        }
        Box::new(move || self.withdrawn.borrow_mut().extend(ids))
    }

    pub(super) fn stage(&self, changes: &[Change], now: Timestamp, batch: &mut Batch) -> Result<Commit<'_>> {
        // A retraction that is stored keeps its lesson out by itself.
        let is_retracted = |change: &&Change| change.after.as_ref().is_some_and(|version| version.is_retraction());
        let retracted = changes.iter().filter(is_retracted).map(|change| change.id);
        let retracted: Vec<EntryId> = retracted.filter(|id| self.is_withdrawn(id)).collect();
        for id in &retracted {
            batch.delete(Table::Withdrawn, id.0);
        }

        let mut account = self.account.get();
        if let Some(account) = account.as_mut().filter(|_| !changes.is_empty()) {
            account.written_at = now;
            changes.iter().flat_map(|change| &change.after).for_each(|version| account.add(&version.signed));
            changes.iter().flat_map(|change| &change.before).for_each(|version| account.remove(&version.signed));
        }
        match account {
            _ if account == self.stored.get() => {}
            Some(account) => batch.put_json(Table::Meta, KEY, &account)?,
            None => batch.delete(Table::Meta, KEY),
        }
        Ok(Box::new(move || {
            self.account.set(account);
            self.stored.set(account);
            for id in &retracted {
                self.withdrawn.borrow_mut().remove(id);
            }
        }))
    }

    fn account(&self) -> Account {
        self.account.get().unwrap_or_default()
    }

    fn amend(&self, complete: bool, refused: Option<u64>) {
        self.account.update(|account| account.map(|account| Account { complete, refused, ..account }));
    }
}

impl Replica {
    /// What the quota bounds: the records' JSON, and the index and the docket, which are in memory.
    pub fn bytes_used(&self) -> u64 {
        self.usage.account().bytes
            + self.usage.withdrawn.borrow().len() as u64 * WITHDRAWN_BYTES
            + self.docket.bytes() as u64
            + self.views.iter().map(|view| view.bytes() as u64).sum::<u64>()
    }

    /// Whether what it has turned away would fit now.
    pub(super) fn has_room(&self) -> bool {
        let refusal = self.usage.account().refused.zip(self.usage.quota);
        refusal.is_none_or(|(size, quota)| self.bytes_used() + size <= quota)
    }

    /// Why this node cannot store more, if it cannot: its disk is full, or it has reached its quota.
    #[allow(dead_code, reason = "health and doctor are about to report it")]
    pub fn storage_problem(&self) -> Option<Error> {
        if self.storage.is_full() {
            let cause = "the disk is full or refuses writes, so nothing more can be stored; free some space";
            return Some(Code::StorageFull.error(cause));
        }
        // A quota of nothing is that of a server that only relays.
        let quota = self.usage.quota.filter(|quota| *quota > 0)?;
        (!self.has_room() || self.bytes_used() >= quota).then(|| quota_reached(quota))
    }

    /// Logs when the disk fills up, and then tries it until it has room again, since no other write may come to show that.
    pub async fn run_disk_watch(self: Rc<Self>) {
        loop {
            self.storage.room_changed.until(|| self.storage.is_full()).await;
            tracing::warn!("the disk is full or refuses writes, so nothing more can be stored; free some space");
            self.changed.notify();
            let mut backoff = Backoff::default();
            while self.storage.is_full() {
                let pause = backoff.next(LONGEST_PROBE_PAUSE, &self.runtime);
                let room = self.storage.room_changed.until(|| !self.storage.is_full());
                if self.runtime.timeout(pause, room).await.is_none() {
                    // A failure only shows that the disk is still full.
                    _ = self.storage.probe().await;
                }
            }
            tracing::info!("the disk has room again");
            self.changed.notify();
        }
    }

    /// For how long this server may have taken writes of which its store knows nothing.
    pub(super) fn unrecorded_time(&self) -> Duration {
        self.usage.account().gap.length(self.founded_at(), self.runtime.now())
    }

    pub(super) async fn note_complete(&self) -> Result<()> {
        let _turn = self.turn.lock().await;
        if self.has_room() {
            self.usage.amend(true, None);
        }
        self.apply(&[]).await
    }
}

/// Whether a pin is in force, or `None` if the version is no pin.
fn is_held_pin(version: &Version) -> Option<bool> {
    if let Body::Pin(pin) = &version.notice()?.body { Some(pin.held) } else { None }
}

fn quota_reached(quota: u64) -> Error {
    Code::StorageFull
        .error(format!("the server has reached its storage quota of {quota} bytes; raise the quota, or add a server"))
}

impl Account {
    fn add(&mut self, record: &Signed) {
        (self.records, self.bytes) = (self.records + 1, self.bytes + record.text().len() as u64);
    }

    fn remove(&mut self, record: &Signed) {
        (self.records, self.bytes) =
            (self.records.saturating_sub(1), self.bytes.saturating_sub(record.text().len() as u64));
    }
}
