//! Keeps the node linked to the mesh's servers, in rounds of dialling with growing, jittered pauses between them.

use std::{
    cell::{Cell, RefCell},
    rc::Rc,
    time::Duration,
};

use nocturne_protocol::{
    Code, Error, Result,
    ports::{Address, Backoff, Contact, PeerId, Standing, Timestamp},
    record::PublicKey,
};

use super::{HOLDERS, Key, Peers, probe::silence};

const LONGEST_PAUSE_ALONE: Duration = Duration::from_secs(10);
const LONGEST_PAUSE: Duration = Duration::from_secs(60);
/// How long callers wait for the first round, or for one after the user named a server.
const PATIENCE: Duration = Duration::from_secs(3);
/// While no server answers, callers start rounds with a pause between them. It is four times as long as the last round
/// took, within these bounds, so that a burst of calls spends little of its time dialling.
const SHORTEST_RETRY: Duration = Duration::from_millis(100);
const LONGEST_RETRY: Duration = Duration::from_millis(500);
/// How long callers wait for a round, if the one before it was slow to fail.
const RETRY_ON_USE: Duration = Duration::from_millis(500);
/// The pause between callers' rounds after a refusal that only an upgrade can end.
const RETRY_AFTER_UPGRADE: Duration = Duration::from_secs(5);
/// A round that fails after longer than this has met a server that hangs, or a network that drops what it is sent.
const SLOW_FAILURE: Duration = Duration::from_millis(1500);
/// How long callers wait for the other servers, once one has answered.
const GRACE: Duration = Duration::from_millis(300);
/// A server keeps links to all the others, or to so many of the nearest. It then sees at once who comes and goes.
pub const SERVER_LINKS: usize = 256;

pub struct Rounds {
    /// Until the first round has ended, the time at which a server serves all the same.
    uninformed_until: Cell<Option<Timestamp>>,
    running: Cell<bool>,
    wanted: Cell<bool>,
    started_at: Cell<Timestamp>,
    /// When the last round ended that a caller asked for, unless a link was lost since.
    retried_at: Cell<Option<Timestamp>>,
    last_duration: Cell<Duration>,
    /// Whether the servers last failed by not answering, which a caller should not have to wait for twice.
    fails_slowly: Cell<bool>,
    wait_until: Cell<Timestamp>,
    /// Of the last round.
    failure: RefCell<Option<Error>>,
}

impl Rounds {
    pub fn new(now: Timestamp) -> Self {
        Self {
            uninformed_until: Cell::new(Some(now.plus(PATIENCE))),
            running: Cell::new(false),
            wanted: Cell::new(true),
            started_at: Cell::new(now),
            retried_at: Cell::new(None),
            last_duration: Cell::default(),
            fails_slowly: Cell::new(false),
            wait_until: Cell::new(now.plus(PATIENCE)),
            failure: RefCell::default(),
        }
    }

    /// Notes that the link to a server has gone. It may be restarting, so the next caller dials at once.
    pub fn note_loss(&self, was_silent: bool) {
        self.retried_at.set(None);
        self.fails_slowly.set(was_silent);
    }

    /// The last round's failure, if a server refused this node's wire version.
    fn version_refusal(&self) -> Option<Error> {
        self.failure.borrow().clone().filter(|failure| failure.code == Code::UpgradeRequired)
    }

    pub fn is_idle(&self) -> bool {
        !self.running.get() && !self.wanted.get()
    }
}

impl Peers {
    /// Waits for links that are coming up, so that a request just after this node or its server has started does not find
    /// itself offline. With no server linked it dials first, since one may have come back after the last try.
    pub async fn ready(&self) {
        let (rounds, runtime, changed) = (&self.rounds, &self.replica.runtime, &self.replica.changed);
        if self.is_alone() {
            self.redial_for_a_caller();
        }
        let left = || runtime.now().until(rounds.wait_until.get()).min(PATIENCE);
        if !rounds.is_idle() && !left().is_zero() {
            runtime.timeout(left(), changed.until(|| rounds.is_idle() || !self.holders().is_empty())).await;
            runtime.timeout(left().min(GRACE), changed.until(|| rounds.is_idle())).await;
        }
    }

    /// As [`ready`](Self::ready), for a request that fails without a server. It dials even if a dial was refused a moment
    /// ago, since the server may have started in between.
    pub async fn ready_after_a_fresh_dial(&self) {
        if !self.rounds.fails_slowly.get() && self.rounds.version_refusal().is_none() {
            self.rounds.retried_at.set(None);
        }
        self.ready().await;
    }

