//! Keeps the node linked to the mesh's servers, in rounds of dialling with growing, jittered pauses between them.

use std::{
    cell::{Cell, RefCell},
    rc::Rc,
    time::Duration,
};

use super::{HOLDERS, Key, Peers};
use crate::{
    Code, Error, Result,
    ports::{Address, Backoff, Contact, PeerId, Standing, Timestamp},
};

const LONGEST_PAUSE_ALONE: Duration = Duration::from_secs(10);
const LONGEST_PAUSE: Duration = Duration::from_secs(60);
/// How long callers wait for the first round, or for one after the user named a server.
const PATIENCE: Duration = Duration::from_secs(3);
/// While no server answers, a caller starts a round this often, and waits this long for it.
const RETRY_ON_USE: Duration = Duration::from_millis(500);
/// How long callers wait for the other servers, once one has answered.
const GRACE: Duration = Duration::from_millis(300);
/// A server keeps links to all the others, or to so many of the nearest. It then sees at once who comes and goes.
pub const SERVER_LINKS: usize = 256;

pub struct Rounds {
    /// Until the first round has ended, the time at which a server serves all the same.
    uninformed_until: Cell<Option<Timestamp>>,
    running: Cell<bool>,
    wanted: Cell<bool>,
    ended_at: Cell<Timestamp>,
    wait_until: Cell<Timestamp>,
    failure: RefCell<Option<Error>>,
}

impl Rounds {
    pub fn new(now: Timestamp) -> Self {
        Self {
            uninformed_until: Cell::new(Some(now.plus(PATIENCE))),
            running: Cell::new(false),
            wanted: Cell::new(true),
            ended_at: Cell::new(now),
            wait_until: Cell::new(now.plus(PATIENCE)),
            failure: RefCell::default(),
        }
    }

    fn is_idle(&self) -> bool {
        !self.running.get() && !self.wanted.get()
    }
}

impl Peers {
    /// Gives links that are coming up a moment, so that a command just after start does not find itself offline.
    pub async fn ready(&self) {
        let (rounds, runtime, changed) = (&self.rounds, &self.replica.runtime, &self.replica.changed);
        if rounds.is_idle() && self.is_alone() && runtime.now().distance(rounds.ended_at.get()) >= RETRY_ON_USE {
            self.hurry(RETRY_ON_USE);
        }
        let left = || runtime.now().until(rounds.wait_until.get()).min(PATIENCE);
        if !rounds.is_idle() && !left().is_zero() {
            runtime.timeout(left(), changed.until(|| rounds.is_idle() || !self.holders().is_empty())).await;
            runtime.timeout(left().min(GRACE), changed.until(|| rounds.is_idle())).await;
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
        self.server_links().is_empty() && !self.other_servers().is_empty()
    }

    /// Why this node has no server, if it should have one.
    pub fn problem(&self) -> Option<Error> {
        let Some(ledger) = self.replica.ledger() else {
            let cause = "this node has a server's address, but is in no mesh; `join` with a ticket, or with that address as a guest";
            return (!self.contacts.is_empty()).then(|| Error::untrusted(cause));
        };
        if self.replica.standing(&self.own) == Standing::Stranger {
            return Some(self.replica.refusal_of(&self.own));
        }
        if self.has_holder() {
            return None;
        }
        Some(match &*self.rounds.failure.borrow() {
            _ if !self.server_links().is_empty() => {
                Code::Unreachable.error("the servers in reach only relay, and hold no entries")
            }
            Some(failure) => failure.code.error(format!("no server is in reach: {failure}")),
            None if ledger.roster.server_count() == 0 => {
                Code::Unreachable.error("this mesh has no server yet, or none in good standing")
            }
            None => Code::Unreachable.error("no server has answered yet"),
        })
    }

    pub async fn keep_linked(self: Rc<Self>) {
        let (rounds, runtime, changed) = (&self.rounds, &self.replica.runtime, &self.replica.changed);
        let mut backoff = Backoff::default();
        loop {
            rounds.wanted.set(false);
            rounds.running.set(true);
            self.round().await;
            rounds.running.set(false);
            rounds.uninformed_until.set(None);
            rounds.ended_at.set(runtime.now());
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
        if let Some(failure) = self.link_each(known.clone(), &is_wanted).await {
            self.rounds.failure.replace(Some(failure));
        }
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

    fn is_alone(&self) -> bool {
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
