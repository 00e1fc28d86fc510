//! The task that owns the swarm. It carries out commands, and matches what comes back with whoever is waiting.

use std::{collections::VecDeque, rc::Rc, time::Duration};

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
    Code, Result,
    hashing::{HashMap, HashSet},
    ports::{Connection, Contact, NetworkEvent, NetworkFigures, NetworkSetup, PeerId, Standing, Timestamp, Verdict},
    record::Hash,
};

use super::{
    Connections,
    behaviour::{Behaviour, BehaviourEvent, ForMembersEvent, REQUEST_TIMEOUT},
    failure::{connection_lost, explain_dial, explain_request, is_unsupported},
    routing::Router,
    timers,
};

/// Enough to redeem an invitation through a server.
const STRANGER_TIME: Duration = Duration::from_secs(25);
/// Past this, the stranger who came first has to go.
const STRANGERS: usize = 256;
/// A connection that a lookup opened is closed after this, unless it has carried a request by then.
const LOOKUP_CONNECTION_TIME: Duration = Duration::from_secs(20);
/// A circuit takes one of its relay's places, so it is closed when so many checks in a row have found it unused.
const IDLE_CHECKS: u8 = 6;
const IDLE_CHECK_INTERVAL: Duration = Duration::from_secs(30);
/// When a relay is short of room, a circuit is closed if it has carried no request for this long.
const CROWDED_IDLE_TIMEOUT: Duration = Duration::from_secs(5);
/// The request with which a relay says that it is short of room. The node's own requests are JSON.
const RELAY_IS_CROWDED: &[u8] = &[0];

pub enum Command {
    Connect(Contact, oneshot::Sender<Result<Connection>>),
    ConnectThrough {
        relay: PeerId,
        peer: PeerId,
        reply: oneshot::Sender<Result<Connection>>,
    },
    /// A refusal drops the sender.
    Reserve(PeerId, oneshot::Sender<oneshot::Receiver<()>>),
    Disconnect(PeerId, oneshot::Sender<()>),
    Request(PeerId, Vec<u8>, oneshot::Sender<Result<Vec<u8>>>),
    /// Lists the peers whose standing now calls for other protocols than their connections have. Strangers are left out.
    ListOutdated(oneshot::Sender<Vec<PeerId>>),
    Route(Errand),
}

#[allow(dead_code, reason = "a browser has no router to read them")]
pub enum Errand {
    AddServer(Contact),
    RemoveFormerServers,
    Closest(Vec<u8>, oneshot::Sender<Vec<Contact>>),
    Figures(oneshot::Sender<NetworkFigures>),
    Gossip(Vec<u8>, oneshot::Sender<Vec<PeerId>>),
    Judge(Hash, PeerId, Verdict),
    Carry(String, bool),
    Publish(String, Vec<u8>),
    OfferRecords(Vec<(String, String)>),
    Relay(bool),
}

enum Reservation {
    Asked(oneshot::Sender<oneshot::Receiver<()>>),
    /// Dropping the sender tells that it has ended.
    Granted {
        _lasts: oneshot::Sender<()>,
    },
}

struct Circuit {
    /// The checks since it last carried a request.
    idle_checks: u8,
    last_used: Timestamp,
}

/// Something that the driver has put off.
enum Chore {
    Reply(ResponseChannel<Vec<u8>>, Vec<u8>),
    Close(ConnectionId),
    CloseIfUnused(PeerId, ConnectionId),
    CloseIfIdle(ConnectionId),
}

pub struct Driver {
    swarm: Swarm<Behaviour>,
    setup: NetworkSetup,
    connections: Connections,
    events: mpsc::Sender<NetworkEvent>,
    dials: HashMap<ConnectionId, (Contact, oneshot::Sender<Result<Connection>>)>,
    requests: HashMap<OutboundRequestId, oneshot::Sender<Result<Vec<u8>>>>,
    reservations: HashMap<ListenerId, Reservation>,
    router: Router,
    /// A caller waits until the last copy of its sender is dropped.
    closing: Vec<(ConnectionId, Rc<oneshot::Sender<()>>)>,
    /// Dropping a stranger's sender closes its connection, if that is still open.
    strangers: VecDeque<(ConnectionId, oneshot::Sender<()>)>,
    /// Peers that only a lookup has had a use for.
    unused: HashSet<PeerId>,
    /// The peer of each admitted connection, and its standing when that opened.
    standings: HashMap<ConnectionId, (PeerId, Standing)>,
    /// The circuits to members.
    circuits: HashMap<ConnectionId, Circuit>,
    chores: FuturesUnordered<LocalBoxFuture<'static, Option<Chore>>>,
}

