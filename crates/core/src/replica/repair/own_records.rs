//! On each new link, a client makes sure that the server has all that the client has signed. A server that was put back
//! from an old copy gets its lessons, retractions, messages and remarks back this way. Grants are evened out earlier, in
//! the handshake.
//!
//! The client asks for the server's summary, and compares the records themselves only if that differs from its own. It
//! then sends what the server lacks and fetches what it lacks itself.

use std::{
    cell::{Cell, RefCell},
    rc::{Rc, Weak},
    time::Duration,
};

use nocturne_protocol::{
    Code, Error, Result,
    notice::Body,
    order::sorted_by_key,
    ports::{Backoff, PeerId, Standing, Timestamp},
    record::{EntryId, Hash, Hex, PublicKey},
};
use serde::{Deserialize, Serialize};

use super::{Repair, reconcile::Scope};
use crate::{
    peers::{Link, Rpc},
    replica::{Batch, Budget, Class, Deposit, Rate, Restore, Table, Version, summaries::Summary},
};

/// A comparison that has sent something is followed by one that shows what difference remains.
const COMPARISONS: usize = 2;
/// How long a comparison waits for writes that are on their way, which would look like losses.
const DELIVERY_TIMEOUT: Duration = Duration::from_secs(1);
/// A difference that no comparison could remove is examined again after this time.
const EXPLAINED_FOR: Duration = Duration::from_secs(24 * 3600);
const LONGEST_PAUSE: Duration = Duration::from_secs(600);
const READ_AT_ONCE: usize = 256;

/// Asks for the summary of the records that a key has signed. The key must be the sender's, or its operator's.
#[derive(Serialize, Deserialize)]
pub struct Summarize {
    key: PublicKey,
}

impl Rpc for Summarize {
    const OP: &str = "summarize";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerRequest(Class::Transfer);
    type Reply = Hex<16>;
}

/// A difference between two summaries that is no loss. It comes from records that have expired and that only one side has
/// deleted, or that the server does not have to hold. A write that reaches both sides leaves it as it is.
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

/// How far the reconciliation has come on one link.
struct Check {
    link: Weak<Link>,
    progress: Cell<Progress>,
}

#[derive(Default)]
pub(super) struct Checks(RefCell<Vec<Rc<Check>>>);

impl Checks {
    fn progress_on(&self, link: &Rc<Link>) -> Option<Progress> {
        self.0.borrow().iter().find(|check| check.link.as_ptr() == Rc::as_ptr(link)).map(|check| check.progress.get())
    }
}

impl Repair {
    pub fn on_summarize(&self, asker: PeerId, request: &Summarize) -> Result<Hex<16>> {
        self.require_own_key(&asker, &request.key)?;
        Ok(Hex(self.replica.summaries.get(&request.key).to_be_bytes()))
    }

    /// A key's records include unlisted ones, so only its owner may ask about them.
    pub(super) fn require_own_key(&self, asker: &PeerId, key: &PublicKey) -> Result<()> {
        if PublicKey::from_peer_id(asker).is_some_and(|agent| self.is_key_of(&agent, key)) {
            return Ok(());
        }
        Err(Error::untrusted("a node can ask only about what it has signed itself"))
    }

    fn is_key_of(&self, agent: &PublicKey, key: &PublicKey) -> bool {
        let is_its_operators = || {
            let ledger = self.replica.ledger()?;
            Some(ledger.acts.knows(&ledger.roster.agent(agent)?.operator, *key))
        };
        agent == key || is_its_operators() == Some(true)
    }

    /// This agent's key and its operator's, as far as they have signed anything that is shared. A server that holds entries
    /// needs none, since repair compares all that it has.
    fn keys_to_reconcile(&self) -> Vec<PublicKey> {
        if self.peers.holds() {
            return Vec::new();
        }
        let agent = self.replica.agent();
        self.replica.summaries.keys(|key| self.is_key_of(&agent, key))
    }

    fn progress_on_links(&self) -> Vec<Progress> {
        let links = self.peers.holder_links();
        links.iter().map(|(_, link)| self.checks.progress_on(link).unwrap_or(Progress::Asking)).collect()
    }

    /// Resolves once each linked holder has said whether it has all that this node signed.
    pub async fn summaries_compared(&self) {
        self.replica.changed.until(|| !self.progress_on_links().contains(&Progress::Asking)).await;
    }

    /// Whether a linked holder is being given records that it may have lost.
    pub fn is_restoring(&self) -> bool {
        self.progress_on_links().contains(&Progress::Restoring)
    }

