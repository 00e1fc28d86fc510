//! The task that owns the swarm. It carries out commands, matches what comes back with whoever is waiting, and closes
//! the connections that have no further use: those of strangers, those that a lookup opened, and idle circuits.

use std::{collections::VecDeque, mem, rc::Rc, time::Duration};

use futures::{
    FutureExt, SinkExt, StreamExt,
    channel::{mpsc, oneshot},
    future::{self, LocalBoxFuture},
    select,
    stream::FuturesUnordered,
};
use libp2p::{
    Multiaddr, Swarm,
    core::transport::ListenerId,
    multiaddr::Protocol,
    ping,
    request_response::{self, Message, OutboundRequestId, ResponseChannel},
    swarm::{
        ConnectionId, SwarmEvent,
        dial_opts::{DialOpts, PeerCondition},
    },
};
use nocturne_protocol::{
    Result,
    hashing::{HashMap, HashSet},
    ports::{Connection, Contact, NetworkEvent, NetworkSetup, PeerId, Standing, Timestamp},
};

use crate::{
    behaviour::{Behaviour, BehaviourEvent, GatedBehaviourEvent},
    command::{Command, DialReply},
    connection_table::ConnectionTable,
    failure::{DialFailure, FailedDial, connection_lost, explain_request, is_unsupported_protocol},
    server::ServerDriver,
    timeouts::{self, REQUEST_TIMEOUT},
};

/// A stranger's connection is closed after this, which is enough to redeem an invitation through a server.
const STRANGER_TIMEOUT: Duration = Duration::from_secs(25);
/// Past this many strangers' connections, the oldest is closed.
const MAX_STRANGERS: usize = 256;
/// A connection that a lookup opened is closed after this, unless it has carried a request by then.
const LOOKUP_CONNECTION_TIMEOUT: Duration = Duration::from_secs(20);
/// A circuit takes room at its relay, so it is closed when this many checks in a row have found it unused.
const MAX_IDLE_CHECKS: u8 = 6;
const IDLE_CHECK_INTERVAL: Duration = Duration::from_secs(30);
/// When a relay is short of room, a circuit is closed if it has carried no request for this long.
const CROWDED_IDLE_TIMEOUT: Duration = Duration::from_secs(5);
/// The request with which a relay says that it is short of room. The node's own requests are JSON.
const RELAY_IS_CROWDED: &[u8] = &[0];

pub struct Driver {
    swarm: Swarm<Behaviour>,
    server: ServerDriver,
    setup: NetworkSetup,
    connections: Rc<ConnectionTable>,
    dials: HashMap<ConnectionId, (Contact, DialReply)>,
    requests: HashMap<OutboundRequestId, PendingRequest>,
    reservations: HashMap<ListenerId, Reservation>,
    /// The connections that `disconnect` is closing. Its caller waits until the last clone of its sender is dropped.
    closing: Vec<(ConnectionId, Rc<oneshot::Sender<()>>)>,
    /// The connections of strangers, the oldest first. Dropping a sender closes its connection.
    strangers: VecDeque<(ConnectionId, oneshot::Sender<()>)>,
    /// The peers that a lookup has connected to, and that have had no request since.
    lookup_peers: HashSet<PeerId>,
    /// The peer of each admitted connection, and its standing when that opened.
    standings_at_opening: HashMap<ConnectionId, (PeerId, Standing)>,
    /// The circuits to members.
    circuits: HashMap<ConnectionId, CircuitUse>,
    deferred: FuturesUnordered<LocalBoxFuture<'static, Option<Deferred>>>,
}

struct PendingRequest {
    peer: PeerId,
    reply: oneshot::Sender<Result<Vec<u8>>>,
}

enum Reservation {
    Requested(oneshot::Sender<oneshot::Receiver<()>>),
    /// Dropping the sender tells the node that the reservation has ended.
    Granted {
        _ended: oneshot::Sender<()>,
    },
}

struct CircuitUse {
    peer: PeerId,
    /// The checks since the circuit last carried a request.
    idle_checks: u8,
    last_used: Timestamp,
}

/// A step that the driver takes once a timer has run out, or the node has answered.
enum Deferred {
    Reply(ResponseChannel<Vec<u8>>, Vec<u8>),
    Close(ConnectionId),
    CloseIfOnlyForLookup(PeerId, ConnectionId),
    CheckIdleCircuit(ConnectionId),
}

