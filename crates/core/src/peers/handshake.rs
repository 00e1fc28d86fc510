//! Turns a connection into a link. Noise has proved each side's key; here each shows the grants that make it a member.

use std::{
    cell::{Cell, OnceCell, RefCell},
    rc::Rc,
    sync::Arc,
    time::Duration,
};

use async_lock::Semaphore;
use futures::{
    FutureExt,
    future::{LocalBoxFuture, Shared},
};
use nocturne_protocol::{
    Code, Error, Result,
    hashing::HashMap,
    limits,
    ports::{Address, ConnectError, Connection, Contact, Network, PeerId, Standing, Timestamp},
    record::{Hash, MeshId, PublicKey},
};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::{
    connectivity::Connectivity,
    contacts::{Contacts, MAX_ADDRESSES},
    grant_sync::GrantSync,
    link::{ClockReading, GrantProgress, Health, Link, Pace, REQUESTS_AT_ONCE, RateLimitWaits, Reservation},
    links::Links,
    review_sync::ReviewSync,
    rpc::{self, Rpc},
};
use crate::replica::{MessageBudget, Rate, RateClass, ReplicaParts};

/// This bounds the signatures that a stranger can have a node check.
const MAX_CHAIN_GRANTS: usize = 256;
/// How long a refusal or a revocation gets to reach a peer before its connection is closed.
pub const DISCONNECT_DELAY: Duration = Duration::from_secs(1);

/// Each side sends one: the side that dialled as its request, and the other as the reply.
#[derive(Serialize, Deserialize)]
pub struct Hello {
    mesh: MeshId,
    /// The grants that make the sender a member.
    chain: Vec<Box<RawValue>>,
    addresses: Vec<Address>,
    /// Whether the sender holds entries.
    holds: bool,
    relays: bool,
    /// The digest of the sender's ledger.
    digest: Hash,
    /// Whether the sender knew the receiver as a member when they connected.
    admitted: bool,
    /// Other servers that the sender knows. Only a reply names any, since by then the receiver is known.
    servers: Vec<Contact>,
    time: Timestamp,
    waits: RateLimitWaits,
}

impl Rpc for Hello {
    const OP: &str = "hello";
    const CALLER: Standing = Standing::Stranger;
    const RATE: Rate = Rate::Exempt("newcomers wait in a bounded queue");
    type Reply = Hello;
}

/// Is called with a peer and its chain of grants, just before its `Hello` is refused because it is no member.
pub type StrangerHandler = Box<dyn Fn(PeerId, Vec<Box<RawValue>>) -> LocalBoxFuture<'static, ()>>;

type Handshake = Shared<LocalBoxFuture<'static, Result<(), ConnectError>>>;

pub struct Handshaker {
    local: Rc<ReplicaParts>,
    network: Rc<dyn Network>,
    links: Rc<Links>,
    contacts: Rc<Contacts>,
    connectivity: Rc<Connectivity>,
    grant_sync: Rc<GrantSync>,
    review_sync: Rc<ReviewSync>,
    /// All who want a link to one peer wait for the same handshake.
    running: RefCell<HashMap<PeerId, Handshake>>,
    stranger_handler: OnceCell<StrangerHandler>,
}

impl Handshaker {
    pub(super) fn new(
        local: &Rc<ReplicaParts>,
        network: Rc<dyn Network>,
        links: Rc<Links>,
        contacts: Rc<Contacts>,
        connectivity: Rc<Connectivity>,
        grant_sync: Rc<GrantSync>,
        review_sync: Rc<ReviewSync>,
    ) -> Self {
        Self {
            local: local.clone(),
            network,
            links,
            contacts,
            connectivity,
            grant_sync,
            review_sync,
            running: RefCell::default(),
            stranger_handler: OnceCell::new(),
        }
    }

    /// Lets a server show a revoked node its revocation.
    pub fn set_stranger_handler(&self, handler: StrangerHandler) {
        _ = self.stranger_handler.set(handler);
    }

    /// Connects and shakes hands, unless the peer is linked already.
    pub async fn link(self: &Rc<Self>, contact: &Contact) -> Result<PeerId, ConnectError> {
        let peer = match contact.peer {
            Some(peer) if self.links.is_linked(&peer) => return Ok(peer),
            Some(peer) => peer,
            None => self.network.connect(contact).await?.peer,
        };
        self.link_peer(peer, &contact.addresses, None).await?;
        Ok(peer)
    }

