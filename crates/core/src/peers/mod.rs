//! Links: connections whose two ends have shown each other that they are members, and have the same trust records.

mod asking;
mod bootstrap_file;
mod census;
mod circuits;
mod consulting;
mod contacts;
mod handshake;
mod holders;
mod jury;
mod pacing;
mod parts;
mod placement;
mod probe;
mod reconnect;
mod rpc;
mod seeking;
mod stalls;
mod standings;
mod trust_gossip;
mod trust_sync;

use std::{
    cell::{Cell, RefCell},
    cmp::Reverse,
    rc::Rc,
    sync::Arc,
    time::Duration,
};

pub use asking::Panel;
use async_lock::{Mutex, Semaphore};
pub use bootstrap_file::read_bootstrap_file;
pub use census::Census;
pub use circuits::RESERVATIONS;
pub use consulting::{Dossier, Exhibit, Fetch};
pub use contacts::Contacts;
use futures::{
    channel::{mpsc, oneshot},
    future::{LocalBoxFuture, Shared},
};
pub use handshake::Hello;
pub use jury::Jury;
use nocturne_protocol::{
    Code, Error, Result,
    hashing::HashMap,
    order::sorted_by_key,
    ports::{
        Address, Connection, Contact, Network, NetworkEvent, NetworkFigures, PeerId, Serving, Standing, Timestamp,
    },
};
use pacing::{ClockReading, Pace};
#[allow(unused_imports)]
pub use parts::{Connectivity, GrantSync, Handshaker, HolderFinder, Links, PeerParts, Relays, ReviewSync, RpcClient};
pub use placement::{HOLDERS, Key, Placement};
pub use probe::Echo;
use probe::Health;
use reconnect::Rounds;
#[cfg(feature = "testing")]
pub use reconnect::SERVER_LINKS;
#[cfg(feature = "testing")]
pub use rpc::WIRE_VERSION;
pub use rpc::{Call, Outgoing, Rpc, answer_with};
pub use seeking::Locate;
use serde_json::value::RawValue;
pub use trust_sync::{FetchGrants, ListGrants, ShareGrants};

use crate::replica::Replica;

/// Below the number of streams that a connection allows, so that further requests wait instead of failing.
const REQUESTS_AT_ONCE: usize = 24;

pub struct Peers {
    pub replica: Rc<Replica>,
    pub own: PeerId,
    pub serving: Serving,
    pub contacts: Rc<Contacts>,
    pub network: Rc<dyn Network>,
    relays: Cell<bool>,

    /// A server that is among the holders that it asks is answered as any peer is.
    loopback: mpsc::UnboundedSender<NetworkEvent>,
    links: RefCell<HashMap<PeerId, Rc<Link>>>,
    handshakes: RefCell<HashMap<PeerId, Shared<LocalBoxFuture<'static, Result<()>>>>>,
    rounds: Rounds,
    server_changes: Cell<u64>,
    absent_since: RefCell<HashMap<PeerId, Timestamp>>,
    cases_reviewed_at: Mutex<Timestamp>,
    /// Apart from the links, since the first ping is answered before the handshake is.
    latencies: RefCell<HashMap<PeerId, Duration>>,
    /// Told of each link that comes up or goes down.
    observer: Box<dyn Fn(PeerId, bool)>,
}

pub struct Link {
    pub addresses: Vec<Address>,
    /// Whether it is a circuit through a relay.
    pub relayed: bool,
    /// What the peer does, if it is a server.
    holds: bool,
    pub relays: bool,
    since: Timestamp,
    clocks: Cell<ClockReading>,
    pace: Pace,
    /// `None` unless this node wants a reservation there.
    reserved: Cell<Option<bool>>,
    health: Health,
    requests: Arc<Semaphore>,
    /// How much of this node's ledger the peer is known to have.
    shared: Cell<usize>,
    sharing: Cell<bool>,
    caught_up_at: Cell<Timestamp>,
    /// A digest of the entries that the peer was last offered, and when that was.
    pub offered: Cell<Option<(u64, Timestamp)>>,
}