impl Driver {
    pub fn new(swarm: Swarm<Behaviour>, setup: NetworkSetup, connections: Rc<ConnectionTable>) -> Self {
        Self {
            swarm,
            server: ServerDriver::new(&setup),
            setup,
            connections,
            dials: HashMap::default(),
            requests: HashMap::default(),
            reservations: HashMap::default(),
            closing: Vec::new(),
            strangers: VecDeque::new(),
            lookup_peers: HashSet::default(),
            standings_at_opening: HashMap::default(),
            circuits: HashMap::default(),
            deferred: FuturesUnordered::new(),
        }
    }

    /// Runs until the handle is dropped.
    pub async fn run(mut self, mut commands: mpsc::Receiver<Command>, mut events: mpsc::Sender<NetworkEvent>) {
        loop {
            select! {
                command = commands.next() => match command {
                    Some(command) => self.on_command(command),
                    None => return,
                },
                step = self.deferred.select_next_some() => if let Some(step) = step {
                    self.on_deferred(step);
                },
                event = self.swarm.select_next_some() => if let Some(event) = self.on_swarm_event(event) {
                    _ = events.send(event).await;
                },
            }
        }
    }

    fn on_command(&mut self, command: Command) {
        match command {
            // All addresses are dialled at once. Plain TCP wins where there is a choice, being one round trip shorter.
            Command::Connect(contact, reply) => {
                let addresses = contact.addresses.iter().map(|address| address.with_peer(None).to_multiaddr());
                let addresses = addresses.collect();
                self.dial(contact, addresses, reply);
            }
            Command::ConnectThrough { relay, peer, reply } => {
                self.dial(Contact::of(peer, &[]), vec![circuit_address(relay).with(Protocol::P2p(peer))], reply);
            }
            // A reservation is never withdrawn, because libp2p panics if that crosses the relay's answer.
            Command::Reserve(relay, granted) => {
                if self.swarm.is_connected(&relay)
                    && let Ok(listener) = self.swarm.listen_on(circuit_address(relay))
                {
                    self.reservations.insert(listener, Reservation::Requested(granted));
                }
            }
            Command::Disconnect(peer, done) => {
                let done = Rc::new(done);
                for id in self.connections.ids(&peer) {
                    self.swarm.close_connection(id);
                    self.closing.push((id, done.clone()));
                }
            }
            Command::Request(peer, message, reply) => {
                if self.swarm.is_connected(&peer) {
                    self.note_use(peer);
                    let id = self.swarm.behaviour_mut().rpc.send_request(&peer, message);
                    self.requests.insert(id, PendingRequest { peer, reply });
                } else {
                    _ = reply.send(Err(connection_lost()));
                }
            }
            Command::ListOutdated(reply) => _ = reply.send(self.outdated_peers()),
            Command::Server(command) => {
                self.server.on_command(&mut self.swarm.behaviour_mut().gated.inner.server, command);
            }
        }
    }

    fn on_deferred(&mut self, step: Deferred) {
        match step {
            Deferred::Reply(channel, reply) => _ = self.swarm.behaviour_mut().rpc.send_response(channel, reply),
            Deferred::Close(id) => _ = self.swarm.close_connection(id),
            Deferred::CloseIfOnlyForLookup(peer, id) => {
                if self.lookup_peers.remove(&peer) {
                    self.swarm.close_connection(id);
                }
            }
            Deferred::CheckIdleCircuit(id) => self.check_idle_circuit(id),
        }
    }

