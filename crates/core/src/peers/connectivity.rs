//! Whether this node has the servers that it should have, and waiting for them.
//!
//! Servers are dialled in *rounds*, which `dialer.rs` runs. This is the state of those rounds: callers ask for one
//! here, and wait a bounded time for it.

use std::{
    cell::{Cell, RefCell},
    rc::Rc,
    time::Duration,
};

use nocturne_protocol::{
    Code, Error, Result,
    ports::{Address, Contact, Runtime, Standing, Timestamp},
    record::PublicKey,
};

use super::{contacts::Contacts, link_sender::server_does_not_answer, links::Links};
use crate::replica::{HOLDERS, ReplicaParts, TrustState};

/// How long callers wait for a round.
const ROUND_TIMEOUT: Duration = Duration::from_secs(3);
/// How long callers wait for a round if the one before it was slow to fail.
const ROUND_TIMEOUT_AFTER_SLOW_FAILURE: Duration = Duration::from_millis(500);
/// A round that fails after longer than this has met a server that hangs, or a network that drops what it is sent.
const SLOW_FAILURE: Duration = Duration::from_millis(1500);
/// How long callers wait for the other servers, once one has answered.
const GRACE: Duration = Duration::from_millis(300);
/// While no server answers, callers start rounds with a pause between them. It is four times as long as the last round
/// took, within these bounds, so that a burst of calls spends little of its time dialling.
const MIN_REDIAL_PAUSE: Duration = Duration::from_millis(100);
const MAX_REDIAL_PAUSE: Duration = Duration::from_millis(500);
/// The pause between callers' rounds after a refusal that only an upgrade can end.
const REDIAL_PAUSE_AFTER_VERSION_REFUSAL: Duration = Duration::from_secs(5);

pub struct Connectivity {
    runtime: Runtime,
    trust: Rc<TrustState>,
    links: Rc<Links>,
    contacts: Rc<Contacts>,
    /// Until the first round has ended, the time at which a server starts serving all the same.
    first_round_deadline: Cell<Option<Timestamp>>,
    is_round_running: Cell<bool>,
    is_round_requested: Cell<bool>,
    round_started_at: Cell<Timestamp>,
    /// Callers wait for the round until this time.
    wait_until: Cell<Timestamp>,
    /// When the last round ended that a caller asked for, unless a link was lost since.
    redialled_at: Cell<Option<Timestamp>>,
    last_round_duration: Cell<Duration>,
    last_failure: RefCell<Option<Error>>,
    /// Whether the servers last failed by not answering, which a caller should not have to wait for twice.
    fails_slowly: Cell<bool>,
}

impl Connectivity {
    pub(super) fn new(local: &ReplicaParts, links: Rc<Links>, contacts: Rc<Contacts>) -> Self {
        let now = local.runtime.now();
        Self {
            runtime: local.runtime.clone(),
            trust: local.trust.clone(),
            links,
            contacts,
            first_round_deadline: Cell::new(Some(now.plus(ROUND_TIMEOUT))),
            is_round_running: Cell::new(false),
            is_round_requested: Cell::new(true),
            round_started_at: Cell::new(now),
            wait_until: Cell::new(now.plus(ROUND_TIMEOUT)),
            redialled_at: Cell::new(None),
            last_round_duration: Cell::default(),
            last_failure: RefCell::default(),
            fails_slowly: Cell::new(false),
        }
    }

    /// Waits for links that are coming up, so that a request just after this node or its server has started does not
    /// find itself offline. With no server linked it dials first, since one may have come back after the last try.
    pub async fn ready(&self) {
        if self.is_offline() {
            self.redial_for_caller();
        }
        let time_left = || self.runtime.now().until(self.wait_until.get()).min(ROUND_TIMEOUT);
        if !self.is_idle() && !time_left().is_zero() {
            let changed = self.links.changed();
            self.runtime
                .timeout(time_left(), changed.until(|| self.is_idle() || !self.links.holders().is_empty()))
                .await;
            self.runtime.timeout(time_left().min(GRACE), changed.until(|| self.is_idle())).await;
        }
    }