    fn redial_for_a_caller(&self) {
        let rounds = &self.rounds;
        let limit = if rounds.fails_slowly.get() { RETRY_ON_USE } else { PATIENCE };
        if !rounds.is_idle() {
            rounds.wait_until.update(|until| until.max(rounds.started_at.get().plus(limit)));
            return;
        }
        let pause = match rounds.version_refusal() {
            Some(_) => RETRY_AFTER_UPGRADE,
            None => rounds.last_duration.get().saturating_mul(4).clamp(SHORTEST_RETRY, LONGEST_RETRY),
        };
        if rounds.retried_at.get().is_none_or(|time| time.distance(self.replica.runtime.now()) >= pause) {
            self.hurry(limit);
        }
    }

    /// A server that has just started first hears from the others who was revoked meanwhile, if they answer in time.
    pub async fn informed(&self) {
        let (until, runtime) = (&self.rounds.uninformed_until, &self.replica.runtime);
        if let Some(deadline) = until.get() {
            let round = self.replica.changed.until(|| until.get().is_none());
            runtime.timeout(runtime.now().until(deadline).min(PATIENCE), round).await;
            until.set(None);
        }
    }

    /// Remembers an address that the user gave, and dials it if this node is in a mesh.
    pub async fn add_bootstrap(&self, address: &Address) -> Result<()> {
        let known = self.contacts.all().into_iter().find(|it| it.addresses.contains(&address.with_peer(None)));
        if let Some(peer) = known.and_then(|contact| contact.peer) {
            self.ready().await;
            if self.is_linked(&peer) {
                return Ok(());
            }
        }
        self.contacts.add_typed(address).await?;
        self.hurry(PATIENCE);
        Ok(())
    }

    /// Links whoever is at the address, now and after a restart.
    pub async fn link_at(self: &Rc<Self>, address: &Address) -> Result<PeerId> {
        let peer = self.link(&Contact::at(address)).await?;
        self.contacts.add_met(peer, std::slice::from_ref(address), &|other| self.is_linked(other)).await?;
        self.contacts.prefer(peer).await.map(|()| peer)
    }

    /// Runs a round now, and waits a while for it.
    pub async fn link_now(&self) {
        self.hurry(PATIENCE);
        self.ready().await;
    }

    /// Whether other nodes may know of grants that this one lacks, with no way to ask.
    pub fn is_cut_off(&self) -> bool {
        self.server_links().is_empty() && (!self.other_servers().is_empty() || self.knows_only_addresses())
    }

    /// Whether this node's mesh has a server, as far as it knows. If not, the node's own answers are complete.
    pub fn expects_servers(&self) -> bool {
        self.server_count() > 0 || self.knows_only_addresses()
    }

    /// Whether the node has addresses to dial, and no server in its ledger. A home that was restored from a backup has only
    /// its own chain of grants until a server has answered.
    fn knows_only_addresses(&self) -> bool {
        let Some(ledger) = self.replica.ledger().filter(|ledger| ledger.roster.server_count() == 0) else {
            return false;
        };
        let is_put_out = |contact: &Contact| {
            contact.peer.as_ref().and_then(PublicKey::from_peer_id).is_some_and(|key| ledger.roster.is_barred(&key))
        };
        !self.contacts.all().iter().all(is_put_out)
    }

    /// Why this node has no server, if it should have one, or why a server refuses its wire version.
    pub fn problem(&self) -> Option<Error> {
        if self.replica.ledger().is_none() {
            let cause = "this node has a server's address, but is in no mesh; `join` with a ticket, or with that address as a guest";
            return (!self.contacts.is_empty()).then(|| Error::untrusted(cause));
        }
        if self.replica.standing(&self.own) == Standing::Stranger {
            return Some(self.replica.refusal_of(&self.own));
        }
        if self.has_holder() {
            let refusal = self.rounds.version_refusal().filter(|_| self.missing_servers() > 0)?;
            return Some(refusal.code.error(format!("one of the servers cannot be used: {refusal}")));
        }
        if !self.holders().is_empty() {
            return Some(silence());
        }
        Some(match &*self.rounds.failure.borrow() {
            _ if !self.server_links().is_empty() && self.rounds.version_refusal().is_none() => {
                Code::Unreachable.error("the servers in reach only relay, and hold no entries")
            }
            Some(failure) => failure.code.error(format!("no server is in reach: {failure}")),
            None if !self.expects_servers() => {
                Code::Unreachable.error("this mesh has no server yet, or none in good standing")
            }
            None => Code::Unreachable.error("no server has answered yet"),
        })
    }