impl Driver {
    pub fn new(
        swarm: Swarm<Behaviour>,
        setup: NetworkSetup,
        connections: Connections,
        events: mpsc::Sender<NetworkEvent>,
    ) -> Self {
        Self {
            swarm,
            router: Router::new(&setup),
            setup,
            connections,
            events,
            dials: HashMap::default(),
            requests: HashMap::default(),
            reservations: HashMap::default(),
            closing: Vec::new(),
            strangers: VecDeque::new(),
            unused: HashSet::default(),
            standings: HashMap::default(),
            circuits: HashMap::default(),
            chores: FuturesUnordered::new(),
        }
    }

    pub async fn run(mut self, mut commands: mpsc::Receiver<Command>) {
        loop {
            select! {
                command = commands.next() => match command {
                    Some(command) => self.carry_out(command),
                    None => return,
                },
                chore = self.chores.select_next_some() => match chore {
                    Some(Chore::Reply(channel, reply)) => _ = self.swarm.behaviour_mut().rpc.send_response(channel, reply),
                    Some(Chore::Close(connection)) => _ = self.swarm.close_connection(connection),
                    Some(Chore::CloseIfUnused(peer, connection)) if self.unused.remove(&peer) => {
                        self.swarm.close_connection(connection);
                    }
                    Some(Chore::CloseIfIdle(circuit)) => self.close_if_idle(circuit),
                    _ => {}
                },
                event = self.swarm.select_next_some() => if let Some(event) = self.on_event(event) {
                    _ = self.events.send(event).await;
                },
            }
        }
    }

    fn carry_out(&mut self, command: Command) {
        match command {
            Command::Connect(contact, reply) => self.connect(contact, reply),
            Command::ConnectThrough { relay, peer, reply } => {
                self.dial(Contact::of(peer, &[]), vec![circuit(relay).with(Protocol::P2p(peer))], reply);
            }
            // A reservation is never withdrawn, because libp2p panics if that crosses the relay's answer.
            Command::Reserve(relay, granted) => {
                if self.swarm.is_connected(&relay)
                    && let Ok(listener) = self.swarm.listen_on(circuit(relay))
                {
                    self.reservations.insert(listener, Reservation::Asked(granted));
                }
            }
            Command::Disconnect(peer, done) => {
                let done = Rc::new(done);
                for (connection, _) in self.connections.borrow().get(&peer).into_iter().flatten() {
                    self.swarm.close_connection(*connection);
                    self.closing.push((*connection, done.clone()));
                }
            }
            Command::Request(peer, _, reply) if !self.swarm.is_connected(&peer) => {
                _ = reply.send(Err(connection_lost()))
            }
            Command::Request(peer, message, reply) => {
                self.note_use(peer);
                self.requests.insert(self.swarm.behaviour_mut().rpc.send_request(&peer, message), reply);
            }
            Command::ListOutdated(reply) => {
                // Members and guests get the same protocols from each other. Only gossip differs, which is between servers.
                let is_outdated = |(peer, then): &&(PeerId, Standing)| match (self.setup.standing)(peer) {
                    Standing::Stranger => false,
                    now => self.setup.serving.listens() && (*then == Standing::Server) != (now == Standing::Server),
                };
                let peers = HashSet::from_iter(self.standings.values().filter(is_outdated).map(|(peer, _)| *peer));
                _ = reply.send(peers.into_iter().collect());
            }
            Command::Route(errand) => {
                self.router.carry_out(&mut self.swarm.behaviour_mut().members.inner.routing, errand)
            }
        }
    }

    fn note_use(&mut self, peer: PeerId) {
        self.unused.remove(&peer);
        for (connection, _) in self.connections.borrow().get(&peer).into_iter().flatten() {
            if let Some(circuit) = self.circuits.get_mut(connection) {
                *circuit = Circuit { idle_checks: 0, last_used: self.setup.runtime.now() };
            }
        }
    }

    fn close_idle_circuits(&mut self) {
        let now = self.setup.runtime.now();
        for (connection, circuit) in &self.circuits {
            if circuit.last_used.until(now) >= CROWDED_IDLE_TIMEOUT {
                self.swarm.close_connection(*connection);
            }
        }
    }

