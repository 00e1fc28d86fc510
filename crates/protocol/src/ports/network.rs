//! The network port: authenticated connections, request and reply, circuits through a relay, and the search for the
//! servers closest to a key.

use std::{pin::Pin, rc::Rc, time::Duration};

use async_trait::async_trait;
use futures::{AsyncRead, AsyncWrite, channel::oneshot, future::LocalBoxFuture, stream::LocalBoxStream};
use serde::{Deserialize, Serialize};

use super::{Address, PeerId, Runtime};
use crate::Result;

/// Part of the error of a dial that has led back to the dialler.
pub const OWN_ADDRESS: &str = "that is this node's own address";

/// How to reach a node. `peer` is unknown for an address that a person typed.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Contact {
    pub peer: Option<PeerId>,
    pub addresses: Vec<Address>,
}

impl Contact {
    pub fn at(address: &Address) -> Self {
        Self { peer: address.peer(), addresses: vec![address.with_peer(None)] }
    }

    pub fn of(peer: PeerId, addresses: &[Address]) -> Self {
        Self { peer: Some(peer), addresses: addresses.to_vec() }
    }

    /// The first address that every kind of host can dial.
    pub fn into_websocket(self) -> Option<Address> {
        self.addresses.into_iter().find(Address::is_websocket)
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Connection {
    pub peer: PeerId,
    /// Whether the peer was a member or a guest when it connected. Otherwise the connection carries requests only, and
    /// is closed soon.
    pub admitted: bool,
    /// Whether it is a circuit through a relay.
    pub relayed: bool,
}

pub trait Duplex: AsyncRead + AsyncWrite {}

impl<T: AsyncRead + AsyncWrite> Duplex for T {}

pub type Pipe = Pin<Box<dyn Duplex>>;

pub enum GuestStream {
    Handshake(Pipe),
    Sync(Pipe),
    Invoke(Pipe),
    Direct(Pipe),
    /// GossipSub has a stream for each direction.
    Gossip {
        incoming: Pipe,
        outgoing: Pipe,
    },
}

pub enum NetworkEvent {
    Request {
        from: Connection,
        message: Vec<u8>,
        reply: oneshot::Sender<Vec<u8>>,
    },
    /// From another server. It goes no further until it has been [judged](Network::judge).
    Gossip {
        from: PeerId,
        message: Vec<u8>,
    },
    /// The same, on a topic that this node [carries](Network::carry).
    Published {
        from: PeerId,
        topic: String,
        message: Vec<u8>,
    },
    /// A guest has opened a stream of one of Nexus's protocols.
    Stream(PeerId, GuestStream),
    /// A guest has put a record into the DHT, which has not stored it.
    Put {
        from: PeerId,
        key: Vec<u8>,
        value: Vec<u8>,
    },
    /// The last connection to the peer has closed.
    Disconnected(PeerId),
    Latency(PeerId, Duration),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    PassOn,
    /// It may be no fault of the sender's.
    Drop,
    Punish,
}

#[async_trait(?Send)]
pub trait Network {
    /// Dials, unless the peer is connected already.
    async fn connect(&self, contact: &Contact) -> Result<Connection>;

    /// Opens a circuit through a connected relay, unless the peer is connected already. A circuit between members closes
    /// once it has carried no request for about three minutes.
    async fn connect_through(&self, relay: PeerId, peer: PeerId) -> Result<Connection>;

    /// Asks a connected relay to take circuits to this node. If it agrees, the future resolves when that has ended.
    async fn reserve(&self, relay: PeerId) -> Option<LocalBoxFuture<'static, ()>>;

    fn is_connected(&self, peer: &PeerId) -> bool;

    /// Those that have an [admitted](Connection::admitted) connection.
    fn admitted_peers(&self) -> Vec<PeerId>;

    /// Takes those who no longer serve out of the routing table. Returns the members and guests whose connections have the
    /// protocols of an earlier standing. A network that has neither a table nor such protocols has nothing to do.
    async fn review_standings(&self) -> Vec<PeerId> {
        Vec::new()
    }

    /// Returns once the peer's connections have closed.
    async fn disconnect(&self, peer: PeerId);

    /// Sends to a connected peer, and waits a bounded time for its reply.
    async fn request(&self, peer: PeerId, message: Vec<u8>) -> Result<Vec<u8>>;

    /// Offers a certified server to the routing table.
    async fn add_server(&self, contact: Contact);

    /// Up to 20 servers that answered, closest to the key first, without this node. A browser has no DHT, and finds none.
    async fn closest(&self, key: Vec<u8>) -> Vec<Contact>;

    /// Tells the other servers, if this node is one. Returns those of its neighbours that will hear of it.
    async fn gossip(&self, message: Vec<u8>) -> Vec<PeerId>;

    async fn judge(&self, message: &[u8], from: PeerId, verdict: Verdict);

    /// Starts or stops hearing what other servers publish on a topic.
    async fn carry(&self, topic: String, carries: bool);

    /// Tells the servers that carry the topic.
    async fn publish(&self, topic: String, message: Vec<u8>);

    /// Replaces the records that the DHT answers with.
    async fn offer_records(&self, records: Vec<(String, String)>);

    /// Starts or stops carrying circuits, if this node listens.
    async fn relay(&self, relays: bool);

    async fn figures(&self) -> NetworkFigures;
}

#[derive(Clone, Copy, Debug, Default)]
pub struct NetworkFigures {
    /// Servers in the routing table.
    pub routes: usize,
    /// Servers that take part in gossip, and are in good standing there.
    pub gossip_peers: usize,
    /// That this server gossips on.
    pub topics: usize,
    /// Granted as a relay, since the start.
    pub reservations: u64,
    /// Carried as a relay, since the start.
    pub circuits: u64,
}

/// What the mesh's trust records say of a peer, from the least trusted to the most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Standing {
    Stranger,
    /// In an open mesh, anyone who is no member and was not put out.
    Guest,
    Member,
    Server,
}

impl Standing {
    pub fn is_member(self) -> bool {
        matches!(self, Self::Member | Self::Server)
    }
}

pub type Standings = Rc<dyn Fn(&PeerId) -> Standing>;

/// What a node does for others. The default is a client, which does nothing for them.
#[derive(Clone, Debug, Default)]
pub struct Serving {
    /// Where the host accepts connections.
    pub addresses: Vec<Address>,
    /// Whether it carries circuits between members that cannot accept connections.
    pub relays: bool,
    /// How many clients may be linked at once; 10,000 by default. Servers do not count.
    pub max_connections: Option<usize>,
    /// How many bytes of entries it holds for others. With 0 it is no holder at all.
    pub max_storage: Option<u64>,
    /// A further name that its DHT answers to, beside `/nexus/kad/1.0.0`.
    pub nexus_dht: Option<String>,
}

impl Serving {
    pub fn listens(&self) -> bool {
        crate::CAN_SERVE && !self.addresses.is_empty()
    }

    pub fn connection_quota(&self) -> usize {
        self.max_connections.unwrap_or(10_000)
    }
}

pub struct NetworkSetup {
    /// The agent's Ed25519 seed.
    pub seed: [u8; 32],
    pub serving: Serving,
    pub standing: Standings,
    pub runtime: Runtime,
}

/// A network that waits for its key, which the node finds in the store.
pub trait StartNetwork {
    fn start(self: Box<Self>, setup: NetworkSetup) -> Result<(Rc<dyn Network>, LocalBoxStream<'static, NetworkEvent>)>;
}
