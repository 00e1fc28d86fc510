//! Takes shared entries to their holders: at once for a caller who waits, and again from the outbox until one has them.

use std::{
    cell::{Cell, RefCell},
    rc::Rc,
    time::Duration,
};

use async_lock::Mutex;
use futures::future::join_all;
use nocturne_protocol::{
    Code, Error, Result,
    hashing::{HashMap, HashSet},
    order::sorted_by_key,
    ports::{Backoff, PeerId},
    record::{EntryId, Visibility},
};

use super::{Budget, Class, Deposit, DepositNotices, Replica, Version, dates::is_ahead};
use crate::peers::{Key, Peers};

/// A caller is answered once this many holders have its entry, or all that there are, or after [`PATIENCE`].
const QUORUM: u32 = 3;
const PATIENCE: Duration = Duration::from_secs(3);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);
const TIDY_AFTER: Duration = Duration::from_secs(1);
const CLOCK_MARGIN: Duration = Duration::from_secs(3600);
const OUTBOX_PAGE: usize = 256;

// RENAME: Replicator
pub struct Courier {
    pub(super) replica: Rc<Replica>,
    pub(super) peers: Rc<Peers>,
    /// Whether the outbox may have entries that nothing is sending.
    due: Cell<bool>,
    /// Ends the pause after a failed delivery, because the outbox has something new.
    hurried: Cell<bool>,
    under_way: Cell<usize>,
    refusal: RefCell<Option<Error>>,
    /// Held while misdated records are signed again.
    pub(super) redating: Mutex<()>,
    pub(super) correcting_dates: Cell<bool>,
}

struct Parcel {
    version: Rc<Version>,
    copies: Cell<u32>,
}

impl Parcel {
    fn new(version: Rc<Version>, copies: u32) -> Self {
        Self { version, copies: Cell::new(copies) }
    }
}

/// A user waits no longer than [`PATIENCE`].
#[derive(PartialEq)]
enum Caller {
    User,
    Outbox,
}

/// The holders that have yet to answer, once it is known who they are.
type Awaited = RefCell<Option<Vec<PeerId>>>;

type Routes<'a> = HashMap<PeerId, Vec<&'a Parcel>>;

fn routes(parcels: &[Parcel], servers: impl Fn(&Version) -> Vec<PeerId>) -> Routes<'_> {
    let mut routes = Routes::default();
    for parcel in parcels {
        for server in servers(&parcel.version) {
            routes.entry(server).or_default().push(parcel);
        }
    }
    routes
}

impl Courier {
    pub fn new(peers: Rc<Peers>) -> Self {
        Self {
            replica: peers.replica.clone(),
            peers,
            due: Cell::new(true),
            hurried: Cell::new(false),
            under_way: Cell::new(0),
            refusal: RefCell::default(),
            redating: Mutex::new(()),
            correcting_dates: Cell::new(false),
        }
    }

    /// Sends those of the versions that are shared, and returns how many holders have each of them. Sending goes on
    /// after the answer.
    pub async fn deliver(self: &Rc<Self>, mut versions: Vec<Rc<Version>>) -> Vec<u32> {
        versions.retain(|version| version.visibility() != Visibility::Private);
        if versions.is_empty() {
            return Vec::new();
        }
        let versions = self.with_dates_corrected(versions).await;
        let parcels = self.dispatch(versions, Caller::User).await;
        // A server's own copy counts beside others. Alone it does not, unless no other server exists to be waited for.
        let own_copy = u32::from(self.peers.holds_everything() && !self.peers.is_only_holder());
        parcels.iter().map(|parcel| parcel.copies.get()).map(|copies| copies + own_copy.min(copies)).collect()
    }

    /// The versions, or in their place those that have been signed again because a wrong clock had dated them.
    async fn with_dates_corrected(self: &Rc<Self>, versions: Vec<Rc<Version>>) -> Vec<Rc<Version>> {
        let now = self.replica.runtime.now();
        if !self.has_doubtful_dates() && !versions.iter().any(|version| is_ahead(version.signed_at(), now)) {
            return versions;
        }
        let correction = async {
            self.peers.ready().await;
            self.correct_dates().await;
        };
        self.replica.runtime.timeout(PATIENCE, correction).await;
        let ids: Vec<EntryId> = versions.iter().map(|version| version.id()).collect();
        let Ok(stored) = self.replica.versions(&ids).await else { return versions };
        versions.into_iter().zip(stored).map(|(version, stored)| stored.unwrap_or(version)).collect()
    }

    /// Puts stored records into the outbox once more.
    pub(super) async fn queue_again(&self, ids: &[EntryId]) -> Result<()> {
        let outcome = self.replica.requeue_ids(ids).await;
        self.send_now();
        outcome
    }

    /// Has the outbox sent without a pause.
    pub(super) fn send_now(&self) {
        self.due.set(true);
        self.hurried.set(true);
        self.replica.changed.notify();
    }