    fn close_if_idle(&mut self, circuit: ConnectionId) {
        match self.circuits.get_mut(&circuit).map(|circuit| &mut circuit.idle_checks) {
            Some(checks) if *checks < IDLE_CHECKS => {
                *checks += 1;
                let pause = self.setup.runtime.sleep(IDLE_CHECK_INTERVAL);
                self.chores.push(pause.map(move |()| Some(Chore::CloseIfIdle(circuit))).boxed_local());
            }
            Some(_) => _ = self.swarm.close_connection(circuit),
            None => {}
        }
    }

    /// All addresses are dialled at once, and plain TCP wins where there is a choice, being one round trip shorter.
    fn connect(&mut self, contact: Contact, reply: oneshot::Sender<Result<Connection>>) {
        let addresses = contact.addresses.iter().map(|address| address.with_peer(None).to_multiaddr()).collect();
        self.dial(contact, addresses, reply);
    }

    fn dial(&mut self, contact: Contact, addresses: Vec<Multiaddr>, reply: oneshot::Sender<Result<Connection>>) {
        if let Some(connection) = contact.peer.and_then(|peer| self.best_connection(peer)) {
            return drop(reply.send(Ok(connection)));
        }
        let options = match contact.peer.map(|peer| DialOpts::peer_id(peer).condition(PeerCondition::Always)) {
            // A lookup names no address for a server that is in the routing table, and then that supplies them.
            Some(options) if addresses.is_empty() => options.build(),
            Some(options) => options.addresses(addresses).build(),
            None => DialOpts::unknown_peer_id()
                .address(addresses.into_iter().next().unwrap_or_else(Multiaddr::empty))
                .build(),
        };
        let id = options.connection_id();
        match self.swarm.dial(options) {
            Ok(()) => _ = self.dials.insert(id, (contact, reply)),
            Err(error) => _ = reply.send(Err(explain_dial(&contact, &error))),
        }
    }

    fn best_connection(&self, peer: PeerId) -> Option<Connection> {
        self.connections.borrow().get(&peer)?.iter().map(|(_, connection)| *connection).max_by_key(|it| it.admitted)
    }

    fn connection(&self, peer: PeerId, id: ConnectionId) -> Option<Connection> {
        self.connections.borrow().get(&peer)?.iter().find(|(other, _)| *other == id).map(|(_, connection)| *connection)
    }

    fn on_event(&mut self, event: SwarmEvent<BehaviourEvent>) -> Option<NetworkEvent> {
        match event {
            SwarmEvent::ConnectionEstablished { peer_id, connection_id, endpoint, num_established, .. } => {
                if endpoint.is_dialer() && num_established.get() == 1 && !self.dials.contains_key(&connection_id) {
                    self.unused.insert(peer_id);
                    let chore = Chore::CloseIfUnused(peer_id, connection_id);
                    self.chores
                        .push(self.setup.runtime.sleep(LOOKUP_CONNECTION_TIME).map(|()| Some(chore)).boxed_local());
                }
                self.on_connected(peer_id, connection_id, endpoint.is_relayed());
            }
            SwarmEvent::ConnectionClosed { peer_id, connection_id, .. } => {
                return self.on_closed(peer_id, connection_id);
            }
            SwarmEvent::OutgoingConnectionError { connection_id, error, .. } => {
                let (contact, reply) = self.dials.remove(&connection_id)?;
                let error = explain_dial(&contact, &error);
                // The relay may have refused because this node has as many circuits as one peer may.
                if error.code == Code::RateLimited {
                    self.close_idle_circuits();
                }
                _ = reply.send(Err(error));
            }
            SwarmEvent::NewListenAddr { listener_id, .. } => self.on_reserved(listener_id),
            SwarmEvent::ListenerClosed { listener_id, .. } => _ = self.reservations.remove(&listener_id),
            SwarmEvent::Behaviour(BehaviourEvent::Rpc(event)) => return self.on_rpc(event),
            SwarmEvent::Behaviour(BehaviourEvent::Members(ForMembersEvent::Routing(event))) => {
                let event = self.router.on_event(&mut self.swarm.behaviour_mut().members.inner.routing, event);
                for peer in self.router.take_crowding_peers() {
                    self.swarm.behaviour_mut().rpc.send_request(&peer, RELAY_IS_CROWDED.to_vec());
                }
                return event;
            }
            SwarmEvent::Behaviour(BehaviourEvent::Members(ForMembersEvent::Ping(ping))) => match ping.result {
                Ok(latency) => return Some(NetworkEvent::Latency(ping.peer, latency)),
                // The other side does not know this node yet, or is a guest without ping.
                Err(ping::Failure::Other { error }) if error.downcast_ref().is_some_and(is_unsupported) => {}
                Err(_) => _ = self.swarm.close_connection(ping.connection),
            },
            _ => {}
        }
        None
    }