    /// Links whoever is at the address, now and after a restart.
    pub async fn link_address(self: &Rc<Self>, address: &Address) -> Result<PeerId, ConnectError> {
        let peer = self.link(&Contact::at(address)).await?;
        self.contacts.add_server(peer, std::slice::from_ref(address)).await?;
        self.contacts.prefer(peer).await?;
        Ok(peer)
    }

    /// Shakes hands with a peer at its addresses or through a relay, or waits for the handshake that is under way.
    pub(super) async fn link_peer(
        self: &Rc<Self>,
        peer: PeerId,
        addresses: &[Address],
        relay: Option<PeerId>,
    ) -> Result<(), ConnectError> {
        let start = || {
            let this = self.clone();
            let contact = Contact::of(peer, addresses);
            let handshake = async move {
                let result = this.shake_hands(peer, &contact, relay).await;
                this.running.borrow_mut().remove(&peer);
                Ok(result)
            };
            self.local.runtime.detach(handshake).map(|result| result?).boxed_local().shared()
        };
        let handshake = self.running.borrow_mut().entry(peer).or_insert_with(start).clone();
        handshake.await
    }

    async fn shake_hands(&self, peer: PeerId, contact: &Contact, relay: Option<PeerId>) -> Result<(), ConnectError> {
        // A side that has only now learnt of the other gave it a stranger's connection, so the two connect once more.
        for _ in 0..2 {
            let was_server = self.links.is_certified_server(&peer);
            let connection = match relay {
                Some(relay) => self.network.connect_through(relay, peer).await?,
                None => self.network.connect(contact).await?,
            };
            let ours = self.own_hello(connection)?;
            let shared_grants = self.local.trust.ledger_length();
            let reply = rpc::call(&*self.network, peer, &ours).await;
            if reply.is_err() && !self.links.is_linked(&peer) {
                // The next try would find this connection, which is about to close or has nobody behind it.
                self.network.disconnect(peer).await;
            }
            let mut theirs = reply?;
            let heard_at = self.local.runtime.now();
            self.check_hello(peer, &theirs).await?;
            if self.local.trust.standing(&peer) == Standing::Stranger {
                self.network.disconnect(peer).await;
                return Err(
                    Error::untrusted("the node at that address is no member of this mesh, or was revoked").into()
                );
            }
            if self.lacks_gossip(&peer, was_server) || !connection.admitted || !theirs.admitted {
                self.network.disconnect(peer).await;
                continue;
            }
            if theirs.digest != ours.digest {
                self.grant_sync.sync_with(peer).await?;
            }
            self.remember_addresses(peer, &[contact.addresses.as_slice(), &theirs.addresses].concat()).await;
            self.contacts.add_recommended(std::mem::take(&mut theirs.servers)).await;
            return Ok(self.add_link(connection, theirs, heard_at, shared_grants)?);
        }
        Err(Error::untrusted("the peer does not take this node as a member").into())
    }

    pub async fn on_hello(&self, mut from: Connection, mut theirs: Hello) -> Result<Hello> {
        let peer = from.peer;
        let heard_at = self.local.runtime.now();
        let was_server = self.links.is_certified_server(&peer);
        self.check_hello(peer, &theirs).await?;
        from.admitted &= !self.lacks_gossip(&peer, was_server);
        if self.local.trust.standing(&peer) == Standing::Stranger {
            if let Some(handle_stranger) = self.stranger_handler.get() {
                theirs.chain.truncate(MAX_CHAIN_GRANTS);
                handle_stranger(peer, theirs.chain).await;
            }
            return Err(self.local.trust.refusal_of(&peer));
        }
        // The peer fetches what it lacks of the ledger that this reply describes. Any later grant is sent to it.
        let ours = self.own_hello(from)?;
        if from.admitted && theirs.admitted {
            self.check_connection_quota(peer, &theirs)?;
            let shared_grants = self.grants_left_to_fetch(&theirs);
            self.remember_addresses(peer, &theirs.addresses).await;
            self.add_link(from, theirs, heard_at, shared_grants)?;
        }
        Ok(Hello { servers: self.connectivity.recommended_servers(), time: self.local.runtime.now(), ..ours })
    }

    /// Returns how much of the log a peer that has dialled this node is left to fetch by itself. A server is sent the
    /// queued grants all the same, because only its answer shows that it has them.
    fn grants_left_to_fetch(&self, theirs: &Hello) -> usize {
        match self.local.trust.ledger().and_then(|ledger| ledger.queue.first_position()) {
            Some(first_queued) if !theirs.addresses.is_empty() => first_queued,
            _ => self.local.trust.ledger_length(),
        }
    }

