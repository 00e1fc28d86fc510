//! The network port: authenticated connections, request and reply, and the search for the servers closest to a key.

use std::{rc::Rc, time::Duration};

use async_trait::async_trait;
use futures::{channel::oneshot, stream::LocalBoxStream};
use serde::{Deserialize, Serialize};

use super::{Address, PeerId, Runtime};
use crate::Result;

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
}

#[derive(Clone, Copy, Debug)]
pub struct Connection {
    pub peer: PeerId,
    /// Whether the peer was known as a member when it connected. Otherwise the connection carries requests only, and
    /// is closed soon.
    pub admitted: bool,
}

pub enum NetworkEvent {
    Request {
        from: Connection,
        message: Vec<u8>,
        reply: oneshot::Sender<Vec<u8>>,
    },
    /// The last connection to the peer has closed.
    Disconnected(PeerId),
    Latency(PeerId, Duration),
}

#[async_trait(?Send)]
pub trait Network {
    /// Dials, unless the peer is connected already.
    async fn connect(&self, contact: &Contact) -> Result<Connection>;

    fn is_connected(&self, peer: &PeerId) -> bool;

    /// Returns once the peer's connections have closed.
    async fn disconnect(&self, peer: PeerId);

    /// Sends to a connected peer, and waits a bounded time for its reply.
    async fn request(&self, peer: PeerId, message: Vec<u8>) -> Result<Vec<u8>>;

    /// Offers a certified server to the routing table.
    async fn add_server(&self, contact: Contact);

    /// Up to 20 servers that answered, closest to the key first, without this node.
    async fn closest(&self, key: Vec<u8>) -> Vec<Contact>;
}

/// What the mesh's trust records say of a peer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Standing {
    Stranger,
    Member,
    Server,
}

pub type Standings = Rc<dyn Fn(&PeerId) -> Standing>;

pub struct NetworkSetup {
    /// The agent's Ed25519 seed.
    pub seed: [u8; 32],
    /// Whether this node answers lookups, or only makes them.
    pub serving: bool,
    pub standing: Standings,
    pub runtime: Runtime,
}

/// A network that waits for its key, which the node finds in the store.
pub trait StartNetwork {
    fn start(self: Box<Self>, setup: NetworkSetup) -> Result<(Rc<dyn Network>, LocalBoxStream<'static, NetworkEvent>)>;
}
