//! How to reach a node.

use serde::{Deserialize, Serialize};

use crate::ports::{Address, PeerId};

/// A node's addresses, and its peer id. The id is unknown for an address that a person typed.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Contact {
    pub peer: Option<PeerId>,
    pub addresses: Vec<Address>,
}

impl Contact {
    /// The contact at one address, with the peer id that the address ends in, if any.
    pub fn at(address: &Address) -> Self {
        Self { peer: address.peer(), addresses: vec![address.with_peer(None)] }
    }

    pub fn of(peer: PeerId, addresses: &[Address]) -> Self {
        Self { peer: Some(peer), addresses: addresses.to_vec() }
    }

    /// Returns the first address that every kind of host can dial.
    pub fn into_websocket(self) -> Option<Address> {
        self.addresses.into_iter().find(Address::is_websocket)
    }
}