    /// Each address of the relay is reported, and again with each renewal.
    fn on_reserved(&mut self, listener: ListenerId) {
        let Some(reservation @ Reservation::Asked(_)) = self.reservations.get_mut(&listener) else { return };
        let (_lasts, ended) = oneshot::channel();
        if let Reservation::Asked(granted) = std::mem::replace(reservation, Reservation::Granted { _lasts }) {
            _ = granted.send(ended);
        }
    }

    fn on_connected(&mut self, peer: PeerId, id: ConnectionId, relayed: bool) {
        let admitted = self.swarm.behaviour().members.has_admitted(&peer, id);
        let connection = Connection { peer, admitted, relayed };
        self.connections.borrow_mut().entry(peer).or_default().push((id, connection));
        if let Some((_, reply)) = self.dials.remove(&id) {
            _ = reply.send(Ok(connection));
        }
        let standing = (self.setup.standing)(&peer);
        // A guest's circuit may carry streams of its own protocols, whose use is not seen here.
        if relayed && standing.is_member() {
            self.circuits.insert(id, Circuit { idle_checks: 0, last_used: self.setup.runtime.now() });
            self.close_if_idle(id);
        }
        if admitted {
            self.standings.insert(id, (peer, standing));
        } else {
            let (stay, leave) = oneshot::channel();
            self.strangers.push_back((id, stay));
            if self.strangers.len() > STRANGERS {
                self.strangers.pop_front();
            }
            let time_is_up = future::select(self.setup.runtime.sleep(STRANGER_TIME), leave);
            self.chores.push(time_is_up.map(move |_| Some(Chore::Close(id))).boxed_local());
        }
    }

    fn on_closed(&mut self, peer: PeerId, id: ConnectionId) -> Option<NetworkEvent> {
        self.strangers.retain(|(stranger, _)| *stranger != id);
        self.standings.remove(&id);
        self.circuits.remove(&id);
        self.closing.retain(|(closing, _)| *closing != id);
        let mut connections = self.connections.borrow_mut();
        let remaining = connections.get_mut(&peer)?;
        remaining.retain(|(connection, _)| *connection != id);
        if !remaining.is_empty() {
            return None;
        }
        connections.remove(&peer);
        Some(NetworkEvent::Disconnected(peer))
    }

    fn on_rpc(&mut self, event: request_response::Event<Vec<u8>, Vec<u8>>) -> Option<NetworkEvent> {
        let (request, outcome) = match event {
            request_response::Event::Message {
                peer,
                connection_id,
                message: Message::Request { request, channel, .. },
            } => {
                if request == RELAY_IS_CROWDED && (self.setup.standing)(&peer) == Standing::Server {
                    self.close_idle_circuits();
                    return None;
                }
                self.note_use(peer);
                let (from, (reply, answer)) = (self.connection(peer, connection_id)?, oneshot::channel());
                let answer = timers::simulated(&self.setup.runtime, REQUEST_TIMEOUT, answer);
                self.chores.push(answer.map(|answer| Some(Chore::Reply(channel, answer?.ok()?))).boxed_local());
                return Some(NetworkEvent::Request { from, message: request, reply });
            }
            request_response::Event::Message { message: Message::Response { request_id, response }, .. } => {
                (request_id, Ok(response))
            }
            request_response::Event::OutboundFailure { request_id, error, .. } => {
                (request_id, Err(explain_request(&error)))
            }
            _ => return None,
        };
        _ = self.requests.remove(&request)?.send(outcome);
        None
    }
}

/// libp2p wants the relay's address too, and does not use it while the relay is connected.
fn circuit(relay: PeerId) -> Multiaddr {
    [Protocol::Memory(0), Protocol::P2p(relay), Protocol::P2pCircuit].into_iter().collect()
}
