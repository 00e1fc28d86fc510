//! Sends this node's shared records to their holders: at once for a caller who waits, and again from the outbox until a
//! holder has them.

use std::{
    cell::{Cell, RefCell},
    rc::Rc,
    time::Duration,
};

use futures::future::join_all;
use nocturne_protocol::{
    Code, Error, Result,
    hashing::{HashMap, HashSet},
    order::sorted_by_key,
    ports::{Backoff, PeerId, Signal, Timestamp},
    record::{EntryId, Visibility},
};

use super::{
    clock_watch::ClockWatch,
    deposit::{Deposit, DepositMessages},
};
use crate::{
    peers::PeerParts,
    replica::{MessageBudget, PlacementKey, RateClass, ReplicaParts, StoredRecord, is_ahead},
};

/// A caller is answered once this many holders have its records, or all that there are, or after [`DELIVERY_TIMEOUT`].
const QUORUM: u32 = 3;
const DELIVERY_TIMEOUT: Duration = Duration::from_secs(3);
const MAX_RETRY_PAUSE: Duration = Duration::from_secs(30);
/// How long the outbox rows of delivered records wait for another write that they can be deleted with.
const CLEANUP_DELAY: Duration = Duration::from_secs(1);
/// How far the clock that dated a revocation may be ahead of this one.
const CLOCK_MARGIN: Duration = Duration::from_secs(3600);
const SENT_AT_ONCE: usize = 256;
const REQUEUED_AT_ONCE: usize = 512;

/// One record on its way to its holders.
struct Delivery {
    record: Rc<StoredRecord>,
    /// How many holders have confirmed it.
    copies: Cell<u32>,
}

/// Records that are sent together. The task that sends them shares this with the caller that waits.
struct DeliveryBatch {
    deliveries: Vec<Delivery>,
    /// The holders that have yet to answer, or `None` until it is known who they are.
    awaited: RefCell<Option<Vec<PeerId>>>,
}

impl DeliveryBatch {
    fn new(records: Vec<Rc<StoredRecord>>, copies: u32) -> Self {
        let deliveries = records.into_iter().map(|record| Delivery { record, copies: Cell::new(copies) }).collect();
        Self { deliveries, awaited: RefCell::default() }
    }

    fn all_have_copies(&self, count: u32) -> bool {
        self.deliveries.iter().all(|delivery| delivery.copies.get() >= count)
    }

    fn by_holder(&self, holders_of: &dyn Fn(&StoredRecord) -> Vec<PeerId>) -> HashMap<PeerId, Vec<&Delivery>> {
        let mut by_holder = HashMap::<_, Vec<_>>::default();
        for delivery in &self.deliveries {
            for holder in holders_of(&delivery.record) {
                by_holder.entry(holder).or_default().push(delivery);
            }
        }
        by_holder
    }
}

pub struct Replicator {
    local: Rc<ReplicaParts>,
    peers: Rc<PeerParts>,
    clock_watch: Rc<ClockWatch>,
    /// Whether the outbox may have records that nothing is sending.
    needs_retry: Cell<bool>,
    batches_in_flight: Cell<usize>,
    last_refusal: RefCell<Option<Error>>,
    /// Fires when a batch makes progress, and when one of the fields above changes.
    progress: Signal,
}

impl Replicator {
    pub(super) fn new(local: &Rc<ReplicaParts>, peers: &Rc<PeerParts>, clock_watch: Rc<ClockWatch>) -> Self {
        Self {
            local: local.clone(),
            peers: peers.clone(),
            clock_watch,
            needs_retry: Cell::new(true),
            batches_in_flight: Cell::new(0),
            last_refusal: RefCell::default(),
            progress: Signal::default(),
        }
    }

    /// Sends those of the records that are shared, and returns how many holders have each of those. Sending goes on
    /// after the answer.
    pub async fn deliver(self: &Rc<Self>, mut records: Vec<Rc<StoredRecord>>) -> Vec<u32> {
        records.retain(|record| record.visibility() != Visibility::Private);
        if records.is_empty() {
            return Vec::new();
        }
        let batch = self.start_batch(self.with_dates_corrected(records).await);
        self.wait_briefly(&batch).await;
        // A server's own copy counts beside others. Alone it does not, unless no other server exists to be waited for.
        let has_own_copy = self.peers.links.holds_everything() && !self.peers.links.is_only_holder();
        let copies = batch.deliveries.iter().map(|delivery| delivery.copies.get());
        copies.map(|copies| if has_own_copy && copies > 0 { copies + 1 } else { copies }).collect()
    }