    /// Whether this server has only now learnt that the peer is one too. In an open mesh it has then admitted the peer
    /// as a guest, on a connection that has no gossip.
    fn lacks_gossip(&self, peer: &PeerId, was_server: bool) -> bool {
        self.links.serving.listens() && !was_server && self.links.is_certified_server(peer)
    }

    /// Refuses a new client once the quota of connections is reached. Another server is never refused.
    fn check_connection_quota(&self, peer: PeerId, theirs: &Hello) -> Result<()> {
        let quota = self.links.serving.connection_quota();
        // The first test spares most handshakes a walk through all links.
        let is_full = self.links.count() >= quota && self.links.count() - self.links.server_links().len() >= quota;
        let is_server = !theirs.addresses.is_empty() && self.links.is_certified_server(&peer);
        if !is_full || is_server || self.links.is_linked(&peer) {
            return Ok(());
        }
        let delay = self.local.runtime.sleep(DISCONNECT_DELAY);
        let links = self.links.clone();
        let network = self.network.clone();
        self.local.runtime.spawn(async move {
            delay.await;
            if !links.is_linked(&peer) {
                network.disconnect(peer).await;
            }
        });
        Err(Code::RateLimited.error(format!(
            "the server has reached its quota of {quota} connected clients; raise the quota, or add a server"
        )))
    }

    fn own_hello(&self, connection: Connection) -> Result<Hello> {
        let ledger = self.local.trust.require_ledger()?;
        let holds = self.links.is_holder();
        let wait_ms = |class| self.local.rates.check_allowance(&connection.peer, class).err()?.retry_after_ms;
        Ok(Hello {
            mesh: ledger.roster.mesh,
            chain: MessageBudget::page(ledger.chain(&self.local.trust.own_agent()).take(MAX_CHAIN_GRANTS)),
            addresses: self.links.serving.addresses.iter().take(MAX_ADDRESSES).cloned().collect(),
            holds,
            relays: self.links.is_server() && self.links.is_relaying(),
            digest: ledger.digest(),
            admitted: connection.admitted,
            servers: Vec::new(),
            time: self.local.runtime.now(),
            waits: if holds {
                RateClass::ALL.map(|class| wait_ms(class).unwrap_or(0))
            } else {
                RateLimitWaits::default()
            },
        })
    }

    /// Checks that the peer is of this mesh, and learns its chain of grants unless it is known as a member.
    async fn check_hello(&self, peer: PeerId, theirs: &Hello) -> Result<()> {
        limits::check_items("the list of addresses", &theirs.addresses, MAX_ADDRESSES)?;
        if self.local.trust.ledger().is_none_or(|ledger| ledger.roster.mesh != theirs.mesh) {
            return Err(Error::untrusted("the two nodes are not members of one mesh; joining needs an invitation"));
        }
        if !self.local.trust.standing(&peer).is_member() {
            self.grant_sync.receive(peer, theirs.chain.get(..MAX_CHAIN_GRANTS).unwrap_or(&theirs.chain)).await?;
            if let Some(agent) = PublicKey::from_peer_id(&peer) {
                self.review_sync.recheck_quarantine(&agent).await;
            }
        }
        Ok(())
    }

    async fn remember_addresses(&self, peer: PeerId, addresses: &[Address]) {
        if addresses.is_empty() || !self.local.trust.standing(&peer).is_member() {
            return;
        }
        if self.links.is_certified_server(&peer) {
            self.network.add_server(Contact::of(peer, addresses)).await;
        }
        if let Err(error) = self.contacts.add_server(peer, addresses).await {
            tracing::warn!("could not save a server's address: {error}");
        }
    }

    fn add_link(&self, connection: Connection, theirs: Hello, heard_at: Timestamp, shared_grants: usize) -> Result<()> {
        if !self.network.is_connected(&connection.peer) {
            return Err(Code::Unreachable.error("the connection was lost"));
        }
        let link = Link {
            addresses: theirs.addresses,
            relayed: connection.relayed,
            relays: theirs.relays,
            is_holder: theirs.holds,
            since: self.local.runtime.now(),
            clocks: Cell::new(ClockReading { ours: heard_at, theirs: theirs.time }),
            pace: Pace::new(theirs.waits, heard_at),
            reservation: Cell::new(Reservation::NotWanted),
            health: Health::default(),
            request_permits: Arc::new(Semaphore::new(REQUESTS_AT_ONCE)),
            grants: GrantProgress { shared: Cell::new(shared_grants), ..GrantProgress::default() },
        };
        self.links.insert(connection.peer, link);
        self.grant_sync.share_with_all();
        Ok(())
    }
}
