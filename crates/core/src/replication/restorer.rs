//! On each new link, a client makes sure that the holder has all that the client has signed. A server that was put back
//! from an old copy gets its lessons, retractions, messages and review records back this way. Grants are evened out
//! earlier, in the handshake.
//!
//! The client asks for the server's summary, and compares the records themselves only if that differs from its own. It
//! then sends what the server lacks and fetches what it lacks itself.

use std::{
    cell::{Cell, RefCell},
    rc::Rc,
    time::Duration,
};

use nocturne_protocol::{
    Code, Error, Result,
    live_message::MessageBody,
    order::sorted_by_key,
    ports::{Backoff, PeerId, Signal, Standing, Timestamp},
    record::{EntryId, Hash, Hex, PublicKey},
};
use serde::{Deserialize, Serialize};

use super::{
    deposit::{Deposit, Restore},
    inventory::Inventory,
    reconciler::{Reconciler, SyncScope},
    replicator::Replicator,
};
use crate::{
    peers::{Link, PeerParts, Rpc},
    replica::{Batch, MessageBudget, Rate, RateClass, ReplicaParts, StoredRecord, Summary, Table},
};

/// A comparison that has sent something is followed by one that shows what difference remains.
const MAX_COMPARISONS: usize = 2;
/// How long a comparison waits for writes that are on their way, which would look like losses.
const DELIVERY_TIMEOUT: Duration = Duration::from_secs(1);
/// A difference that no comparison could remove is examined again after this time.
const REEXAMINE_AFTER: Duration = Duration::from_secs(24 * 3600);
const MAX_RETRY_PAUSE: Duration = Duration::from_secs(600);
const READ_AT_ONCE: usize = 256;

/// Asks for the summary of the records that a key has signed. The key must be the sender's, or its operator's.
#[derive(Serialize, Deserialize)]
pub struct Summarize {
    pub key: PublicKey,
}

impl Rpc for Summarize {
    const OP: &str = "summarize";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerRequest(RateClass::Transfer);
    type Reply = Hex<16>;
}

/// A difference between two summaries that is no loss. It comes from records that have expired and that only one side
/// has deleted, or that the server does not have to hold. A write that reaches both sides leaves it as it is.
#[derive(Serialize, Deserialize)]
struct ExplainedDifference {
    difference: Hex<16>,
    examined_at: Timestamp,
}

#[derive(Clone, Copy, PartialEq)]
enum Progress {
    /// The server has not given its summary yet.
    Asking,
    /// The summaries differ, and the records are being compared or sent.
    Restoring,
    /// The last try failed, and another follows.
    Failed,
    Done,
}

/// The check of this node's records on one link to a holder.
struct LinkCheck {
    server: PeerId,
    link: Rc<Link>,
    progress: Cell<Progress>,
}

/// The refusals of a server that a later try can overcome.
#[derive(Default)]
struct TemporaryRefusals {
    /// The server has no room, or wants the sender to wait.
    over_limit: Option<Error>,
    /// The records that were refused so, or were not sent for that reason.
    unsent: Vec<EntryId>,
    /// By the server's clock a record is dated ahead, or has expired.
    wrong_date: Option<Error>,
}

impl TemporaryRefusals {
    fn note(&mut self, id: EntryId, error: Error) {
        match error.code {
            Code::StorageFull | Code::RateLimited => {
                self.unsent.push(id);
                self.over_limit = Some(error);
            }
            // A record that this node has admitted is well formed, so only its date can be invalid at the server.
            Code::InvalidRequest => self.wrong_date = Some(error),
            _ => tracing::debug!(%id, "a server did not take a record back: {error}"),
        }
    }
}

pub struct Restorer {
    local: Rc<ReplicaParts>,
    peers: Rc<PeerParts>,
    replicator: Rc<Replicator>,
    inventory: Rc<Inventory>,
    reconciler: Rc<Reconciler>,
    checks: RefCell<Vec<Rc<LinkCheck>>>,
    has_restored_pins: Cell<bool>,
    /// Fires when a check makes progress.
    progressed: Signal,
}

impl Restorer {
    pub(super) fn new(
        local: &Rc<ReplicaParts>,
        peers: &Rc<PeerParts>,
        replicator: Rc<Replicator>,
        inventory: Rc<Inventory>,
        reconciler: Rc<Reconciler>,
    ) -> Self {
        Self {
            local: local.clone(),
            peers: peers.clone(),
            replicator,
            inventory,
            reconciler,
            checks: RefCell::default(),
            has_restored_pins: Cell::new(false),
            progressed: Signal::default(),
        }
    }

    /// Resolves once each linked holder has said whether it has all that this node signed.
    pub async fn summaries_compared(&self) {
        self.until_progress(&|progress| !progress.contains(&Progress::Asking)).await;
    }

