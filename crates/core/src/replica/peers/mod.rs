//! Links: connections whose two ends have shown each other that they are members, and have the same trust records.

mod contacts;
mod handshake;
mod holders;
mod reconnect;
mod rpc;
mod trust_sync;

use std::{
    cell::{Cell, RefCell},
    collections::HashMap,
    rc::Rc,
    time::Duration,
};

use async_lock::Semaphore;
pub use contacts::Contacts;
use futures::future::{LocalBoxFuture, Shared};
pub use handshake::Hello;
pub use holders::{HOLDERS, Key};
use reconnect::Rounds;
pub use rpc::{Call, Rpc, encode_reply};
pub use trust_sync::{FetchGrants, ListGrants};

use super::Replica;
use crate::{
    Code, Result,
    order::sorted_by_key,
    ports::{Address, Contact, Network, PeerId, Standing, Timestamp},
    record::Hash,
};

/// Below the number of streams that a connection allows, so that further requests wait instead of failing.
const REQUESTS_AT_ONCE: usize = 24;

pub struct Peers {
    pub replica: Rc<Replica>,
    /// Where this node accepts connections. A client has none.
    pub addresses: Vec<Address>,
    pub contacts: Contacts,
    network: Rc<dyn Network>,
    links: RefCell<HashMap<PeerId, Rc<Link>>>,
    handshakes: RefCell<HashMap<PeerId, Shared<LocalBoxFuture<'static, Result<()>>>>>,
    rounds: Rounds,
    server_changes: Cell<u64>,
    /// Apart from the links, since the first ping is answered before the handshake is.
    latencies: RefCell<HashMap<PeerId, Duration>>,
    /// Told of each link that comes up or goes down.
    observer: Box<dyn Fn(PeerId, bool)>,
}

pub struct Link {
    pub addresses: Vec<Address>,

    requests: Semaphore,
    /// How much of this node's ledger the peer is known to have.
    shared: Cell<usize>,
    sharing: Cell<bool>,
    caught_up_at: Cell<Timestamp>,
    /// A digest of the entries that the peer was last offered, and when that was.
    pub(super) offered: Cell<Option<(Hash, Timestamp)>>,
}

impl Peers {
    pub async fn open(
        replica: Rc<Replica>,
        network: Rc<dyn Network>,
        addresses: Vec<Address>,
        observer: Box<dyn Fn(PeerId, bool)>,
    ) -> Result<Self> {
        Ok(Self {
            contacts: Contacts::load(replica.clone()).await?,
            rounds: Rounds::new(replica.runtime.now()),
            replica,
            addresses,
            network,
            links: RefCell::default(),
            handshakes: RefCell::default(),
            server_changes: Cell::new(0),
            latencies: RefCell::default(),
            observer,
        })
    }

    pub fn links(&self) -> Vec<(PeerId, Rc<Link>)> {
        sorted_by_key(self.links.borrow().clone(), |(peer, _)| *peer)
    }

    pub fn link_count(&self) -> usize {
        self.links.borrow().len()
    }

    pub fn is_linked(&self, peer: &PeerId) -> bool {
        self.links.borrow().contains_key(peer)
    }

    /// A peer that is certified to serve may still be running as a client.
    pub fn serves(&self, peer: &PeerId, link: &Link) -> bool {
        !link.addresses.is_empty() && self.replica.standing(peer) == Standing::Server
    }

    /// The linked peers that hold entries.
    pub fn server_links(&self) -> Vec<(PeerId, Rc<Link>)> {
        let links = self.links.borrow();
        links.iter().filter(|(peer, link)| self.serves(peer, link)).map(|(peer, link)| (*peer, link.clone())).collect()
    }

    pub fn servers(&self) -> Vec<PeerId> {
        self.server_links().into_iter().map(|(peer, _)| peer).collect()
    }

    /// Goes up whenever a link to a server comes or goes.
    pub fn server_changes(&self) -> u64 {
        self.server_changes.get()
    }

    pub async fn call<R: Rpc>(&self, peer: PeerId, request: &R) -> Result<R::Reply> {
        let link = self.links.borrow().get(&peer).cloned();
        let link = link.ok_or_else(|| Code::Unreachable.error("the connection was lost"))?;
        let _permit = link.requests.acquire().await;
        rpc::call(&*self.network, peer, request).await
    }

    /// Makes one request of a node that does not know this one, and says who answered.
    pub async fn call_as_stranger<R: Rpc>(&self, contact: &Contact, request: &R) -> Result<(PeerId, R::Reply)> {
        let peer = self.network.connect(contact).await?.peer;
        let reply = rpc::call(&*self.network, peer, request).await;
        self.network.disconnect(peer).await;
        Ok((peer, reply?))
    }

    pub fn latency(&self, peer: &PeerId) -> Option<Duration> {
        self.latencies.borrow().get(peer).copied()
    }

    pub fn on_latency(&self, peer: PeerId, latency: Duration) {
        self.latencies.borrow_mut().insert(peer, latency);
    }

    pub fn on_disconnected(&self, peer: PeerId) {
        self.latencies.borrow_mut().remove(&peer);
        let removed = self.links.borrow_mut().remove(&peer);
        if let Some(link) = removed {
            self.server_changes.update(|count| count + u64::from(self.serves(&peer, &link)));
            tracing::info!(%peer, "disconnected");
            (self.observer)(peer, false);
            self.replica.changed.notify();
        }
    }

    fn add_link(self: &Rc<Self>, peer: PeerId, addresses: Vec<Address>, shared: usize) -> Result<()> {
        if !self.network.is_connected(&peer) {
            return Err(Code::Unreachable.error("the connection was lost"));
        }
        let link = Link {
            addresses,

            requests: Semaphore::new(REQUESTS_AT_ONCE),
            shared: Cell::new(shared),
            sharing: Cell::new(false),
            caught_up_at: Cell::default(),
            offered: Cell::default(),
        };
        self.server_changes.update(|count| count + u64::from(self.serves(&peer, &link)));
        if self.links.borrow_mut().insert(peer, Rc::new(link)).is_none() {
            tracing::info!(%peer, "connected");
            (self.observer)(peer, true);
        }
        self.share_grants();
        self.replica.changed.notify();
        Ok(())
    }
}
