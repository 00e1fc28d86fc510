//! What a network is told when it starts.

use std::rc::Rc;

use crate::ports::{Address, PeerId, Runtime};

const DEFAULT_MAX_CONNECTIONS: usize = 10_000;

pub struct NetworkSetup {
    /// The agent's Ed25519 seed.
    pub seed: [u8; 32],
    pub serving: Serving,
    pub standing: StandingLookup,
    pub runtime: Runtime,
}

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
    /// Whether the node accepts connections. In a browser's build this is a constant, so the code behind it is dropped.
    pub fn listens(&self) -> bool {
        cfg!(feature = "server") && !self.addresses.is_empty()
    }

    pub fn connection_quota(&self) -> usize {
        self.max_connections.unwrap_or(DEFAULT_MAX_CONNECTIONS)
    }
}

/// What the mesh's trust records say of a peer, from the least trusted to the most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Standing {
    Stranger,
    /// In an open mesh, anyone who is no member and was not revoked.
    Guest,
    Member,
    Server,
}

impl Standing {
    pub fn is_member(self) -> bool {
        matches!(self, Self::Member | Self::Server)
    }
}

/// Looks up a peer's present standing.
pub type StandingLookup = Rc<dyn Fn(&PeerId) -> Standing>;