    /// Resolves once no linked holder is being given records that it may have lost.
    pub async fn idle(&self) {
        self.until_progress(&|progress| !progress.contains(&Progress::Restoring)).await;
    }

    /// Whether a holder has been given pins again since this node started, and so may still have to fetch their
    /// content.
    pub fn has_restored_pins(&self) -> bool {
        self.has_restored_pins.get()
    }

    /// Waits until a holder has all that this node signed, unless none is in reach.
    pub async fn flush(&self, limit: Duration) -> Result<()> {
        if self.own_keys().is_empty() {
            return Ok(());
        }
        let is_done = |progress: &[Progress]| {
            progress.is_empty() || progress.contains(&Progress::Done) && !progress.contains(&Progress::Restoring)
        };
        let done = async {
            self.peers.connectivity.ready().await;
            self.until_progress(&is_done).await;
        };
        self.local.runtime.timeout(limit, done).await.ok_or_else(|| {
            Code::Timeout
                .error("no server has confirmed yet that it has all that this node signed; that goes on meanwhile")
        })
    }

    /// Waits until a condition holds for the progress on the links to all holders.
    async fn until_progress(&self, condition: &dyn Fn(&[Progress]) -> bool) {
        let holds = || {
            let links = self.peers.links.holder_links();
            condition(&Vec::from_iter(links.iter().map(|(_, link)| self.progress_on(link).unwrap_or(Progress::Asking))))
        };
        Signal::until_any(&[&self.progressed, self.peers.links.changed()], holds).await;
    }

    fn progress_on(&self, link: &Rc<Link>) -> Option<Progress> {
        self.checks.borrow().iter().find(|check| Rc::ptr_eq(&check.link, link)).map(|check| check.progress.get())
    }

    fn set_progress(&self, check: &LinkCheck, progress: Progress) {
        check.progress.set(progress);
        self.progressed.notify();
    }

    /// Returns this agent's key and its operator's, as far as they have signed anything that is shared. A holder checks
    /// none, since repair compares all that it has.
    fn own_keys(&self) -> Vec<PublicKey> {
        if self.peers.links.is_holder() {
            return Vec::new();
        }
        let agent = self.local.trust.own_agent();
        self.local.summaries.keys(|key| self.local.trust.is_key_of(&agent, key))
    }

    /// Starts a check on each link to a holder that comes up.
    pub(super) async fn run(self: Rc<Self>) {
        loop {
            let server_revision = self.peers.links.server_revision();
            self.checks.borrow_mut().retain(|check| self.peers.links.is_current(&check.server, &check.link));
            for (server, link) in self.peers.links.holder_links() {
                if self.progress_on(&link).is_none() {
                    let check = Rc::new(LinkCheck { server, link, progress: Cell::new(Progress::Asking) });
                    self.checks.borrow_mut().push(check.clone());
                    self.local.runtime.spawn(self.clone().run_check(check));
                }
            }
            self.peers.links.changed().until(|| self.peers.links.server_revision() != server_revision).await;
        }
    }

    async fn run_check(self: Rc<Self>, check: Rc<LinkCheck>) {
        let server = check.server;
        let is_linked = || self.peers.links.is_current(&server, &check.link);
        let mut backoff = Backoff::default();
        while is_linked() {
            let had_wrong_clock = self.peers.links.clock_problem().is_some();
            let mut result = Ok(());
            for key in self.own_keys() {
                result = result.and(self.check_key(&check, key).await);
            }
            self.set_progress(&check, if result.is_ok() { Progress::Done } else { Progress::Failed });
            match result {
                Err(error) => {
                    tracing::debug!(%server, "could not reconcile this node's records: {error}");
                    self.local.runtime.sleep(backoff.next(MAX_RETRY_PAUSE, &self.local.runtime)).await;
                }
                // A wrong clock takes records for expired that are not, so the work is done again once it is right.
                Ok(()) if had_wrong_clock => {
                    let links = &self.peers.links;
                    links.changed().until(|| !is_linked() || links.clock_problem().is_none()).await;
                }
                Ok(()) => return,
            }
        }
    }

    async fn check_key(&self, check: &LinkCheck, key: PublicKey) -> Result<()> {
        let server = check.server;
        if self.unexplained_difference(server, key).await?.is_none() {
            return Ok(());
        }
        // In a large mesh each server has only a part of the records, so a difference does not suggest a loss.
        if self.peers.links.is_small_mesh() {
            self.set_progress(check, Progress::Restoring);
        }
        self.local.runtime.timeout(DELIVERY_TIMEOUT, self.replicator.idle()).await;

        // The last round only compares, to see what the round before it has left.
        let mut examined = None;
        for comparisons in 0..=MAX_COMPARISONS {
            let Some(difference) = self.unexplained_difference(server, key).await? else { break };
            if examined == Some(difference) {
                return self.save_explained(server, key, difference).await;
            }
            if comparisons < MAX_COMPARISONS {
                examined = Some(difference);
                let reconciled = self.reconciler.reconcile(server, &SyncScope::SignedBy(key)).await?;
                self.restore(check, &reconciled.server_lacks).await?;
            }
        }
        Ok(())
    }