    pub async fn keep_linked(self: Rc<Self>) {
        let (rounds, runtime, changed) = (&self.rounds, &self.replica.runtime, &self.replica.changed);
        let mut backoff = Backoff::default();
        runtime.spawn(self.clone().run_standing_reviews());
        loop {
            let was_wanted = rounds.wanted.replace(false);
            rounds.started_at.set(runtime.now());
            rounds.running.set(true);
            self.round().await;
            rounds.running.set(false);
            rounds.uninformed_until.set(None);
            rounds.last_duration.set(rounds.started_at.get().distance(runtime.now()));
            rounds.fails_slowly.set(self.is_alone() && rounds.last_duration.get() > SLOW_FAILURE);
            if was_wanted {
                rounds.retried_at.set(Some(runtime.now()));
            }
            changed.notify();

            let missing = self.missing_servers();
            let ceiling = if self.is_alone() { LONGEST_PAUSE_ALONE } else { LONGEST_PAUSE };
            let news = changed.until(|| rounds.wanted.get() || self.missing_servers() > missing);
            match missing {
                0 => news.await,
                _ => _ = runtime.timeout(backoff.next(ceiling, runtime), news).await,
            }
            if self.missing_servers() > missing {
                backoff = Backoff::default();
                runtime.timeout(backoff.next(ceiling, runtime), changed.until(|| rounds.wanted.get())).await;
            }
        }
    }

    fn hurry(&self, patience: Duration) {
        self.rounds.wanted.set(true);
        self.rounds.wait_until.set(self.replica.runtime.now().plus(patience));
        self.replica.changed.notify();
    }

    async fn round(self: &Rc<Self>) {
        if self.replica.ledger().is_none() {
            return;
        }
        let mut nearest = Key::peer(&self.own).nearest(self.other_servers());
        nearest.truncate(self.link_quota());
        let is_wanted = |contact: &Contact| match contact.peer.filter(|peer| self.is_certified_server(peer)) {
            Some(server) if self.is_server() => nearest.contains(&server),
            Some(_) => self.server_links().len() < HOLDERS,
            None => true,
        };
        let (known, servers) = (self.contacts.all(), self.server_count());
        let failure = self.link_each(known.clone(), &is_wanted).await;
        self.rounds.failure.replace(failure);
        self.forget_mistakes(&known).await;
        // The handshakes may have named further servers.
        let is_new = |contact: &Contact| {
            known.iter().all(|other| other.peer != contact.peer) && !contact.peer.is_some_and(|it| self.is_linked(&it))
        };
        if self.server_count() != servers || self.contacts.all().iter().any(is_new) {
            self.rounds.wanted.set(true);
        } else if self.missing_servers() > 0 || self.is_server() {
            self.seek(nearest).await;
        }
    }

    /// An address that has led to no member is dropped once some server answers, since that one knows of the others.
    async fn forget_mistakes(&self, tried: &[Contact]) {
        let is_mistake = |contact: &&Contact| {
            self.contacts.all().contains(contact)
                && contact.peer.is_none_or(|peer| !self.is_linked(&peer) && !self.is_certified_server(&peer))
        };
        if !self.server_links().is_empty() {
            self.contacts.forget(&tried.iter().filter(is_mistake).cloned().collect::<Vec<_>>()).await;
        }
    }

    pub(super) fn is_alone(&self) -> bool {
        self.server_links().is_empty() && self.missing_servers() > 0
    }

    /// How many servers this node keeps links to.
    pub(super) fn link_quota(&self) -> usize {
        if self.is_server() { SERVER_LINKS } else { HOLDERS }
    }

    /// How many more servers this node should be linked to.
    fn missing_servers(&self) -> usize {
        if self.replica.ledger().is_none() {
            return 0;
        }
        let others = self.server_count() - usize::from(self.is_certified_server(&self.own));
        // An address that was given may lead to a server that the ledger does not have yet.
        let wanted = others.max(usize::from(!self.contacts.is_empty()));
        wanted.min(self.link_quota()).saturating_sub(self.server_links().len())
    }
}