impl Peers {
    pub async fn open(
        replica: Rc<Replica>,
        network: Rc<dyn Network>,
        loopback: mpsc::UnboundedSender<NetworkEvent>,
        serving: Serving,
        observer: Box<dyn Fn(PeerId, bool)>,
    ) -> Result<Self> {
        Ok(Self {
            contacts: Rc::new(Contacts::load(replica.clone()).await?),
            rounds: Rounds::new(replica.runtime.now()),
            own: replica.agent().peer_id(),
            relays: Cell::new(serving.relays),
            replica,
            serving,
            network,
            loopback,
            cases_reviewed_at: Mutex::default(),
            absent_since: RefCell::default(),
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

    pub fn link_to(&self, peer: &PeerId) -> Option<Rc<Link>> {
        self.links.borrow().get(peer).cloned()
    }

    pub fn is_server(&self) -> bool {
        self.serving.listens() && self.is_certified_server(&self.own)
    }

    /// Whether this node is a server that holds entries.
    pub fn holds(&self) -> bool {
        self.is_server() && self.serving.max_storage != Some(0)
    }

    fn is_certified_server(&self, peer: &PeerId) -> bool {
        self.replica.standing(peer) == Standing::Server
    }

    /// Those that are certified, whether or not they are up.
    pub fn server_count(&self) -> usize {
        self.replica.ledger().map_or(0, |ledger| ledger.roster.server_count())
    }

    pub fn other_servers(&self) -> Vec<PeerId> {
        let ledger = self.replica.ledger();
        ledger
            .iter()
            .flat_map(|ledger| ledger.roster.servers())
            .map(|(server, _)| server)
            .filter(|it| *it != self.own)
            .collect()
    }

    /// A peer that is certified to serve may still be running as a client.
    pub fn serves(&self, peer: &PeerId, link: &Link) -> bool {
        !link.addresses.is_empty() && self.is_certified_server(peer)
    }

    pub fn server_links(&self) -> Vec<(PeerId, Rc<Link>)> {
        let links = self.links.borrow();
        links.iter().filter(|(peer, link)| self.serves(peer, link)).map(|(peer, link)| (*peer, link.clone())).collect()
    }

    fn newest_server_links(&self) -> Vec<PeerId> {
        sorted_by_key(self.server_links(), |(_, link)| Reverse(link.since)).into_iter().map(|(peer, _)| peer).collect()
    }

    pub fn holder_links(&self) -> Vec<(PeerId, Rc<Link>)> {
        let mut links = self.server_links();
        links.retain(|(_, link)| link.holds);
        links
    }

    /// The linked servers that hold entries.
    pub fn holders(&self) -> Vec<PeerId> {
        self.holder_links().into_iter().map(|(peer, _)| peer).collect()
    }

    pub async fn figures(&self) -> NetworkFigures {
        self.network.figures().await
    }

    /// Goes up whenever a link to a server comes or goes, and whenever someone may have been put out.
    pub fn server_changes(&self) -> u64 {
        self.server_changes.get() + self.replica.upheavals()
    }

    pub async fn call<R: Rpc>(&self, peer: PeerId, request: &R) -> Result<R::Reply> {
        rpc::read_reply::<R>(&self.send(peer, &Outgoing::new(request)?).await?)
    }

    async fn send(&self, peer: PeerId, request: &Outgoing) -> Result<Box<RawValue>> {
        if self.serving.listens() && peer == self.own {
            let (from, (reply, answer)) = (Connection { peer, admitted: true, relayed: false }, oneshot::channel());
            _ = self.loopback.unbounded_send(NetworkEvent::Request { from, message: request.bytes(), reply });
            return rpc::unwrap_reply(&answer.await.map_err(|_| Error::closed())?);
        }
        let link = self.trusted_link(&peer).ok_or_else(|| Code::Unreachable.error("the connection was lost"))?;
        let reply = self.exchange(peer, link, request).await.and_then(|reply| rpc::unwrap_reply(&reply));
        reply.inspect_err(|refusal| request.class.into_iter().for_each(|class| self.heed(&peer, class, refusal)))
    }

    /// A peer that was just put out is still linked for a moment, and is sent nothing.
    fn trusted_link(&self, peer: &PeerId) -> Option<Rc<Link>> {
        self.link_to(peer).filter(|_| self.replica.standing(peer) != Standing::Stranger)
    }

    /// Makes one request of a node that does not know this one, and says who answered.
    pub async fn call_as_stranger(&self, contact: &Contact, request: &Outgoing) -> Result<(PeerId, Box<RawValue>)> {
        let peer = self.network.connect(contact).await?.peer;
        let reply = request.send(&*self.network, peer).await;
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
            if self.serves(&peer, &link) {
                self.server_changes.update(|count| count + 1);
                self.rounds.note_loss(link.health.is_silent.get());
                self.note_absent(self.is_server().then_some(peer).as_slice());
            }
            tracing::info!(%peer, "disconnected");
            (self.observer)(peer, false);
            self.replica.changed.notify();
        }
    }

    fn add_link(
        self: &Rc<Self>,
        connection: Connection,
        theirs: Hello,
        heard_at: Timestamp,
        shared: usize,
    ) -> Result<()> {
        let Connection { peer, relayed, .. } = connection;
        if !self.network.is_connected(&peer) {
            return Err(Code::Unreachable.error("the connection was lost"));
        }
        let (now, had_wrong_clock) = (self.replica.runtime.now(), self.clock_problem().is_some());
        let link = Link {
            addresses: theirs.addresses,
            relayed,
            holds: theirs.holds,
            relays: theirs.relays,
            since: now,
            clocks: Cell::new(ClockReading { ours: heard_at, theirs: theirs.time.unwrap_or(heard_at) }),
            pace: Pace::new(theirs.waits, heard_at),
            reserved: Cell::default(),
            health: Health::default(),
            requests: Arc::new(Semaphore::new(REQUESTS_AT_ONCE)),
            shared: Cell::new(shared),
            sharing: Cell::new(false),
            caught_up_at: Cell::default(),
            offered: Cell::default(),
        };
        self.server_changes.update(|count| count + u64::from(self.serves(&peer, &link)));
        self.absent_since.borrow_mut().remove(&peer);
        if self.links.borrow_mut().insert(peer, Rc::new(link)).is_none() {
            tracing::info!(%peer, "connected");
            (self.observer)(peer, true);
        }
        if let Some(problem) = self.clock_problem().filter(|_| !had_wrong_clock) {
            tracing::warn!("{problem}");
        }
        self.share_grants();
        self.replica.changed.notify();
        Ok(())
    }
}