    /// Returns the event to pass on to the node, if any.
    fn on_swarm_event(&mut self, event: SwarmEvent<BehaviourEvent>) -> Option<NetworkEvent> {
        match event {
            SwarmEvent::ConnectionEstablished { peer_id, connection_id, endpoint, num_established, .. } => {
                let is_dialled_by_lookup = endpoint.is_dialer() && !self.dials.contains_key(&connection_id);
                if is_dialled_by_lookup && num_established.get() == 1 {
                    self.lookup_peers.insert(peer_id);
                    self.defer(LOOKUP_CONNECTION_TIMEOUT, Deferred::CloseIfOnlyForLookup(peer_id, connection_id));
                }
                self.on_connected(peer_id, connection_id, endpoint.is_relayed());
            }
            SwarmEvent::ConnectionClosed { peer_id, connection_id, .. } => {
                return self.on_closed(peer_id, connection_id);
            }
            SwarmEvent::OutgoingConnectionError { connection_id, error, .. } => {
                let (contact, reply) = self.dials.remove(&connection_id)?;
                let failed = FailedDial::from_swarm(&error, &contact);
                // The relay may have refused because this node has as many circuits as one peer may.
                if failed.kind == DialFailure::RelayFull {
                    self.close_idle_circuits();
                }
                _ = reply.send(Err(failed));
            }
            SwarmEvent::NewListenAddr { listener_id, .. } => self.on_reserved(listener_id),
            SwarmEvent::ListenerClosed { listener_id, .. } => _ = self.reservations.remove(&listener_id),
            SwarmEvent::Behaviour(BehaviourEvent::Rpc(event)) => return self.on_rpc_event(event),
            SwarmEvent::Behaviour(BehaviourEvent::Gated(GatedBehaviourEvent::Server(event))) => {
                let behaviour = self.swarm.behaviour_mut();
                for peer in self.server.peers_to_warn_of_crowding(&event) {
                    behaviour.rpc.send_request(&peer, RELAY_IS_CROWDED.to_vec());
                }
                return self.server.on_event(&mut behaviour.gated.inner.server, event);
            }
            SwarmEvent::Behaviour(BehaviourEvent::Gated(GatedBehaviourEvent::Ping(ping))) => match ping.result {
                Ok(latency) => return Some(NetworkEvent::Latency(ping.peer, latency)),
                // The other side does not know this node yet, or is a guest without ping.
                Err(ping::Failure::Other { error }) if error.downcast_ref().is_some_and(is_unsupported_protocol) => {}
                Err(_) => _ = self.swarm.close_connection(ping.connection),
            },
            _ => {}
        }
        None
    }

    fn defer(&mut self, delay: Duration, step: Deferred) {
        self.deferred.push(self.setup.runtime.sleep(delay).map(|()| Some(step)).boxed_local());
    }

    fn dial(&mut self, contact: Contact, addresses: Vec<Multiaddr>, reply: DialReply) {
        if let Some(connection) = contact.peer.and_then(|peer| self.connections.best(&peer)) {
            _ = reply.send(Ok(connection));
            return;
        }
        let options = match contact.peer.map(|peer| DialOpts::peer_id(peer).condition(PeerCondition::Always)) {
            // A lookup names no address for a server that is in the routing table, and then that supplies them.
            Some(options) if addresses.is_empty() => options.build(),
            Some(options) => options.addresses(addresses).build(),
            None => {
                let address = addresses.into_iter().next().unwrap_or_else(Multiaddr::empty);
                DialOpts::unknown_peer_id().address(address).build()
            }
        };
        let id = options.connection_id();
        match self.swarm.dial(options) {
            Ok(()) => _ = self.dials.insert(id, (contact, reply)),
            Err(error) => _ = reply.send(Err(FailedDial::from_swarm(&error, &contact))),
        }
    }

    fn on_connected(&mut self, peer: PeerId, id: ConnectionId, relayed: bool) {
        let admitted = self.swarm.behaviour().gated.has_admitted(&peer, id);
        let connection = Connection { peer, admitted, relayed };
        self.connections.insert(id, connection);
        if let Some((_, reply)) = self.dials.remove(&id) {
            _ = reply.send(Ok(connection));
        }
        let standing = (self.setup.standing)(&peer);
        // A guest's circuit may carry streams of its own protocols, whose use is not seen here.
        if relayed && standing.is_member() {
            self.circuits.insert(id, CircuitUse { peer, idle_checks: 0, last_used: self.setup.runtime.now() });
            self.check_idle_circuit(id);
        }
        if admitted {
            self.standings_at_opening.insert(id, (peer, standing));
        } else {
            self.add_stranger(id);
        }
    }

    fn add_stranger(&mut self, id: ConnectionId) {
        let (sender, evicted) = oneshot::channel();
        self.strangers.push_back((id, sender));
        if self.strangers.len() > MAX_STRANGERS {
            self.strangers.pop_front();
        }
        let must_close = future::select(self.setup.runtime.sleep(STRANGER_TIMEOUT), evicted);
        self.deferred.push(must_close.map(move |_| Some(Deferred::Close(id))).boxed_local());
    }

    fn on_closed(&mut self, peer: PeerId, id: ConnectionId) -> Option<NetworkEvent> {
        self.strangers.retain(|(stranger, _)| *stranger != id);
        self.standings_at_opening.remove(&id);
        self.circuits.remove(&id);
        self.closing.retain(|(closing, _)| *closing != id);
        let was_last = self.connections.remove(&peer, id);
        if was_last { Some(NetworkEvent::Disconnected(peer)) } else { None }
    }

