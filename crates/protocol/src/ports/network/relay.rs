//! Circuits, by which two nodes that accept no connections reach each other through a server.

use async_trait::async_trait;
use futures::future::LocalBoxFuture;

use super::connections::{ConnectError, Connection};
use crate::ports::PeerId;

#[async_trait(?Send)]
pub trait Relay {
    /// Opens a circuit through a connected relay, unless the peer is connected already.
    ///
    /// A circuit between members closes once it has carried no request for about three minutes, or for five seconds if
    /// its relay is short of room.
    async fn connect_through(&self, relay: PeerId, peer: PeerId) -> Result<Connection, ConnectError>;

    /// Asks a connected relay to take circuits to this node. If it agrees, the future resolves when that has ended.
    async fn reserve(&self, relay: PeerId) -> Option<LocalBoxFuture<'static, ()>>;

    /// Starts or stops carrying circuits for others, if this node listens.
    async fn set_relay_enabled(&self, is_enabled: bool);
}