    /// Returns once each version has its quorum, or no holder that answers is left to wait for. Sending goes on.
    async fn dispatch(self: &Rc<Self>, versions: Vec<Rc<Version>>, caller: Caller) -> Rc<[Parcel]> {
        let own_copy = u32::from(self.peers.is_only_holder());
        let parcels: Rc<[Parcel]> = versions.into_iter().map(|version| Parcel::new(version, own_copy)).collect();
        let (courier, sending, awaited) = (self.clone(), parcels.clone(), Rc::new(Awaited::default()));
        let pending = awaited.clone();
        self.replica.runtime.spawn(async move {
            courier.peers.ready().await;
            courier.send(&sending, &pending).await;
        });

        let has_copies = |count| parcels.iter().all(|parcel| parcel.copies.get() >= count);
        let is_overdue = |holder: &PeerId| has_copies(1) && self.peers.is_overdue(holder);
        let is_done = || has_copies(QUORUM) || awaited.borrow().as_ref().is_some_and(|it| it.iter().all(is_overdue));
        if self.replica.runtime.timeout(PATIENCE, self.replica.changed.until(is_done)).await.is_none() {
            awaited.borrow().iter().flatten().for_each(|holder| self.peers.probe(*holder));
            if caller == Caller::Outbox {
                self.replica.changed.until(is_done).await;
            }
        }
        parcels
    }

    /// Sends each version to the servers named for it, and returns how many of them have it.
    pub async fn deposit(&self, versions: &[Rc<Version>], servers: impl Fn(&Version) -> Vec<PeerId>) -> Vec<u32> {
        let parcels: Vec<Parcel> = versions.iter().map(|it| Parcel::new(it.clone(), 0)).collect();
        join_all(routes(&parcels, servers).iter().map(|(holder, parcels)| self.send_to(*holder, parcels))).await;
        parcels.iter().map(|parcel| parcel.copies.get()).collect()
    }

    #[allow(dead_code, reason = "its users are still moving over")]
    pub fn queued_count(&self) -> usize {
        self.replica.queued_count()
    }

    /// Why entries are still waiting, as far as is known.
    pub fn problem(&self) -> Option<Error> {
        self.peers.problem().or_else(|| self.refusal.borrow().clone().filter(|_| self.replica.outbox.count() > 0))
    }

    pub async fn flush(&self, limit: Duration) -> Result<()> {
        let emptied = async {
            self.peers.ready().await;
            self.replica.changed.until(|| self.replica.queued_count() == 0).await;
        };
        if self.replica.queued_count() == 0 || self.replica.runtime.timeout(limit, emptied).await.is_some() {
            return Ok(());
        }
        let cause = self.problem().map(|problem| format!(" ({problem})")).unwrap_or_default();
        let waiting = self.replica.queued_count();
        Err(Code::Timeout
            .error(format!("the outbox still holds {waiting}{cause}; they are kept, and sent when possible")))
    }

    /// Resolves once nothing is being sent.
    pub async fn idle(&self) {
        self.replica.changed.until(|| self.under_way.get() == 0).await;
    }

    pub async fn keep_delivering(self: Rc<Self>) {
        let mut backoff = Backoff::default();
        loop {
            self.replica.changed.until(|| self.due.get() && self.peers.has_holder()).await;
            self.correct_dates().await;
            self.due.set(false);
            self.hurried.set(false);
            if let Err(error) = self.send_outbox().await {
                self.refusal.replace(Some(error));
                self.due.set(true);
            }
            if self.due.get() {
                let pause = backoff.next(LONGEST_PAUSE, &self.replica.runtime);
                self.replica.runtime.timeout(pause, self.replica.changed.until(|| self.hurried.get())).await;
            } else {
                backoff = Backoff::default();
            }
        }
    }

    /// A server that was put out may have taken entries since, and can pass them to nobody.
    pub async fn keep_making_up_for_lost_servers(self: Rc<Self>) {
        let state = || self.replica.ledger().map_or(0, |ledger| ledger.log.len());
        loop {
            let (servers, before) = (self.peers.other_servers(), state());
            self.replica.changed.until(|| state() != before).await;
            let since = self.replica.ledger().and_then(|ledger| {
                let dated = ledger.grants().skip(before).map(|grant| grant.published).filter(|time| time.0 > 0);
                dated.min().filter(|_| servers.iter().any(|server| ledger.roster.peer(server).is_none()))
            });
            if let Some(since) = since.filter(|_| !self.peers.holds()) {
                if let Err(error) = self.replica.requeue(since.minus(CLOCK_MARGIN)).await {
                    tracing::warn!("could not queue entries again: {error}");
                }
                self.due.set(true);
                self.replica.changed.notify();
            }
        }
    }

