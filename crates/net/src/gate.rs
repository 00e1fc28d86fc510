//! Wraps a behaviour so that strangers cannot use it. A stranger's connection lacks its protocols, and the behaviour is
//! never told of that connection. A peer's standing is read when its connection opens.

use std::{
    rc::Rc,
    task::{Context, Poll, ready},
    time::Duration,
};

use either::Either;
use libp2p::{
    Multiaddr, PeerId,
    core::{Endpoint, transport::PortUse},
    swarm::{
        ConnectionDenied, ConnectionId, DialError, FromSwarm, NetworkBehaviour, NotifyHandler, THandler,
        THandlerInEvent, THandlerOutEvent, ToSwarm,
        behaviour::{ConnectionClosed, ConnectionEstablished, DialFailure},
        dummy,
    },
};
use nocturne_protocol::{
    hashing::HashMap,
    ports::{NetworkSetup, Runtime, Standing, StandingLookup, Timestamp},
};

use crate::boxed_handler::BoxedHandler;

/// A peer that did not answer is not dialled again for this long. Kademlia dials anew for each lookup, and
/// refreshing its table makes dozens in a row.
const REDIAL_DELAY: Duration = Duration::from_secs(10);

pub struct Gate<B> {
    pub inner: B,
    standing: StandingLookup,
    /// The connections that the behaviour knows of.
    admitted: HashMap<PeerId, Vec<ConnectionId>>,
    runtime: Runtime,
    /// When each member that is not connected last failed to answer.
    failed_at: HashMap<PeerId, Timestamp>,
}

impl<B> Gate<B> {
    pub fn new(inner: B, standing: StandingLookup, runtime: Runtime) -> Self {
        Self { inner, standing, admitted: HashMap::default(), runtime, failed_at: HashMap::default() }
    }

    /// Makes a gate that takes every peer for a stranger unless it has just this standing.
    #[allow(dead_code, reason = "a browser's build has no protocol that needs it")]
    pub fn only_for(wanted: Standing, inner: B, setup: &NetworkSetup) -> Self {
        let standing = setup.standing.clone();
        let filtered = move |peer: &PeerId| if standing(peer) == wanted { wanted } else { Standing::Stranger };
        Self::new(inner, Rc::new(filtered), setup.runtime.clone())
    }

    pub fn has_admitted(&self, peer: &PeerId, connection: ConnectionId) -> bool {
        self.admitted.get(peer).is_some_and(|connections| connections.contains(&connection))
    }

    /// Whether the behaviour may dial the peer. It may dial members only, whatever addresses other peers have told it
    /// of.
    fn may_dial(&self, peer: &PeerId) -> bool {
        (self.standing)(peer).is_member()
            && self.failed_at.get(peer).is_none_or(|time| time.distance(self.runtime.now()) >= REDIAL_DELAY)
    }

    fn admits(&self, peer: &PeerId) -> bool {
        (self.standing)(peer) != Standing::Stranger
    }
}

impl<B: NetworkBehaviour> NetworkBehaviour for Gate<B> {
    type ConnectionHandler = Either<BoxedHandler<THandler<B>>, dummy::ConnectionHandler>;
    type ToSwarm = B::ToSwarm;

    fn handle_established_inbound_connection(
        &mut self,
        connection: ConnectionId,
        peer: PeerId,
        local: &Multiaddr,
        remote: &Multiaddr,
    ) -> Result<THandler<Self>, ConnectionDenied> {
        if !self.admits(&peer) {
            return Ok(Either::Right(dummy::ConnectionHandler));
        }
        self.inner
            .handle_established_inbound_connection(connection, peer, local, remote)
            .map(BoxedHandler::new)
            .map(Either::Left)
    }

    fn handle_pending_outbound_connection(
        &mut self,
        connection: ConnectionId,
        peer: Option<PeerId>,
        addresses: &[Multiaddr],
        role: Endpoint,
    ) -> Result<Vec<Multiaddr>, ConnectionDenied> {
        self.inner.handle_pending_outbound_connection(connection, peer, addresses, role)
    }

    fn handle_established_outbound_connection(
        &mut self,
        connection: ConnectionId,
        peer: PeerId,
        address: &Multiaddr,
        role: Endpoint,
        port: PortUse,
    ) -> Result<THandler<Self>, ConnectionDenied> {
        if !self.admits(&peer) {
            return Ok(Either::Right(dummy::ConnectionHandler));
        }
        self.inner
            .handle_established_outbound_connection(connection, peer, address, role, port)
            .map(BoxedHandler::new)
            .map(Either::Left)
    }

    fn on_swarm_event(&mut self, event: FromSwarm) {
        // The counts in these events include strangers' connections, so they are made anew.
        let event = match event {
            // The swarm sends this in the same step as it asks for the handler, so the two answers agree.
            FromSwarm::ConnectionEstablished(established) if self.admits(&established.peer_id) => {
                self.failed_at.remove(&established.peer_id);
                let connections = self.admitted.entry(established.peer_id).or_default();
                let other_established = connections.len();
                connections.push(established.connection_id);
                FromSwarm::ConnectionEstablished(ConnectionEstablished { other_established, ..established })
            }
            FromSwarm::ConnectionClosed(closed) if self.has_admitted(&closed.peer_id, closed.connection_id) => {
                let connections = self.admitted.entry(closed.peer_id).or_default();
                connections.retain(|connection| *connection != closed.connection_id);
                let remaining_established = connections.len();
                if remaining_established == 0 {
                    self.admitted.remove(&closed.peer_id);
                }
                FromSwarm::ConnectionClosed(ConnectionClosed { remaining_established, ..closed })
            }
            FromSwarm::ConnectionEstablished(_) | FromSwarm::ConnectionClosed(_) => return,
            FromSwarm::DialFailure(DialFailure { peer_id: Some(peer), error: DialError::Transport(_), .. })
                if self.admits(&peer) =>
            {
                self.failed_at.insert(peer, self.runtime.now());
                event
            }
            other => other,
        };
        self.inner.on_swarm_event(event);
    }

    fn on_connection_handler_event(&mut self, peer: PeerId, connection: ConnectionId, event: THandlerOutEvent<Self>) {
        let Either::Left(event) = event;
        self.inner.on_connection_handler_event(peer, connection, event);
    }

    fn poll(&mut self, context: &mut Context<'_>) -> Poll<ToSwarm<Self::ToSwarm, THandlerInEvent<Self>>> {
        loop {
            let action = match ready!(self.inner.poll(context)) {
                ToSwarm::Dial { opts } if !opts.get_peer_id().is_some_and(|peer| self.may_dial(&peer)) => {
                    let peer_id = opts.get_peer_id();
                    let connection_id = opts.connection_id();
                    let failure = DialFailure { peer_id, error: &DialError::Aborted, connection_id };
                    self.inner.on_swarm_event(FromSwarm::DialFailure(failure));
                    continue;
                }
                // "Any" could pick a connection from before the peer was a member, whose handler takes no events.
                ToSwarm::NotifyHandler { peer_id, handler: NotifyHandler::Any, event } => {
                    let Some(&connection) = self.admitted.get(&peer_id).and_then(|ids| ids.last()) else { continue };
                    ToSwarm::NotifyHandler { peer_id, handler: NotifyHandler::One(connection), event }
                }
                other => other,
            };
            return Poll::Ready(action.map_in(Either::Left));
        }
    }
}
