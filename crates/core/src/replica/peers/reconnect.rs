//! Keeps the node linked to the mesh's servers, in rounds of dialling with growing, jittered pauses between them.

use std::{
    cell::{Cell, RefCell},
    rc::Rc,
    time::Duration,
};

use futures::{StreamExt, stream};

use super::{Peers, holders::HOLDERS};
use crate::{
    Code, Error, Result,
    ports::{Address, Backoff, Contact, Standing, Timestamp},
};

const LONGEST_PAUSE_ALONE: Duration = Duration::from_secs(10);
const LONGEST_PAUSE: Duration = Duration::from_secs(60);
/// How long callers wait for the first round, or for one after the user named a server.
const PATIENCE: Duration = Duration::from_secs(3);
/// While no server answers, a caller starts a round this often, and waits this long for it.
const RETRY_ON_USE: Duration = Duration::from_millis(500);
/// How long callers wait for the other servers, once one has answered.
const GRACE: Duration = Duration::from_millis(300);
const DIALS_AT_ONCE: usize = 16;

pub struct Rounds {
    running: Cell<bool>,
    wanted: Cell<bool>,
    ended_at: Cell<Timestamp>,
    wait_until: Cell<Timestamp>,
    failure: RefCell<Option<Error>>,
}

impl Rounds {
    pub fn new(now: Timestamp) -> Self {
        Self {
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
            runtime.timeout(left(), changed.until(|| rounds.is_idle() || !self.servers().is_empty())).await;
            runtime.timeout(left().min(GRACE), changed.until(|| rounds.is_idle())).await;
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

    /// Runs a round now, and waits a while for it.
    pub async fn link_now(&self) {
        self.hurry(PATIENCE);
        self.ready().await;
    }

    /// Why this node has no server, if it should have one.
    pub fn problem(&self) -> Option<Error> {
        let ledger = self.replica.ledger().filter(|_| !self.has_holder())?;
        Some(match &*self.rounds.failure.borrow() {
            Some(failure) => failure.code.error(format!("no server is in reach: {failure}")),
            None if ledger.roster.server_count() == 0 => Code::Unreachable.error("this mesh has no server yet"),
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
        let known = self.contacts.all();
        self.link_all(known.clone()).await;
        if self.missing_servers() > 0 && !self.servers().is_empty() {
            let mut found = self.network.closest(self.replica.agent().peer_id().to_bytes()).await;
            found.extend(self.contacts.all().into_iter().filter(|contact| !known.contains(contact)));
            self.link_all(found).await;
        }
    }

    async fn link_all(self: &Rc<Self>, contacts: Vec<Contact>) {
        let link = async |contact: Contact| {
            if self.servers().len() < HOLDERS
                && let Err(error) = self.link(&contact).await
            {
                tracing::debug!("could not link: {error}");
                self.rounds.failure.replace(Some(error));
            }
        };
        stream::iter(contacts).for_each_concurrent(DIALS_AT_ONCE, link).await;
    }

    fn is_alone(&self) -> bool {
        self.servers().is_empty() && self.missing_servers() > 0
    }

    /// How many more servers this node should be linked to.
    fn missing_servers(&self) -> usize {
        let Some(ledger) = self.replica.ledger() else { return 0 };
        let own = usize::from(self.replica.standing(&self.replica.agent().peer_id()) == Standing::Server);
        // An address that was given may lead to a server that the ledger does not have yet.
        let wanted = (ledger.roster.server_count() - own).max(usize::from(!self.contacts.is_empty()));
        wanted.min(HOLDERS).saturating_sub(self.servers().len())
    }
}
