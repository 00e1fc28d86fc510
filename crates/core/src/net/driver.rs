//! The task that owns the swarm. It carries out commands, and matches what comes back with whoever is waiting.

use std::{
    collections::{HashMap, VecDeque},
    rc::Rc,
    time::Duration,
};

use futures::{
    FutureExt, SinkExt, StreamExt,
    channel::{mpsc, oneshot},
    future::{self, LocalBoxFuture},
    select,
    stream::FuturesUnordered,
};
use libp2p::{
    Multiaddr, Swarm, kad, ping,
    request_response::{self, Message, OutboundFailure, OutboundRequestId, ResponseChannel},
    swarm::{
        ConnectionId, DialError, SwarmEvent,
        dial_opts::{DialOpts, PeerCondition},
    },
};

use super::{
    Connections,
    behaviour::{Behaviour, BehaviourEvent, ForMembersEvent},
};
use crate::{
    Code, Error, Result,
    ports::{Address, Connection, Contact, NetworkEvent, NetworkSetup, PeerId, Standing},
};

/// Enough to redeem an invitation through a server.
const STRANGER_TIME: Duration = Duration::from_secs(25);
/// Past this, the stranger who came first has to go.
const STRANGERS: usize = 256;

pub enum Command {
    Connect(Contact, oneshot::Sender<Result<Connection>>),
    Disconnect(PeerId, oneshot::Sender<()>),
    Request(PeerId, Vec<u8>, oneshot::Sender<Result<Vec<u8>>>),
    AddServer(Contact),
    Closest(Vec<u8>, oneshot::Sender<Vec<Contact>>),
}

/// Something that the driver has put off.
enum Chore {
    Reply(ResponseChannel<Vec<u8>>, Vec<u8>),
    Close(ConnectionId),
}

