//! The open connections, by peer. The driver writes the table, and the handle reads it without waiting for the driver.

use std::cell::RefCell;

use libp2p::{PeerId, swarm::ConnectionId};
use nocturne_protocol::{hashing::HashMap, ports::Connection};

#[derive(Default)]
pub struct ConnectionTable(RefCell<HashMap<PeerId, Vec<(ConnectionId, Connection)>>>);

impl ConnectionTable {
    pub fn insert(&self, id: ConnectionId, connection: Connection) {
        self.0.borrow_mut().entry(connection.peer).or_default().push((id, connection));
    }

    /// Returns whether that was the peer's last connection.
    pub fn remove(&self, peer: &PeerId, id: ConnectionId) -> bool {
        let mut by_peer = self.0.borrow_mut();
        let Some(connections) = by_peer.get_mut(peer) else { return false };
        connections.retain(|(other, _)| *other != id);
        let was_last = connections.is_empty();
        if was_last {
            by_peer.remove(peer);
        }
        was_last
    }

    pub fn contains(&self, peer: &PeerId) -> bool {
        self.0.borrow().contains_key(peer)
    }

    pub fn get(&self, peer: &PeerId, id: ConnectionId) -> Option<Connection> {
        self.0.borrow().get(peer)?.iter().find(|(other, _)| *other == id).map(|(_, connection)| *connection)
    }

    /// Returns an admitted connection to the peer if there is one, and else any.
    pub fn best(&self, peer: &PeerId) -> Option<Connection> {
        let by_peer = self.0.borrow();
        by_peer.get(peer)?.iter().map(|(_, connection)| *connection).max_by_key(|connection| connection.admitted)
    }

    pub fn ids(&self, peer: &PeerId) -> Vec<ConnectionId> {
        self.0.borrow().get(peer).map_or_else(Vec::new, |connections| connections.iter().map(|(id, _)| *id).collect())
    }

    pub fn admitted_peers(&self) -> Vec<PeerId> {
        let mut peers = Vec::new();
        for (peer, connections) in self.0.borrow().iter() {
            if connections.iter().any(|(_, connection)| connection.admitted) {
                peers.push(*peer);
            }
        }
        peers
    }
}