    /// Whether a holder has been given pins again since this node started, and so may still have to fetch their content.
    pub fn has_restored_pins(&self) -> bool {
        self.has_restored_pins.get()
    }

    /// Waits until a holder has all that this node signed, unless none is in reach.
    pub async fn flush(&self, limit: Duration) -> Result<()> {
        if self.keys_to_reconcile().is_empty() {
            return Ok(());
        }
        let is_done = || {
            let progress = self.progress_on_links();
            progress.is_empty() || progress.contains(&Progress::Done) && !progress.contains(&Progress::Restoring)
        };
        let done = async {
            self.peers.ready().await;
            self.replica.changed.until(is_done).await;
        };
        self.replica.runtime.timeout(limit, done).await.ok_or_else(|| {
            Code::Timeout
                .error("no server has confirmed yet that it has all that this node signed; that goes on meanwhile")
        })
    }

    /// Starts a reconciliation on each link to a holder that comes up.
    pub async fn run_own_record_checks(self: Rc<Self>) {
        let mut server_changes = None;
        loop {
            self.replica.changed.until(|| server_changes != Some(self.peers.server_changes())).await;
            server_changes = Some(self.peers.server_changes());
            self.checks.0.borrow_mut().retain(|check| check.link.strong_count() > 0);
            for (server, link) in self.peers.holder_links() {
                if self.checks.progress_on(&link).is_none() {
                    let check = Rc::new(Check { link: Rc::downgrade(&link), progress: Cell::new(Progress::Asking) });
                    self.checks.0.borrow_mut().push(check.clone());
                    self.replica.runtime.spawn(self.clone().check_link(server, check));
                }
            }
        }
    }

    async fn check_link(self: Rc<Self>, server: PeerId, check: Rc<Check>) {
        let runtime = &self.replica.runtime;
        let is_linked = || self.peers.link_to(&server).is_some_and(|link| Rc::as_ptr(&link) == check.link.as_ptr());
        let mut backoff = Backoff::default();
        while is_linked() {
            let had_wrong_clock = self.peers.clock_problem().is_some();
            let mut outcome = Ok(());
            for key in self.keys_to_reconcile() {
                outcome = outcome.and(self.reconcile_key(server, key, &check).await);
            }
            check.progress.set(if outcome.is_ok() { Progress::Done } else { Progress::Failed });
            self.replica.changed.notify();
            match outcome {
                Err(error) => {
                    tracing::debug!(%server, "could not reconcile this node's records: {error}");
                    runtime.sleep(backoff.next(LONGEST_PAUSE, runtime)).await;
                }
                // A wrong clock takes records for expired that are not, so the work is done again once it is right.
                Ok(()) if had_wrong_clock => {
                    self.replica.changed.until(|| !is_linked() || self.peers.clock_problem().is_none()).await;
                }
                Ok(()) => return,
            }
        }
    }

    async fn reconcile_key(&self, server: PeerId, key: PublicKey, check: &Check) -> Result<()> {
        if self.unexplained_difference(server, key).await?.is_none() {
            return Ok(());
        }
        // In a large mesh each server has only a part of the records, so a difference does not suggest a loss.
        if self.peers.is_small_mesh() {
            check.progress.set(Progress::Restoring);
            self.replica.changed.notify();
        }
        self.replica.runtime.timeout(DELIVERY_TIMEOUT, self.courier.idle()).await;

        let mut examined = None;
        for round in 0..=COMPARISONS {
            let Some(difference) = self.unexplained_difference(server, key).await? else { break };
            if examined == Some(difference) {
                return self.note_explained(server, key, difference).await;
            }
            if round < COMPARISONS {
                examined = Some(difference);
                let surplus = self.reconcile(server, &Scope::SignedBy(key)).await?.surplus;
                self.restore(server, &surplus, check).await?;
            }
        }
        Ok(())
    }

    /// How the server's summary differs from this node's, unless that is due to the outbox or was examined before.
    async fn unexplained_difference(&self, server: PeerId, key: PublicKey) -> Result<Option<Summary>> {
        let theirs = Summary::from_be_bytes(self.peers.call(server, &Summarize { key }).await?.0);
        let ours = self.replica.summaries.get(&key);
        let difference = ours ^ theirs ^ self.replica.outbox.summary();
        if ours == theirs || difference == 0 {
            return Ok(None);
        }
        let explained: Option<ExplainedDifference> =
            self.replica.storage.get_json(Table::Meta, explanation_key(server, key)).await?;
        let is_explained = explained.is_some_and(|explained| {
            explained.difference.0 == difference.to_be_bytes()
                && explained.examined_at.distance(self.replica.runtime.now()) < EXPLAINED_FOR
        });
        Ok((!is_explained).then_some(difference))
    }