    /// Returns the records, or in their place those that have been signed again because a wrong clock had dated them.
    async fn with_dates_corrected(&self, records: Vec<Rc<StoredRecord>>) -> Vec<Rc<StoredRecord>> {
        let now = self.local.runtime.now();
        if !self.clock_watch.has_doubtful_dates() && !records.iter().any(|record| is_ahead(record.signed_at(), now)) {
            return records;
        }
        let correction = async {
            self.peers.connectivity.ready().await;
            self.clock_watch.correct_dates().await;
        };
        self.local.runtime.timeout(DELIVERY_TIMEOUT, correction).await;
        let ids: Vec<EntryId> = records.iter().map(|record| record.id()).collect();
        let Ok(stored) = self.local.replica.records(&ids).await else { return records };
        records.into_iter().zip(stored).map(|(record, stored)| stored.unwrap_or(record)).collect()
    }

    /// Starts a task that sends the records to their holders.
    fn start_batch(self: &Rc<Self>, records: Vec<Rc<StoredRecord>>) -> Rc<DeliveryBatch> {
        let batch = Rc::new(DeliveryBatch::new(records, u32::from(self.peers.links.is_only_holder())));
        self.local.runtime.spawn(self.clone().send_batch(batch.clone()));
        batch
    }

    /// Resolves once each record has its quorum, or no holder that answers is left to wait for.
    async fn wait_for(&self, batch: &DeliveryBatch) {
        let can_go_without = |holder: &PeerId| batch.all_have_copies(1) && self.peers.links.is_overdue(holder);
        let is_done = || {
            batch.all_have_copies(QUORUM)
                || batch.awaited.borrow().as_ref().is_some_and(|holders| holders.iter().all(can_go_without))
        };
        Signal::until_any(&[&self.progress, self.peers.links.changed()], is_done).await;
    }

    /// Waits for the batch up to [`DELIVERY_TIMEOUT`], and reports the holders that have not answered by then.
    async fn wait_briefly(&self, batch: &DeliveryBatch) {
        if self.local.runtime.timeout(DELIVERY_TIMEOUT, self.wait_for(batch)).await.is_none() {
            for holder in batch.awaited.borrow().iter().flatten() {
                self.peers.rpc.note_timeout(*holder);
            }
        }
    }

    async fn send_batch(self: Rc<Self>, batch: Rc<DeliveryBatch>) {
        self.peers.connectivity.ready().await;
        self.batches_in_flight.update(|count| count + 1);
        // If this node is the only holder, its own copy is all that a record needs.
        for delivery in batch.deliveries.iter().filter(|delivery| delivery.copies.get() > 0) {
            self.local.outbox.mark_delivered(&delivery.record);
        }
        let by_holder = self.route(&batch).await;
        batch.awaited.replace(Some(by_holder.keys().copied().collect()));
        let send = async |(holder, deliveries): (&PeerId, &Vec<&Delivery>)| {
            self.send_to(*holder, deliveries).await;
            if let Some(awaited) = batch.awaited.borrow_mut().as_mut() {
                awaited.retain(|other| other != holder);
            }
            self.progress.notify();
        };
        join_all(by_holder.iter().map(send)).await;
        if !batch.all_have_copies(1) {
            self.needs_retry.set(true);
        }
        self.batches_in_flight.update(|count| count - 1);
        self.progress.notify();
    }

