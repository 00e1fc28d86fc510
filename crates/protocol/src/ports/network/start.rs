//! The whole network, and how a node starts it.

use std::rc::Rc;

use async_trait::async_trait;
use futures::stream::LocalBoxStream;

use super::{
    connections::Connections, events::NetworkEvent, pubsub::PubSub, relay::Relay, routing::Routing, setup::NetworkSetup,
};
use crate::Result;

/// A network that has yet to get its key, which the node finds in the store.
pub trait StartNetwork {
    fn start(self: Box<Self>, setup: NetworkSetup) -> Result<(Rc<dyn Network>, LocalBoxStream<'static, NetworkEvent>)>;
}

#[async_trait(?Send)]
pub trait Network: Connections + PubSub + Relay + Routing {
    async fn stats(&self) -> NetworkStats;
}

/// The counts that a server's metrics show.
#[derive(Clone, Copy, Debug, Default)]
pub struct NetworkStats {
    /// Servers in the routing table.
    pub routes: usize,
    /// Servers that take part in gossip, and whose score is not negative.
    pub gossip_peers: usize,
    /// Topics that this server subscribes to.
    pub topics: usize,
    /// Reservations that it has granted as a relay, since the start.
    pub reservations: u64,
    /// Circuits that it has carried as a relay, since the start.
    pub circuits: u64,
}