    /// Returns how the server's summary differs from this node's, unless that is due to the outbox or was examined
    /// before.
    async fn unexplained_difference(&self, server: PeerId, key: PublicKey) -> Result<Option<Summary>> {
        let theirs = Summary::from_be_bytes(self.peers.rpc.call(server, &Summarize { key }).await?.0);
        let ours = self.local.summaries.get(&key);
        // A summary is an XOR of hashes, so this leaves the records that only one side has and that are not queued.
        let difference = ours ^ theirs ^ self.local.outbox.summary();
        if ours == theirs || difference == 0 {
            return Ok(None);
        }
        let explained: Option<ExplainedDifference> =
            self.local.storage.get_json(Table::Meta, explanation_key(server, key)).await?;
        let is_explained = explained.is_some_and(|explained| {
            explained.difference.0 == difference.to_be_bytes()
                && explained.examined_at.distance(self.local.runtime.now()) < REEXAMINE_AFTER
        });
        Ok(if is_explained { None } else { Some(difference) })
    }

    async fn save_explained(&self, server: PeerId, key: PublicKey, difference: Summary) -> Result<()> {
        let ReplicaParts { runtime, storage, .. } = &*self.local;
        if self.peers.links.clock_problem().is_some() {
            return Ok(());
        }
        let explained = ExplainedDifference { difference: Hex(difference.to_be_bytes()), examined_at: runtime.now() };
        storage.put_json(Table::Meta, explanation_key(server, key), &explained).await
    }

    /// Sends the server the records with these hashes.
    async fn restore(&self, check: &LinkCheck, hashes: &[Hash]) -> Result<()> {
        let server = check.server;
        let ids = self.ids_to_restore(hashes);
        if ids.is_empty() {
            return Ok(());
        }
        self.set_progress(check, Progress::Restoring);
        tracing::info!(%server, "sending {} records of this node's that the server lacks", ids.len());

        let mut refusals = TemporaryRefusals::default();
        for ids in ids.chunks(READ_AT_ONCE) {
            if refusals.over_limit.is_some() {
                refusals.unsent.extend(ids);
                continue;
            }
            let records = self.local.replica.existing_records(ids).await?;
            self.mark_pins_unreplicated(&records).await?;
            self.send(server, &records, &mut refusals).await?;
        }
        match refusals.over_limit {
            // Other holders may have the records, and then repair brings them to this server once it has room.
            Some(error) if error.code == Code::StorageFull && self.peers.links.holders().len() > 1 => Err(error),
            Some(_) => self.replicator.requeue(&refusals.unsent).await,
            None => refusals.wrong_date.map_or(Ok(()), Err),
        }
    }

    /// Returns the ids of the records, the retractions first. Those that are queued are left to the outbox.
    fn ids_to_restore(&self, hashes: &[Hash]) -> Vec<EntryId> {
        let items = self.inventory.items();
        let lost =
            hashes.iter().filter_map(|hash| items.get(hash)).filter(|item| !self.local.outbox.contains(&item.id));
        sorted_by_key(lost, |item| !item.has_priority).into_iter().map(|item| item.id).collect()
    }

    /// A server that has lost a pin has lost its content too, so that has to be replicated as if it were new.
    async fn mark_pins_unreplicated(&self, records: &[Rc<StoredRecord>]) -> Result<()> {
        let mut batch = Batch::default();
        for message in records.iter().filter_map(|record| record.message()) {
            if let MessageBody::Pin(pin) = &message.body
                && pin.held
                && pin.min_pinners > 0
            {
                batch.put(Table::UnreplicatedPin, pin.cid.to_bytes(), Vec::new());
                self.has_restored_pins.set(true);
            }
        }
        self.local.storage.write(batch).await
    }

    async fn send(
        &self,
        server: PeerId,
        mut records: &[Rc<StoredRecord>],
        refusals: &mut TemporaryRefusals,
    ) -> Result<()> {
        while !records.is_empty() {
            let page = MessageBudget::page(records.iter().map(|record| &record.signed));
            let (sent, rest) = records.split_at(page.len());
            let reply = match self.peers.rpc.call(server, &Restore(Deposit { records: page })).await {
                Err(error) if error.code == Code::StorageFull => vec![Some(error); sent.len()],
                reply => reply?,
            };
            for (record, refusal) in sent.iter().zip(reply) {
                if let Some(error) = refusal {
                    refusals.note(record.id(), error);
                }
            }
            records = rest;
        }
        Ok(())
    }
}

fn explanation_key(server: PeerId, key: PublicKey) -> Vec<u8> {
    [b"explained:".as_slice(), &key.0, &server.to_bytes()].concat()
}
