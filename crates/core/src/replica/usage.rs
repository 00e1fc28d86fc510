//! How much a server stores, whether it has room for more, and whether it may lack what it should hold. A client keeps no
//! count, and pays nothing for one.

use std::{
    cell::{Cell, RefCell},
    rc::Rc,
    time::Duration,
};

use nocturne_protocol::{
    Code, Error, Result,
    hashing::HashSet,
    notice::Body,
    ports::{Serving, Timestamp},
    record::{EntryId, Signed},
};
use serde::{Deserialize, Serialize};

use super::{Batch, Change, Commit, Replica, Storage, Table, Version, View};

const KEY: &str = "usage";
/// What the note of a withdrawn entry counts for against the quota.
const WITHDRAWN_BYTES: u64 = 64;
/// Taking back a pin frees its content, so the record may be this much larger than the pin's.
const UNPIN_SLACK_BYTES: u64 = 64;
/// How much of the disk's reserve the retraction of one entry may take. It is enough for the longest reason.
const RESERVE_SHARE_BYTES: u64 = 16 * 1024;
/// No more of a gap counts than this, and it is remembered for as long.
const LONGEST_GAP: Duration = Duration::from_secs(30 * 24 * 3600);
const DISK_CHECK_INTERVAL: Duration = Duration::from_secs(5);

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

/// What a server stores and what its disk allows, while one batch is admitted.
pub(super) struct Room {
    used: u64,
    disk_quota: Option<u64>,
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
            // A new gap is not worth a write of its own, since the next start would find it again.
            stored: Cell::new(stored.map(|stored| Account { gap: account.gap, ..stored })),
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

    /// Counts one more version into the room. Past the quota, only what frees space is let in, and the tallies of a case of
    /// quarantine, which may be the way to stop whoever has filled the server.
    pub(super) fn make_room(&self, room: &mut Room, version: &Version, replaced: Option<&Version>) -> Result<()> {
        let size = |version: &Version| version.signed.text().len() as u64;
        let growth = size(version).saturating_sub(replaced.map_or(0, size));
        let unpins = replaced.and_then(is_held_pin) == Some(true) && is_held_pin(version) == Some(false);
        let is_case = version.remark().and_then(|remark| remark.as_tally()?.motion.case).is_some();
        let is_exempt = growth == 0 || unpins && growth <= UNPIN_SLACK_BYTES || is_case;
        let retracts = version.is_retraction() && replaced.is_some_and(|replaced| !replaced.is_retraction());
        let may_use_reserve = retracts && growth <= RESERVE_SHARE_BYTES;

        let is_passed = |quota: &u64| !is_exempt && room.used + growth > *quota;
        let refusal = match self.quota.filter(is_passed) {
            Some(quota) => Some(quota_reached(quota)),
            None => room.disk_quota.filter(|quota| is_passed(quota) && !may_use_reserve).map(|_| disk_nearly_full()),
        };
        if let Some(refusal) = refusal {
            self.amend(false, self.account().refused.max(Some(growth)));
            return Err(refusal);
        }
        room.used += growth;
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
            + self.views.borrow().iter().map(|view| view.bytes() as u64).sum::<u64>()
    }

    pub(super) fn room(&self) -> Room {
        let used = self.bytes_used();
        Room { used, disk_quota: self.disk_room().map(|room| used.saturating_add(room)) }
    }

    /// How many more bytes a server's disk takes before the part that is kept for retractions and revocations.
    fn disk_room(&self) -> Option<u64> {
        self.usage.account.get()?;
        Some(self.storage.disk()?.room())
    }

    /// The most that a server stores: its configured quota, or what its disk has room for if that is less.
    pub fn quota(&self) -> Option<u64> {
        self.usage.quota.into_iter().chain(self.room().disk_quota).min()
    }

    /// Whether what it has turned away would fit now.
    pub(super) fn has_room(&self) -> bool {
        let fits = |size: u64| self.quota().is_none_or(|quota| self.bytes_used() + size <= quota);
        self.usage.account().refused.is_none_or(fits)
    }

    /// Why this node cannot store more, if it cannot: its disk is full or nearly so, or it has reached its quota.
    pub fn storage_problem(&self) -> Option<Error> {
        if self.storage.is_full() {
            let cause = "the disk is full or refuses writes, so nothing more can be stored; free some space";
            return Some(Code::StorageFull.error(cause));
        }
        // A quota of nothing is that of a server that only relays.
        if self.usage.quota == Some(0) {
            return None;
        }
        let room = self.room();
        let needed = room.used + self.usage.account().refused.unwrap_or(1);
        if let Some(quota) = self.usage.quota.filter(|quota| needed > *quota) {
            return Some(quota_reached(quota));
        }
        room.disk_quota.is_some_and(|quota| needed > quota).then(disk_nearly_full)
    }

    /// Logs when this node runs out of room and when it has some again. A full disk is tried with writes of its own, since
    /// no other may come to show that space was freed.
    pub async fn run_disk_watch(self: Rc<Self>) {
        let mut logged = None;
        loop {
            let room_changed = self.storage.changed().next();
            let problem = self.storage_problem();
            if problem != logged {
                match &problem {
                    Some(problem) => tracing::warn!("{problem}"),
                    None => tracing::info!("there is room to store records again"),
                }
                logged = problem;
                self.changed.notify();
            }
            // Other programs can fill a server's disk too.
            if logged.is_none() && self.disk_room().is_none() {
                room_changed.await;
            } else if self.runtime.timeout(DISK_CHECK_INTERVAL, room_changed).await.is_none() && self.storage.is_full()
            {
                // A failure only shows that the disk is still full.
                _ = self.storage.probe_for_room().await;
            }
        }
    }

    /// For how long this server may have taken writes of which its store knows nothing.
    pub(super) fn unrecorded_time(&self) -> Duration {
        self.usage.account().gap.length(self.founded_at(), self.runtime.now())
    }

    pub(super) async fn note_complete(&self) -> Result<()> {
        let _turn = self.storage.lock().await;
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

fn disk_nearly_full() -> Error {
    Code::StorageFull.error(
        "the server's disk is nearly full, and the rest is kept for retractions and revocations; free some space, or add a server",
    )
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
