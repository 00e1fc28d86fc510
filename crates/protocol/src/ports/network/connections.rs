//! Authenticated connections, and requests over them.

use async_trait::async_trait;

use super::contact::Contact;
use crate::{Error, Result, ports::PeerId};

/// An open connection to a peer, whose key the handshake has proved.
#[derive(Clone, Copy, Debug)]
pub struct Connection {
    pub peer: PeerId,
    /// Whether the peer was a member or a guest when it connected. Otherwise the connection carries requests only, and
    /// is closed soon.
    pub admitted: bool,
    /// Whether it is a circuit through a relay.
    pub relayed: bool,
}

/// Why a dial failed. Each variant has the error to show to a user.
#[derive(Clone, Debug)]
pub enum ConnectError {
    /// The address led back to this node.
    OwnAddress(Error),
    Failed(Error),
}

impl From<ConnectError> for Error {
    fn from(error: ConnectError) -> Self {
        match error {
            ConnectError::OwnAddress(error) | ConnectError::Failed(error) => error,
        }
    }
}

impl From<Error> for ConnectError {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

#[async_trait(?Send)]
pub trait Connections {
    /// Dials, unless the peer is connected already.
    async fn connect(&self, contact: &Contact) -> Result<Connection, ConnectError>;

    /// Closes the peer's connections, and returns once they have closed.
    async fn disconnect(&self, peer: PeerId);

    fn is_connected(&self, peer: &PeerId) -> bool;

    /// Lists the peers that have an [admitted](Connection::admitted) connection.
    fn admitted_peers(&self) -> Vec<PeerId>;

    /// Applies the peers' present standings. It takes former servers out of the routing table, and returns the members
    /// and guests that must reconnect, because their connections have the protocols of an earlier standing.
    async fn review_standings(&self) -> Vec<PeerId>;

    /// Sends a request to a connected peer, and waits a bounded time for its reply.
    async fn request(&self, peer: PeerId, message: Vec<u8>) -> Result<Vec<u8>>;
}