    /// Links the holders of the batch's records, and returns which records go to each.
    async fn route<'a>(&self, batch: &'a DeliveryBatch) -> HashMap<PeerId, Vec<&'a Delivery>> {
        if self.peers.links.is_small_mesh() {
            let holders = self.peers.links.holders();
            return batch.by_holder(&|_| holders.clone());
        }
        let keys: HashSet<PlacementKey> =
            batch.deliveries.iter().flat_map(|delivery| PlacementKey::all_of(&delivery.record)).collect();
        let placement =
            self.peers.holders.link_chosen(&|placement| placement.holders_of_all(keys.iter().copied())).await;
        batch.by_holder(&|record| {
            if record.is_held_by_all() {
                self.peers.links.holders()
            } else {
                self.peers.links.only_linked(placement.holders_of_all(PlacementKey::all_of(record)))
            }
        })
    }

    /// Sends each record to the servers that `servers_for` names, and returns how many of them have it.
    pub async fn deposit(
        &self,
        records: &[Rc<StoredRecord>],
        servers_for: impl Fn(&StoredRecord) -> Vec<PeerId>,
    ) -> Vec<u32> {
        let batch = DeliveryBatch::new(records.to_vec(), 0);
        join_all(batch.by_holder(&servers_for).iter().map(|(holder, deliveries)| self.send_to(*holder, deliveries)))
            .await;
        batch.deliveries.iter().map(|delivery| delivery.copies.get()).collect()
    }

    async fn send_to(&self, holder: PeerId, deliveries: &[&Delivery]) {
        let (messages, others): (Vec<_>, Vec<_>) =
            deliveries.iter().partition(|delivery| delivery.record.message().is_some());
        self.send_in_pages(holder, RateClass::Write, &others).await;
        self.send_in_pages(holder, RateClass::Message, &messages).await;
    }

    async fn send_in_pages(&self, holder: PeerId, class: RateClass, mut deliveries: &[&Delivery]) {
        let ReplicaParts { outbox, trust, .. } = &*self.local;
        // While the rate limit lasts nothing is sent, so that the refusal which explains it stays the last one.
        if self.peers.links.check_rate_limit(class).is_err() && self.last_refusal.borrow().is_some() {
            return;
        }
        let per_minute = trust.ledger().map_or(0, |ledger| class.per_minute(ledger.roster.policy()));
        while !deliveries.is_empty() {
            let next = deliveries.iter().take(per_minute.max(1) as usize);
            let records = MessageBudget::page(next.map(|delivery| &delivery.record.signed));
            let (sent, rest) = deliveries.split_at(records.len());
            let reply = match class {
                RateClass::Message => self.peers.rpc.call(holder, &DepositMessages(Deposit { records })).await,
                _ => self.peers.rpc.call(holder, &Deposit { records }).await,
            };
            let refusals = match reply {
                Ok(refusals) => refusals,
                Err(error) => return self.note_refusal(holder, class, error),
            };
            for (delivery, refusal) in sent.iter().zip(refusals) {
                match refusal {
                    None => {
                        delivery.copies.update(|copies| copies + 1);
                        outbox.mark_delivered(&delivery.record);
                    }
                    Some(_) if self.has_surely_expired(&delivery.record) => outbox.mark_delivered(&delivery.record),
                    Some(error) => self.note_refusal(holder, class, error),
                }
            }
            self.progress.notify();
            deliveries = rest;
        }
    }

    /// Whether the record has expired by this node's clock and by the servers', so that nobody needs it any more.
    fn has_surely_expired(&self, record: &StoredRecord) -> bool {
        !self.clock_watch.has_doubtful_dates()
            && record.has_expired(self.local.runtime.now().min(self.peers.links.mesh_time()))
    }

    fn note_refusal(&self, holder: PeerId, class: RateClass, error: Error) {
        self.peers.links.note_rate_limit(&holder, class, &error);
        let error = error.code.error(format!("a server did not take them: {error}"));
        let earlier = self.last_refusal.replace(Some(error.clone()));
        if earlier.is_none_or(|earlier| earlier.code != error.code) {
            tracing::warn!(%holder, "{error}");
        }
    }

    /// Returns the size of the outbox as users see it: the records and the changes to trust that wait for a server.
    pub fn queued_count(&self) -> usize {
        self.local.outbox.count() + self.local.trust.queued_grant_count()
    }

    /// Returns why records are still waiting, as far as is known.
    pub fn problem(&self) -> Option<Error> {
        match self.peers.connectivity.problem() {
            None if self.local.outbox.count() > 0 => self.last_refusal.borrow().clone(),
            problem => problem,
        }
    }

    /// Waits until nothing is queued any more, and fails with the cause if that takes longer than `limit`.
    pub async fn flush(&self, limit: Duration) -> Result<()> {
        let ReplicaParts { outbox, runtime, trust, .. } = &*self.local;
        let emptied = async {
            self.peers.connectivity.ready().await;
            Signal::until_any(&[outbox.changed(), trust.changed()], || self.queued_count() == 0).await;
        };
        if self.queued_count() == 0 || runtime.timeout(limit, emptied).await.is_some() {
            return Ok(());
        }
        let cause = self.problem().map(|problem| format!(" ({problem})")).unwrap_or_default();
        let waiting = self.queued_count();
        Err(Code::Timeout
            .error(format!("the outbox still holds {waiting}{cause}; they are kept, and sent when possible")))
    }

    /// Resolves once nothing is being sent.
    pub async fn idle(&self) {
        self.progress.until(|| self.batches_in_flight.get() == 0).await;
    }

    /// Sends the outbox whenever it may have records that nothing else is sending, with growing pauses while that
    /// fails.
    pub(super) async fn run_outbox(self: Rc<Self>) {
        let ReplicaParts { outbox, runtime, .. } = &*self.local;
        let is_due = || (self.needs_retry.get() || outbox.is_send_requested()) && self.peers.links.has_holder();
        let mut backoff = Backoff::default();
        loop {
            Signal::until_any(&[&self.progress, outbox.changed(), self.peers.links.changed()], is_due).await;
            self.clock_watch.correct_dates().await;
            self.needs_retry.set(false);
            outbox.clear_send_request();
            if let Err(error) = self.send_outbox().await {
                self.last_refusal.replace(Some(error));
                self.needs_retry.set(true);
            }
            if self.needs_retry.get() {
                let pause = backoff.next(MAX_RETRY_PAUSE, runtime);
                runtime.timeout(pause, outbox.changed().until(|| outbox.is_send_requested())).await;
            } else {
                backoff = Backoff::default();
            }
        }
    }

    async fn send_outbox(self: &Rc<Self>) -> Result<()> {
        let is_limited = |class| self.peers.links.check_rate_limit(class).is_err();
        for page in self.local.outbox.ids().chunks(SENT_AT_ONCE) {
            if !self.peers.links.has_holder() || is_limited(RateClass::Write) && is_limited(RateClass::Message) {
                self.needs_retry.set(true);
                break;
            }
            let ids: Vec<_> = page.iter().copied().filter(|id| self.local.outbox.contains(id)).collect();
            let records = self.local.replica.existing_records(&ids).await?;
            let batch = self.start_batch(sorted_by_key(records, |record| record.message().map(|message| message.id)));
            self.wait_briefly(&batch).await;
            self.wait_for(&batch).await;
        }
        Ok(())
    }

    /// Deletes the outbox rows of delivered records, if no other write does so soon.
    pub(super) async fn run_outbox_cleanup(self: Rc<Self>) {
        loop {
            self.local.outbox.changed().until(|| self.local.outbox.has_stale_rows()).await;
            self.local.runtime.sleep(CLEANUP_DELAY).await;
            if let Err(error) = self.local.replica.save_pending().await {
                tracing::debug!("could not tidy the outbox: {error}");
            }
        }
    }

    /// Queues a client's records again when it learns that a server was revoked. That server may have taken records
    /// since its revocation, and can pass them to nobody.
    pub(super) async fn run_requeue_on_revocation(self: Rc<Self>) {
        loop {
            let servers = self.peers.links.other_servers();
            let known_grants = self.local.trust.ledger_length();
            self.local.trust.changed().until(|| self.local.trust.ledger_length() != known_grants).await;
            if !self.peers.links.is_holder()
                && let Some(revoked_at) = self.revoked_at(&servers, known_grants)
            {
                if let Err(error) = self.requeue_since(revoked_at.minus(CLOCK_MARGIN)).await {
                    tracing::warn!("could not queue entries again: {error}");
                }
                self.needs_retry.set(true);
                self.progress.notify();
            }
        }
    }

    /// If one of the servers has lost its place, returns the earliest date among the grants after the first
    /// `known_grants`.
    fn revoked_at(&self, servers: &[PeerId], known_grants: usize) -> Option<Timestamp> {
        let ledger = self.local.trust.ledger()?;
        if servers.iter().all(|server| ledger.roster.active_agent_by_peer(server).is_some()) {
            return None;
        }
        ledger.grants().skip(known_grants).map(|grant| grant.published).filter(|time| time.0 > 0).min()
    }

    async fn requeue_since(&self, since: Timestamp) -> Result<()> {
        let mut pages = self.local.replica.record_pages(&[], REQUEUED_AT_ONCE);
        loop {
            let lock = self.local.storage.lock().await;
            let Some(mut records) = pages.next().await? else { return Ok(()) };
            records.retain(|record| record.author() == self.local.trust.own_agent() && record.signed_at() >= since);
            self.local.outbox.requeue(&lock, records).await?;
        }
    }

    /// Puts stored records into the outbox once more, and has it sent.
    pub(super) async fn requeue(&self, ids: &[EntryId]) -> Result<()> {
        for ids in ids.chunks(REQUEUED_AT_ONCE) {
            let lock = self.local.storage.lock().await;
            self.local.outbox.requeue(&lock, self.local.replica.existing_records(ids).await?).await?;
            self.local.outbox.request_send();
        }
        Ok(())
    }
}