    pub async fn keep_tidying(self: Rc<Self>) {
        loop {
            self.replica.changed.until(|| !self.replica.outbox.is_tidy()).await;
            self.replica.runtime.sleep(TIDY_AFTER).await;
            if let Err(error) = self.replica.tidy().await {
                tracing::debug!("could not tidy the outbox: {error}");
            }
        }
    }

    async fn send_outbox(self: &Rc<Self>) -> Result<()> {
        let outbox = &self.replica.outbox;
        for page in outbox.ids().chunks(OUTBOX_PAGE) {
            if !self.peers.has_holder()
                || [Class::Write, Class::Message].iter().all(|it| self.peers.check_pace(*it).is_err())
            {
                self.due.set(true);
                break;
            }
            let ids: Vec<_> = page.iter().copied().filter(|id| outbox.contains(id)).collect();
            let versions = self.replica.versions(&ids).await?.into_iter().flatten();
            self.dispatch(sorted_by_key(versions, |it| it.notice().map(|notice| notice.id)), Caller::Outbox).await;
        }
        Ok(())
    }

    async fn send(&self, parcels: &[Parcel], awaited: &Awaited) {
        self.under_way.update(|count| count + 1);
        parcels.iter().filter(|it| it.copies.get() > 0).for_each(|it| self.replica.outbox.settle(&it.version));
        let routes = self.route(parcels).await;
        awaited.replace(Some(routes.keys().copied().collect()));
        let send_to = async |(holder, parcels): (&PeerId, &Vec<&Parcel>)| {
            self.send_to(*holder, parcels).await;
            awaited.borrow_mut().iter_mut().for_each(|holders| holders.retain(|other| other != holder));
            self.replica.changed.notify();
        };
        join_all(routes.iter().map(send_to)).await;
        self.due.update(|due| due || parcels.iter().any(|parcel| parcel.copies.get() == 0));
        self.under_way.update(|count| count - 1);
        self.replica.changed.notify();
    }

    async fn route<'a>(&self, parcels: &'a [Parcel]) -> Routes<'a> {
        if self.peers.is_small_mesh() {
            let holders = self.peers.holders();
            return routes(parcels, |_| holders.clone());
        }
        let keys: HashSet<Key> = parcels.iter().flat_map(|parcel| Key::all_of(&parcel.version)).collect();
        let placement = self.peers.link_chosen(&|placement| placement.holders_of_all(keys.iter().copied())).await;
        routes(parcels, |version| match version.is_for_all() {
            true => self.peers.holders(),
            false => self.peers.linked(placement.holders_of_all(Key::all_of(version))),
        })
    }

    async fn send_to(&self, holder: PeerId, parcels: &[&Parcel]) {
        let (notices, others): (Vec<_>, Vec<_>) = parcels.iter().partition(|it| it.version.notice().is_some());
        self.send_class_to(holder, Class::Write, &others).await;
        self.send_class_to(holder, Class::Message, &notices).await;
    }

    async fn send_class_to(&self, holder: PeerId, class: Class, mut parcels: &[&Parcel]) {
        let most = self.replica.ledger().map_or(0, |ledger| class.limit(ledger.roster.policy()).0 as usize).max(1);
        // The server's own refusal says more than a repeat of it would.
        let is_known_to_wait = self.peers.check_pace(class).is_err() && self.refusal.borrow().is_some();
        while !parcels.is_empty() && !is_known_to_wait {
            let records = Budget::page(parcels.iter().take(most).map(|parcel| &parcel.version.signed));
            let (sent, rest) = parcels.split_at(records.len());
            let reply = match class {
                Class::Message => self.peers.call(holder, &DepositNotices(Deposit { records })).await,
                _ => self.peers.call(holder, &Deposit { records }).await,
            };
            let refusals = match reply {
                Ok(refusals) => refusals,
                Err(error) => return self.note_refusal(holder, class, error),
            };
            for (parcel, refusal) in sent.iter().zip(refusals) {
                match refusal {
                    None => {
                        parcel.copies.update(|copies| copies + 1);
                        self.replica.outbox.settle(&parcel.version);
                    }
                    Some(_) if self.has_surely_expired(&parcel.version) => self.replica.outbox.settle(&parcel.version),
                    Some(error) => self.note_refusal(holder, class, error),
                }
            }
            self.replica.changed.notify();
            parcels = rest;
        }
    }

    /// Whether the record has expired by this node's clock and by the servers', so that nobody needs it any more.
    fn has_surely_expired(&self, version: &Version) -> bool {
        !self.has_doubtful_dates() && version.has_expired(self.replica.runtime.now().min(self.peers.mesh_time()))
    }

    fn note_refusal(&self, holder: PeerId, class: Class, error: Error) {
        self.peers.heed(&holder, class, &error);
        let error = error.code.error(format!("a server did not take them: {error}"));
        if self.refusal.replace(Some(error.clone())).is_none_or(|earlier| earlier.code != error.code) {
            tracing::warn!(%holder, "{error}");
        }
    }
}