pub struct Driver {
    swarm: Swarm<Behaviour>,
    setup: NetworkSetup,
    connections: Connections,
    events: mpsc::Sender<NetworkEvent>,
    dials: HashMap<ConnectionId, (Contact, oneshot::Sender<Result<Connection>>)>,
    requests: HashMap<OutboundRequestId, oneshot::Sender<Result<Vec<u8>>>>,
    lookups: HashMap<kad::QueryId, oneshot::Sender<Vec<Contact>>>,
    /// A caller waits until the last copy of its sender is dropped.
    closing: Vec<(ConnectionId, Rc<oneshot::Sender<()>>)>,
    /// Dropping a stranger's sender closes its connection, if that is still open.
    strangers: VecDeque<(ConnectionId, oneshot::Sender<()>)>,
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
            setup,
            connections,
            events,
            dials: HashMap::new(),
            requests: HashMap::new(),
            lookups: HashMap::new(),
            closing: Vec::new(),
            strangers: VecDeque::new(),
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
                    None => {}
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
                self.requests.insert(self.swarm.behaviour_mut().rpc.send_request(&peer, message), reply);
            }
            Command::AddServer(Contact { peer, addresses }) => {
                for (peer, address) in peer.into_iter().cycle().zip(addresses) {
                    self.kademlia().add_address(&peer, address.with_peer(None).to_multiaddr());
                }
            }
            Command::Closest(key, reply) => {
                let lookup = self.kademlia().get_closest_peers(key);
                self.lookups.insert(lookup, reply);
            }
        }
    }

    fn connect(&mut self, contact: Contact, reply: oneshot::Sender<Result<Connection>>) {
        if let Some(connection) = contact.peer.and_then(|peer| self.connection(peer)) {
            return drop(reply.send(Ok(connection)));
        }
        let mut addresses = contact.addresses.iter().map(|address| address.with_peer(None).to_multiaddr());
        let options = match contact.peer {
            // A lookup names no address for a server that is in the routing table, and then that supplies them.
            Some(peer) if contact.addresses.is_empty() => {
                DialOpts::peer_id(peer).condition(PeerCondition::Always).build()
            }
            Some(peer) => {
                DialOpts::peer_id(peer).condition(PeerCondition::Always).addresses(addresses.collect()).build()
            }
            None => DialOpts::unknown_peer_id().address(addresses.next().unwrap_or_else(Multiaddr::empty)).build(),
        };
        let id = options.connection_id();
        match self.swarm.dial(options) {
            Ok(()) => _ = self.dials.insert(id, (contact, reply)),
            Err(error) => _ = reply.send(Err(explain_dial(&contact, &error))),
        }
    }

    fn connection(&self, peer: PeerId) -> Option<Connection> {
        let admitted = self.connections.borrow().get(&peer)?.iter().any(|(_, admitted)| *admitted);
        Some(Connection { peer, admitted })
    }

    fn kademlia(&mut self) -> &mut kad::Behaviour<kad::store::MemoryStore> {
        &mut self.swarm.behaviour_mut().members.inner.kademlia
    }

    fn on_event(&mut self, event: SwarmEvent<BehaviourEvent>) -> Option<NetworkEvent> {
        match event {
            SwarmEvent::ConnectionEstablished { peer_id, connection_id, .. } => {
                self.on_connected(peer_id, connection_id)
            }
            SwarmEvent::ConnectionClosed { peer_id, connection_id, .. } => {
                return self.on_closed(peer_id, connection_id);
            }
            SwarmEvent::OutgoingConnectionError { connection_id, error, .. } => {
                let (contact, reply) = self.dials.remove(&connection_id)?;
                _ = reply.send(Err(explain_dial(&contact, &error)));
            }
            SwarmEvent::Behaviour(BehaviourEvent::Rpc(event)) => return self.on_rpc(event),
            SwarmEvent::Behaviour(BehaviourEvent::Members(ForMembersEvent::Kademlia(event))) => self.on_kademlia(event),
            SwarmEvent::Behaviour(BehaviourEvent::Members(ForMembersEvent::Ping(ping))) => match ping.result {
                Ok(latency) => return Some(NetworkEvent::Latency(ping.peer, latency)),
                // The other side does not know this node yet.
                Err(ping::Failure::Unsupported) => {}
                Err(_) => _ = self.swarm.close_connection(ping.connection),
            },
            _ => {}
        }
        None
    }

    fn on_connected(&mut self, peer: PeerId, id: ConnectionId) {
        let admitted = self.swarm.behaviour().members.has_admitted(&peer, id);
        self.connections.borrow_mut().entry(peer).or_default().push((id, admitted));
        if let Some((_, reply)) = self.dials.remove(&id) {
            _ = reply.send(Ok(Connection { peer, admitted }));
        }
        if !admitted {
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
                let (reply, answer) = oneshot::channel();
                self.chores.push(answer.map(|answer| Some(Chore::Reply(channel, answer.ok()?))).boxed_local());
                let admitted = self.swarm.behaviour().members.has_admitted(&peer, connection_id);
                return Some(NetworkEvent::Request { from: Connection { peer, admitted }, message: request, reply });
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

    fn on_kademlia(&mut self, event: kad::Event) {
        let is_server = |peer: &PeerId| (self.setup.standing)(peer) == Standing::Server;
        match event {
            kad::Event::RoutablePeer { peer, address } if is_server(&peer) => {
                _ = self.kademlia().add_address(&peer, address)
            }
            kad::Event::OutboundQueryProgressed { id, result: kad::QueryResult::GetClosestPeers(result), .. } => {
                let (Ok(kad::GetClosestPeersOk { peers, .. }) | Err(kad::GetClosestPeersError::Timeout { peers, .. })) =
                    result;
                let servers = peers.into_iter().filter(|found| is_server(&found.peer_id)).map(|found| Contact {
                    peer: Some(found.peer_id),
                    addresses: found
                        .addrs
                        .iter()
                        .filter_map(Address::from_multiaddr)
                        .map(|it| it.with_peer(None))
                        .collect(),
                });
                if let Some(reply) = self.lookups.remove(&id) {
                    _ = reply.send(servers.take(kad::K_VALUE.get()).collect());
                }
            }
            _ => {}
        }
    }
}

fn explain_dial(contact: &Contact, error: &DialError) -> Error {
    let cause = match error {
        DialError::Transport(failures) => failures.first().map(|(_, failure)| root_cause(failure)).unwrap_or_default(),
        DialError::WrongPeerId { .. } => "another server runs there now".into(),
        DialError::LocalPeerId { .. } => "that is this node's own address".into(),
        other => root_cause(other),
    };
    let place = contact.addresses.first().map_or("a server".into(), Address::socket_url);
    Code::Unreachable
        .error(format!("could not connect to {place} ({cause}); check the address, and that the server is running"))
}

fn root_cause(error: &dyn std::error::Error) -> String {
    error.source().map_or_else(|| error.to_string(), root_cause)
}

fn explain_request(error: &OutboundFailure) -> Error {
    match error {
        OutboundFailure::Timeout => Code::Timeout.error("the peer did not answer in time"),
        OutboundFailure::UnsupportedProtocols => Code::Unreachable.error("the peer is not a Nocturne Mesh node"),
        _ => connection_lost(),
    }
}

fn connection_lost() -> Error {
    Code::Unreachable.error("the connection was lost")
}