    /// Waits as [`ready`](Self::ready) does, for a request that fails without a server. It dials even if a dial was
    /// refused a moment ago, since the server may have started in between.
    pub async fn ready_after_redial(&self) {
        if !self.fails_slowly.get() && self.version_refusal().is_none() {
            self.redialled_at.set(None);
        }
        self.ready().await;
    }

    /// Runs a round now, and waits a while for it.
    pub async fn dial_now(&self) {
        self.request_round(ROUND_TIMEOUT);
        self.ready().await;
    }

    /// Waits a while for the first round, in which a server that has just started hears who was revoked meanwhile.
    pub async fn wait_for_first_round(&self) {
        if let Some(deadline) = self.first_round_deadline.get() {
            let ended = self.links.changed().until(|| self.first_round_deadline.get().is_none());
            self.runtime.timeout(self.runtime.now().until(deadline).min(ROUND_TIMEOUT), ended).await;
            self.first_round_deadline.set(None);
        }
    }

    /// Remembers an address that the user gave, and dials it if this node is in a mesh.
    pub async fn add_bootstrap(&self, address: &Address) -> Result<()> {
        let has_address = |contact: &Contact| contact.addresses.contains(&address.with_peer(None));
        if let Some(peer) = self.contacts.all().into_iter().find(has_address).and_then(|contact| contact.peer) {
            self.ready().await;
            if self.links.is_linked(&peer) {
                return Ok(());
            }
        }
        self.contacts.add_address(address).await?;
        self.request_round(ROUND_TIMEOUT);
        Ok(())
    }

    fn redial_for_caller(&self) {
        let timeout = if self.fails_slowly.get() { ROUND_TIMEOUT_AFTER_SLOW_FAILURE } else { ROUND_TIMEOUT };
        if !self.is_idle() {
            self.wait_until.update(|until| until.max(self.round_started_at.get().plus(timeout)));
            return;
        }
        let pause = match self.version_refusal() {
            Some(_) => REDIAL_PAUSE_AFTER_VERSION_REFUSAL,
            None => self.last_round_duration.get().saturating_mul(4).clamp(MIN_REDIAL_PAUSE, MAX_REDIAL_PAUSE),
        };
        if self.redialled_at.get().is_none_or(|time| time.distance(self.runtime.now()) >= pause) {
            self.request_round(timeout);
        }
    }

    /// Asks for a round, for which callers wait at most `timeout`.
    fn request_round(&self, timeout: Duration) {
        self.wait_until.set(self.runtime.now().plus(timeout));
        self.request_further_round();
    }

    /// Asks for a round without making callers wait any longer.
    pub(super) fn request_further_round(&self) {
        self.is_round_requested.set(true);
        self.links.changed().notify();
    }

    pub(super) fn is_round_requested(&self) -> bool {
        self.is_round_requested.get()
    }

    /// Whether no round is running or asked for.
    pub(super) fn is_idle(&self) -> bool {
        !self.is_round_running.get() && !self.is_round_requested.get()
    }

    /// Runs a round, and notes how it went.
    pub(super) async fn run_round(&self, round: impl Future<Output = ()>) {
        let was_requested = self.is_round_requested.replace(false);
        self.round_started_at.set(self.runtime.now());
        self.is_round_running.set(true);
        round.await;
        self.is_round_running.set(false);
        self.first_round_deadline.set(None);
        let now = self.runtime.now();
        self.last_round_duration.set(self.round_started_at.get().distance(now));
        self.fails_slowly.set(self.is_offline() && self.last_round_duration.get() > SLOW_FAILURE);
        if was_requested {
            self.redialled_at.set(Some(now));
        }
        self.links.changed().notify();
    }

    pub(super) fn set_last_failure(&self, failure: Option<Error>) {
        self.last_failure.replace(failure);
    }

    /// Notes that the link to a server has gone. It may be restarting, so the next caller dials at once.
    pub(super) fn note_lost_server(&self, was_silent: bool) {
        self.redialled_at.set(None);
        self.fails_slowly.set(was_silent);
    }