    async fn note_explained(&self, server: PeerId, key: PublicKey, difference: Summary) -> Result<()> {
        if self.peers.clock_problem().is_some() {
            return Ok(());
        }
        let examined_at = self.replica.runtime.now();
        let explained = ExplainedDifference { difference: Hex(difference.to_be_bytes()), examined_at };
        self.replica.storage.put_json(Table::Meta, explanation_key(server, key), &explained).await
    }

    /// Sends the records with these hashes, the retractions first. Those that are queued are left to the outbox.
    async fn restore(&self, server: PeerId, hashes: &[Hash], check: &Check) -> Result<()> {
        let ids: Vec<EntryId> = {
            let items = self.inventory.items();
            let lost = hashes.iter().filter_map(|hash| items.get(hash));
            let lost = lost.filter(|item| !self.replica.outbox.contains(&item.id));
            sorted_by_key(lost, |item| !item.is_urgent).into_iter().map(|item| item.id).collect()
        };
        if ids.is_empty() {
            return Ok(());
        }
        check.progress.set(Progress::Restoring);
        self.replica.changed.notify();
        tracing::info!(%server, "sending {} records of this node's that the server lacks", ids.len());

        let mut refused = Refused::default();
        for ids in ids.chunks(READ_AT_ONCE) {
            if refused.for_now.is_some() {
                refused.ids.extend(ids);
                continue;
            }
            let versions: Vec<Rc<Version>> = self.replica.versions(ids).await?.into_iter().flatten().collect();
            self.note_unspread(&versions).await?;
            self.send_again(server, &versions, &mut refused).await?;
        }
        match refused.for_now {
            // Other holders may have the records, and then repair brings them to this server once it has room.
            Some(error) if error.code == Code::StorageFull && self.peers.holders().len() > 1 => Err(error),
            Some(_) => self.courier.queue_again(&refused.ids).await,
            None => refused.for_its_date.map_or(Ok(()), Err),
        }
    }

    /// A server that has lost a pin has lost its content too. That is noted as unspread, as it was when it was new.
    async fn note_unspread(&self, versions: &[Rc<Version>]) -> Result<()> {
        let mut batch = Batch::default();
        for notice in versions.iter().filter_map(|version| version.notice()) {
            if let Body::Pin(pin) = &notice.body
                && pin.held
                && pin.min_pinners > 0
            {
                batch.put(Table::Unspread, pin.cid.to_bytes(), Vec::new());
                self.has_restored_pins.set(true);
            }
        }
        self.replica.storage.write(batch).await
    }

    async fn send_again(&self, server: PeerId, mut versions: &[Rc<Version>], refused: &mut Refused) -> Result<()> {
        while !versions.is_empty() {
            let records = Budget::page(versions.iter().map(|version| &version.signed));
            let (sent, rest) = versions.split_at(records.len());
            let refusals = match self.peers.call(server, &Restore(Deposit { records })).await {
                Err(error) if error.code == Code::StorageFull => vec![Some(error); sent.len()],
                reply => reply?,
            };
            for (version, refusal) in sent.iter().zip(refusals) {
                if let Some(error) = refusal {
                    refused.note(version.id(), error);
                }
            }
            versions = rest;
        }
        Ok(())
    }
}

/// The refusals of a server that a later try can overcome.
#[derive(Default)]
struct Refused {
    /// The server has no room, or wants the sender to wait.
    for_now: Option<Error>,
    /// The records that were refused so, or were not sent for that reason.
    ids: Vec<EntryId>,
    /// By the server's clock a record is dated ahead, or has expired.
    for_its_date: Option<Error>,
}

impl Refused {
    fn note(&mut self, id: EntryId, error: Error) {
        match error.code {
            Code::StorageFull | Code::RateLimited => {
                self.ids.push(id);
                self.for_now = Some(error);
            }
            Code::InvalidRequest => self.for_its_date = Some(error),
            _ => tracing::debug!(%id, "a server did not take a record back: {error}"),
        }
    }
}

fn explanation_key(server: PeerId, key: PublicKey) -> Vec<u8> {
    [b"explained:".as_slice(), &key.0, &server.to_bytes()].concat()
}
