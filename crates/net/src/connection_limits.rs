//! Bounds the number of connections. libp2p's own limiter keeps an entry for each peer that it has ever seen, and since
//! anyone can make up keys, that would grow without bound.

use std::{
    convert::Infallible,
    task::{Context, Poll},
};

use libp2p::{
    Multiaddr, PeerId,
    core::{Endpoint, transport::PortUse},
    swarm::{ConnectionDenied, ConnectionId, FromSwarm, NetworkBehaviour, ToSwarm, dummy},
};
use nocturne_protocol::hashing::{HashMap, HashSet};

pub const MAX_INCOMING_HANDSHAKES: usize = 1024;
const MAX_CONNECTIONS_PER_PEER: usize = 8;

#[derive(Default)]
pub struct ConnectionLimits {
    max_connections: usize,
    open: usize,
    by_peer: HashMap<PeerId, usize>,
    handshakes: HashSet<ConnectionId>,
}

impl ConnectionLimits {
    pub fn new(max_connections: usize) -> Self {
        Self { max_connections, ..Self::default() }
    }

    fn admit(&self, peer: &PeerId) -> Result<dummy::ConnectionHandler, ConnectionDenied> {
        if self.open >= self.max_connections
            || self.by_peer.get(peer).is_some_and(|open| *open >= MAX_CONNECTIONS_PER_PEER)
        {
            return Err(ConnectionDenied::new("too many connections are open"));
        }
        Ok(dummy::ConnectionHandler)
    }
}

impl NetworkBehaviour for ConnectionLimits {
    type ConnectionHandler = dummy::ConnectionHandler;
    type ToSwarm = Infallible;

    fn handle_pending_inbound_connection(
        &mut self,
        connection: ConnectionId,
        _: &Multiaddr,
        _: &Multiaddr,
    ) -> Result<(), ConnectionDenied> {
        if self.handshakes.len() >= MAX_INCOMING_HANDSHAKES {
            return Err(ConnectionDenied::new("too many handshakes are under way"));
        }
        self.handshakes.insert(connection);
        Ok(())
    }

    fn handle_established_inbound_connection(
        &mut self,
        connection: ConnectionId,
        peer: PeerId,
        _: &Multiaddr,
        _: &Multiaddr,
    ) -> Result<dummy::ConnectionHandler, ConnectionDenied> {
        self.handshakes.remove(&connection);
        self.admit(&peer)
    }

    fn handle_established_outbound_connection(
        &mut self,
        _: ConnectionId,
        peer: PeerId,
        _: &Multiaddr,
        _: Endpoint,
        _: PortUse,
    ) -> Result<dummy::ConnectionHandler, ConnectionDenied> {
        self.admit(&peer)
    }

    fn on_swarm_event(&mut self, event: FromSwarm) {
        match event {
            FromSwarm::ConnectionEstablished(established) => {
                self.open += 1;
                self.by_peer.insert(established.peer_id, established.other_established + 1);
            }
            FromSwarm::ConnectionClosed(closed) => {
                self.open -= 1;
                match closed.remaining_established {
                    0 => self.by_peer.remove(&closed.peer_id),
                    remaining => self.by_peer.insert(closed.peer_id, remaining),
                };
            }
            FromSwarm::ListenFailure(failure) => _ = self.handshakes.remove(&failure.connection_id),
            _ => {}
        }
    }

    fn on_connection_handler_event(&mut self, _: PeerId, _: ConnectionId, event: Infallible) {
        match event {}
    }

    fn poll(&mut self, _: &mut Context<'_>) -> Poll<ToSwarm<Infallible, Infallible>> {
        Poll::Pending
    }
}

#[cfg(test)]
mod tests {
    use libp2p::{
        core::ConnectedPoint,
        swarm::behaviour::{ConnectionClosed, ConnectionEstablished},
    };

    use super::*;
    use nocturne_protocol::record::SecretKey;

    #[test]
    fn each_limit_holds_and_a_peer_that_has_left_is_forgotten() {
        let [ada, bob, cyd] = [1, 2, 3].map(|seed| SecretKey::from_seed([seed; 32]).public().peer_id());
        let mut limits = ConnectionLimits::new(MAX_CONNECTIONS_PER_PEER + 1);
        let connection_id = ConnectionId::new_unchecked(0);
        let endpoint = &ConnectedPoint::Listener { local_addr: Multiaddr::empty(), send_back_addr: Multiaddr::empty() };
        let connections = Vec::from_iter((0..MAX_CONNECTIONS_PER_PEER).map(|others| (ada, others)).chain([(bob, 0)]));
        for (peer_id, other_established) in connections.iter().copied() {
            assert_eq!(limits.admit(&ada).is_ok(), peer_id == ada);
            assert!(limits.admit(&cyd).is_ok());
            let established =
                ConnectionEstablished { peer_id, connection_id, endpoint, failed_addresses: &[], other_established };
            limits.on_swarm_event(FromSwarm::ConnectionEstablished(established));
        }
        assert!(limits.admit(&cyd).is_err());

        for (peer_id, remaining_established) in connections.into_iter().rev() {
            let closed = ConnectionClosed { peer_id, connection_id, endpoint, cause: None, remaining_established };
            limits.on_swarm_event(FromSwarm::ConnectionClosed(closed));
            assert!(limits.admit(&peer_id).is_ok());
        }
        assert_eq!((limits.open, limits.by_peer.len()), (0, 0));
    }
}