    /// Members and guests get the same protocols from each other. Only gossip differs, which is between servers.
    fn outdated_peers(&self) -> Vec<PeerId> {
        if !self.setup.serving.listens() {
            return Vec::new();
        }
        let mut outdated = HashSet::default();
        for (peer, earlier) in self.standings_at_opening.values() {
            let present = (self.setup.standing)(peer);
            if present != Standing::Stranger && (*earlier == Standing::Server) != (present == Standing::Server) {
                outdated.insert(*peer);
            }
        }
        outdated.into_iter().collect()
    }

    /// libp2p reports each address of the relay, and does so again with each renewal. Only the first report counts.
    fn on_reserved(&mut self, listener: ListenerId) {
        let Some(reservation @ Reservation::Requested(_)) = self.reservations.get_mut(&listener) else { return };
        let (sender, ended) = oneshot::channel();
        if let Reservation::Requested(granted) = mem::replace(reservation, Reservation::Granted { _ended: sender }) {
            _ = granted.send(ended);
        }
    }

    fn on_rpc_event(&mut self, event: request_response::Event<Vec<u8>, Vec<u8>>) -> Option<NetworkEvent> {
        match event {
            request_response::Event::Message { peer, connection_id, message } => match message {
                Message::Request { request, channel, .. } => {
                    return self.on_request(peer, connection_id, request, channel);
                }
                Message::Response { request_id, response } => self.finish_request(request_id, Ok(response)),
            },
            request_response::Event::OutboundFailure { request_id, error, .. } => {
                self.finish_request(request_id, Err(explain_request(&error)));
            }
            _ => {}
        }
        None
    }

    fn on_request(
        &mut self,
        peer: PeerId,
        id: ConnectionId,
        message: Vec<u8>,
        channel: ResponseChannel<Vec<u8>>,
    ) -> Option<NetworkEvent> {
        if message == RELAY_IS_CROWDED && (self.setup.standing)(&peer) == Standing::Server {
            self.close_idle_circuits();
            return None;
        }
        self.note_use(peer);
        let from = self.connections.get(&peer, id)?;
        let (reply, answer) = oneshot::channel();
        let answer = timeouts::in_simulation(&self.setup.runtime, REQUEST_TIMEOUT, answer);
        self.deferred.push(answer.map(|answer| Some(Deferred::Reply(channel, answer?.ok()?))).boxed_local());
        Some(NetworkEvent::Request { from, message, reply })
    }

    fn finish_request(&mut self, id: OutboundRequestId, outcome: Result<Vec<u8>>) {
        if let Some(request) = self.requests.remove(&id) {
            _ = request.reply.send(outcome);
        }
    }

    /// Notes that a request has gone to the peer or come from it, so that its connections stay open.
    fn note_use(&mut self, peer: PeerId) {
        self.lookup_peers.remove(&peer);
        if self.circuits.is_empty() {
            return;
        }
        for id in self.connections.ids(&peer) {
            if let Some(circuit) = self.circuits.get_mut(&id) {
                circuit.idle_checks = 0;
                circuit.last_used = self.setup.runtime.now();
            }
        }
    }

    fn check_idle_circuit(&mut self, id: ConnectionId) {
        let Some(circuit) = self.circuits.get_mut(&id) else { return };
        if circuit.idle_checks < MAX_IDLE_CHECKS {
            circuit.idle_checks += 1;
            self.defer(IDLE_CHECK_INTERVAL, Deferred::CheckIdleCircuit(id));
        } else {
            self.swarm.close_connection(id);
        }
    }

    /// Makes room at a crowded relay.
    fn close_idle_circuits(&mut self) {
        let now = self.setup.runtime.now();
        for (id, circuit) in &self.circuits {
            let awaits_reply = self.requests.values().any(|request| request.peer == circuit.peer);
            if !awaits_reply && circuit.last_used.until(now) >= CROWDED_IDLE_TIMEOUT {
                self.swarm.close_connection(*id);
            }
        }
    }
}

/// libp2p wants the relay's own address too, and does not use it while the relay is connected.
fn circuit_address(relay: PeerId) -> Multiaddr {
    [Protocol::Memory(0), Protocol::P2p(relay), Protocol::P2pCircuit].into_iter().collect()
}