    /// Returns the last round's failure, if a server refused this node's wire version.
    fn version_refusal(&self) -> Option<Error> {
        self.last_failure.borrow().clone().filter(|failure| failure.code == Code::UpgradeRequired)
    }

    /// Whether this node should be linked to a server, and is linked to none.
    pub(super) fn is_offline(&self) -> bool {
        self.links.server_links().is_empty() && self.missing_servers() > 0
    }

    /// Returns how many more servers this node should be linked to.
    pub(super) fn missing_servers(&self) -> usize {
        if self.trust.ledger().is_none() {
            return 0;
        }
        let others = self.links.server_count() - usize::from(self.links.is_certified_server(&self.links.own));
        // An address that the user gave may lead to a server that the ledger does not have yet.
        let wanted = others.max(usize::from(!self.contacts.is_empty()));
        wanted.min(self.links.server_link_quota()).saturating_sub(self.links.server_links().len())
    }

    /// Whether other nodes may know of grants that this one lacks, with no way to ask them.
    pub fn is_cut_off(&self) -> bool {
        self.links.server_links().is_empty() && (!self.links.other_servers().is_empty() || self.knows_only_addresses())
    }

    /// Whether this node's mesh has a server, as far as it knows. If not, the node's own answers are complete.
    pub fn expects_servers(&self) -> bool {
        self.links.server_count() > 0 || self.knows_only_addresses()
    }

    /// Whether the node has addresses to dial, and no server in its ledger. A home that was restored from a backup has
    /// only its own chain of grants until a server has answered.
    fn knows_only_addresses(&self) -> bool {
        let Some(ledger) = self.trust.ledger() else { return false };
        let is_revoked = |contact: &Contact| {
            contact.peer.as_ref().and_then(PublicKey::from_peer_id).is_some_and(|key| ledger.roster.is_barred(&key))
        };
        ledger.roster.server_count() == 0 && !self.contacts.all().iter().all(is_revoked)
    }

    /// Returns why this node has no server, if it should have one, or why a server refuses its wire version.
    pub fn problem(&self) -> Option<Error> {
        if self.trust.ledger().is_none() {
            let cause = "this node has a server's address, but is in no mesh; `join` with a ticket, or with that \
                         address as a guest";
            return if self.contacts.is_empty() { None } else { Some(Error::untrusted(cause)) };
        }
        if self.trust.standing(&self.links.own) == Standing::Stranger {
            return Some(self.trust.refusal_of(&self.links.own));
        }
        if self.links.has_holder() {
            if self.missing_servers() == 0 {
                return None;
            }
            let refusal = self.version_refusal()?;
            return Some(refusal.code.error(format!("one of the servers cannot be used: {refusal}")));
        }
        if !self.links.holders().is_empty() {
            return Some(server_does_not_answer());
        }
        if !self.links.server_links().is_empty() && self.version_refusal().is_none() {
            return Some(Code::Unreachable.error("the servers in reach only relay, and hold no entries"));
        }
        Some(match &*self.last_failure.borrow() {
            Some(failure) => failure.code.error(format!("no server is in reach: {failure}")),
            None if self.expects_servers() => Code::Unreachable.error("no server has answered yet"),
            None => Code::Unreachable.error("this mesh has no server yet, or none in good standing"),
        })
    }

    /// Returns the servers to tell another node of. The latest to link come first, so of two servers that start
    /// together, and that no routing table has yet, the second hears of the first.
    pub fn recommended_servers(&self) -> Vec<Contact> {
        let linked = self.links.linked_servers_newest_first();
        let mut servers: Vec<_> = linked.iter().take(HOLDERS).filter_map(|peer| self.contacts.get(peer)).collect();
        if servers.len() < HOLDERS {
            servers.extend(self.contacts.servers().into_iter().filter(|contact| !self.contacts.is_linked(contact)));
        }
        servers.truncate(HOLDERS);
        servers
    }
}
