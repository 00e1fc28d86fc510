//! The network port in memory, with delay, loss, partitions and holders that lie.
//!
//! Connections, circuits and reservations behave as libp2p's do, without their limits. The rest is only modelled: a lookup
//! knows every server in reach, and gossip floods to every connected server that subscribes.

use std::{
    cell::{Cell, RefCell},
    collections::{BTreeMap, BTreeSet},
    future::pending,
    rc::{Rc, Weak},
    time::Duration,
};

use async_trait::async_trait;
use futures::{
    FutureExt, StreamExt,
    channel::{mpsc, oneshot},
    future::LocalBoxFuture,
    stream::LocalBoxStream,
};
use nocturne_core::testing::{Deposit, FetchRecords, IncomingRequest, ListReviews, ListTasks, Rpc};
use nocturne_protocol::{
    Code, Result,
    ports::{
        Address, ConnectError, Connection, Connections, Contact, GossipValidation, Network, NetworkEvent, NetworkSetup,
        NetworkStats, PeerId, PubSub, Relay, Routing, Signal, Standing, StandingLookup, StartNetwork,
    },
    record::SecretKey,
};
use serde_json::{Value, json};

use super::{
    disk::contains_text,
    universe::{Universe, unless},
};

/// Every private entry has this word in its text and in its domain, so no message may contain it.
pub const PRIVATE_WORD: &str = "hushhush";

const DIAL_TIMEOUT: Duration = Duration::from_secs(10);
const REQUEST_TIMEOUT: Duration = Duration::from_secs(20);
/// How long pings take to show that a connection is dead, and how long a stranger's connection lasts.
const CONNECTION_TIMEOUT: Duration = Duration::from_secs(25);
const LOOKUP_RESULTS: usize = 20;

/// What lies between all the machines.
pub struct SimulatedNetwork {
    pub universe: Rc<Universe>,
    /// The longest delay of a message, in milliseconds.
    pub delay: Cell<u64>,
    pub loss_percent: Cell<u64>,
    /// Sees each request and reply, and may change it.
    pub tap: RefCell<Option<Tap>>,
    /// The endpoints of the machines that are up, by name.
    endpoints: RefCell<BTreeMap<String, Rc<Endpoint>>>,
}

pub type Tap = Box<dyn FnMut(MessageInfo, &mut Vec<u8>)>;

/// What a [`Tap`] is told about a message.
#[derive(Clone, Copy)]
pub struct MessageInfo<'a> {
    pub from: &'a str,
    pub to: &'a str,
    /// The operation of the request, or of the request that is replied to.
    pub op: &'a str,
    pub is_reply: bool,
}

/// What the network needs to know of the machine that a node runs on.
pub trait NetworkHost {
    fn name(&self) -> &str;
    fn network(&self) -> &Rc<SimulatedNetwork>;
    fn side_of_partition(&self) -> u64;
    fn sends_false_replies(&self) -> bool;
}

/// The network of one run of a node, before the node starts it.
pub struct UnstartedEndpoint(pub Rc<dyn NetworkHost>);

/// One node's side of the network. It implements the port.
struct Endpoint {
    this: Weak<Self>,
    host: Rc<dyn NetworkHost>,
    peer: PeerId,
    addresses: Vec<Address>,
    standing: StandingLookup,
    events: mpsc::UnboundedSender<NetworkEvent>,
    sockets: RefCell<Vec<Rc<Socket>>>,
    is_relay: Cell<bool>,
    topics: RefCell<BTreeSet<String>>,
    /// Each gossiped message that it has seen, with its topic. The trust topic is `None`.
    seen_gossip: RefCell<BTreeMap<Vec<u8>, Option<String>>>,
}

/// One end of a connection.
struct Socket {
    owner: Weak<Endpoint>,
    remote: RefCell<Weak<Self>>,
    connection: Connection,
    /// For a circuit, the owner's connection to the relay.
    via: Option<Rc<Self>>,
    /// Whether the owner has a reservation at the other end.
    has_reservation: Cell<bool>,
    is_closed: Cell<bool>,
    closed: Signal,
}

impl SimulatedNetwork {
    pub fn new(universe: Rc<Universe>) -> Rc<Self> {
        Rc::new(Self {
            universe,
            delay: Cell::new(20),
            loss_percent: Cell::new(0),
            tap: RefCell::default(),
            endpoints: RefCell::default(),
        })
    }

    /// Connects a peer that has no node to a machine. Returns the channel on which to report what that peer does.
    pub fn connect_guest(&self, name: &str, guest: PeerId) -> mpsc::UnboundedSender<NetworkEvent> {
        let endpoint = self.endpoints.borrow()[name].clone();
        endpoint.open_socket(guest, None);
        endpoint.events.clone()
    }

    /// Takes a machine off the network. A process that is killed resets its connections, and a machine that loses power
    /// says nothing, so chance decides whether its peers notice at once.
    pub fn remove_machine(&self, name: &str) {
        let is_noticed = self.universe.one_in(2);
        let Some(endpoint) = self.endpoints.borrow_mut().remove(name) else { return };
        for socket in endpoint.sockets() {
            socket.close(is_noticed);
        }
    }

    /// Lets the connections that cross a partition time out. It is called after the partition has changed.
    pub fn cut_connections(&self) {
        for socket in self.endpoints.borrow().values().flat_map(|endpoint| endpoint.sockets()) {
            let timeout = self.universe.sleep(CONNECTION_TIMEOUT);
            self.universe.spawn(async move {
                timeout.await;
                if socket.reachable_remote().is_none() {
                    socket.close(false);
                }
            });
        }
    }

    fn show_to_tap(&self, info: MessageInfo, message: &mut Vec<u8>) {
        if let Some(tap) = self.tap.borrow_mut().as_mut() {
            tap(info, message);
        }
    }

    /// Waits for as long as the message travels, which is for ever if it is lost.
    async fn transmit(&self, message: &[u8]) {
        self.universe.require(!contains_text(message, PRIVATE_WORD), || {
            format!("private: sent {:.200}", String::from_utf8_lossy(message))
        });
        self.universe.trace(message);
        self.universe.sleep_up_to(self.delay.get()).await;
        if self.universe.random_below(100) < self.loss_percent.get() {
            pending().await
        }
    }
}

impl StartNetwork for UnstartedEndpoint {
    fn start(self: Box<Self>, setup: NetworkSetup) -> Result<(Rc<dyn Network>, LocalBoxStream<'static, NetworkEvent>)> {
        let (sender, events) = mpsc::unbounded();
        let endpoint = Rc::new_cyclic(|this| Endpoint {
            this: this.clone(),
            host: self.0.clone(),
            peer: SecretKey::from_seed(setup.seed).public().peer_id(),
            is_relay: Cell::new(setup.serving.listens() && setup.serving.relays),
            addresses: setup.serving.addresses,
            standing: setup.standing,
            events: sender,
            sockets: RefCell::default(),
            topics: RefCell::default(),
            seen_gossip: RefCell::default(),
        });
        endpoint.network().endpoints.borrow_mut().insert(self.0.name().to_owned(), endpoint.clone());
        Ok((endpoint, events.boxed_local()))
    }
}

impl Socket {
    /// Returns the other end and its owner, unless bytes no longer get there.
    fn reachable_remote(&self) -> Option<(Rc<Endpoint>, Rc<Self>)> {
        let remote = self.remote.borrow().upgrade()?;
        let endpoint = remote.owner.upgrade()?;
        if let (Some(near_leg), Some(far_leg)) = (&self.via, &remote.via) {
            near_leg.reachable_remote()?;
            far_leg.reachable_remote()?;
        }
        if remote.is_closed.get() || !self.owner.upgrade()?.reaches(&endpoint) {
            return None;
        }
        Some((endpoint, remote))
    }

    /// Closes this end and the circuits over it. The other end closes soon if it notices, and else after a timeout.
    fn close(&self, is_noticed: bool) {
        let Some(owner) = self.owner.upgrade() else { return };
        if self.is_closed.replace(true) {
            return;
        }
        let universe = &owner.network().universe;
        let delay = if is_noticed && self.reachable_remote().is_some() {
            universe.sleep_up_to(50)
        } else {
            universe.sleep(CONNECTION_TIMEOUT)
        };
        let remote = self.remote.borrow().clone();
        universe.spawn(async move {
            delay.await;
            if let Some(remote) = remote.upgrade() {
                remote.close(false);
            }
        });
        self.closed.notify();
        owner.sockets.borrow_mut().retain(|socket| !socket.is_closed.get());
        if !owner.is_connected(&self.connection.peer) {
            _ = owner.events.unbounded_send(NetworkEvent::Disconnected(self.connection.peer));
        }
        for socket in owner.sockets() {
            if socket.via.as_ref().is_some_and(|via| via.is_closed.get()) {
                socket.close(false);
            }
        }
    }

    /// Sends a request and returns its reply, or `None` if either cannot be delivered.
    async fn exchange(&self, network: &SimulatedNetwork, mut message: Vec<u8>) -> Option<Vec<u8>> {
        network.transmit(&message).await;
        let (receiver, remote) = self.reachable_remote()?;
        let sender = self.owner.upgrade()?;
        let op = IncomingRequest::read(&message).unwrap().op().to_owned();
        let from = sender.host.name();
        let to = receiver.host.name();
        network.show_to_tap(MessageInfo { from, to, op: &op, is_reply: false }, &mut message);

        let mut reply = if receiver.host.sends_false_replies()
            && let Some(lie) = false_reply_to(&message)
        {
            json!({ "wire": nocturne_core::testing::WIRE_VERSION, "ok": lie }).to_string().into_bytes()
        } else {
            let (reply, replied) = oneshot::channel();
            _ = receiver.events.unbounded_send(NetworkEvent::Request { from: remote.connection, message, reply });
            replied.await.ok()?
        };
        network.transmit(&reply).await;
        network.show_to_tap(MessageInfo { from: to, to: from, op: &op, is_reply: true }, &mut reply);
        self.reachable_remote()?;
        Some(reply)
    }
}

/// The reply of a lying holder. It claims to have stored what it is given, and to have nothing that it is asked for.
fn false_reply_to(message: &[u8]) -> Option<Value> {
    let request: Value = serde_json::from_slice(message).unwrap();
    let nulls = |list: &str| json!(vec![Value::Null; request["body"][list].as_array().unwrap().len()]);
    match request["op"].as_str()? {
        Deposit::OP => Some(nulls("records")),
        FetchRecords::OP => Some(nulls("ids")),
        "pull" => Some(nulls("hashes")),
        ListReviews::OP | ListTasks::OP => Some(json!([])),
        _ => None,
    }
}

impl Endpoint {
    fn network(&self) -> &Rc<SimulatedNetwork> {
        self.host.network()
    }

    /// Whether no partition lies between the two.
    fn reaches(&self, other: &Self) -> bool {
        self.host.side_of_partition() == other.host.side_of_partition()
    }

    fn sockets(&self) -> Vec<Rc<Socket>> {
        self.sockets.borrow().clone()
    }

    fn sockets_to(&self, peer: &PeerId) -> Vec<Rc<Socket>> {
        self.sockets.borrow().iter().filter(|socket| socket.connection.peer == *peer).cloned().collect()
    }

    /// Returns an admitted connection to the peer if there is one, and else any.
    fn best_socket_to(&self, peer: &PeerId) -> Option<Rc<Socket>> {
        self.sockets_to(peer).into_iter().max_by_key(|socket| socket.connection.admitted)
    }

    fn open_socket(&self, peer: PeerId, via: Option<Rc<Socket>>) -> Rc<Socket> {
        let admitted = (self.standing)(&peer) != Standing::Stranger;
        let socket = Rc::new(Socket {
            owner: self.this.clone(),
            remote: RefCell::default(),
            connection: Connection { peer, admitted, relayed: via.is_some() },
            via,
            has_reservation: Cell::new(false),
            is_closed: Cell::new(false),
            closed: Signal::default(),
        });
        self.sockets.borrow_mut().push(socket.clone());
        if !admitted {
            let timeout = self.network().universe.sleep(CONNECTION_TIMEOUT);
            let socket = socket.clone();
            self.network().universe.spawn(async move {
                timeout.await;
                socket.close(true);
            });
        }
        socket
    }

    async fn dial(&self, contact: &Contact) -> Result<Connection, ConnectError> {
        self.network().transmit(&[]).await;
        let is_dialled = |endpoint: &&Rc<Self>| {
            // With no address, libp2p takes a server's from its routing table.
            if contact.addresses.is_empty() {
                return !endpoint.addresses.is_empty() && contact.peer == Some(endpoint.peer);
            }
            contact.addresses.iter().any(|address| endpoint.addresses.contains(&address.with_peer(None)))
        };
        let target = self.network().endpoints.borrow().values().find(is_dialled).cloned();
        let target = target.ok_or_else(|| Code::Unreachable.error("the connection was refused"))?;
        if target.peer == self.peer {
            return Err(ConnectError::OwnAddress(Code::Unreachable.error("that is this node's own address")));
        }
        if !self.reaches(&target) {
            return pending().await;
        }
        Ok(join_sockets(&self.open_socket(target.peer, None), &target.open_socket(self.peer, None)))
    }

    /// Returns the connection to a relay, and that relay, if it is in reach and carries circuits for this node.
    fn reach_relay(&self, relay: &PeerId) -> Option<(Rc<Socket>, Rc<Self>)> {
        let socket = self.best_socket_to(relay)?;
        let (relay, remote) = socket.reachable_remote()?;
        if relay.is_relay.get() && remote.connection.admitted { Some((socket, relay)) } else { None }
    }

    fn open_circuit(&self, relay: &PeerId, peer: PeerId) -> Option<Connection> {
        let (near_leg, relay) = self.reach_relay(relay)?;
        let mut far_legs = relay.sockets_to(&peer).into_iter().filter_map(|socket| socket.reachable_remote());
        let (target, far_leg) = far_legs.find(|(_, socket)| socket.has_reservation.get())?;
        Some(join_sockets(&self.open_socket(peer, Some(near_leg)), &target.open_socket(self.peer, Some(far_leg))))
    }

    /// Sends a gossiped message to every connected server, if this node is one, and returns those servers.
    fn flood(&self, topic: Option<String>, message: &[u8]) -> Vec<PeerId> {
        if self.addresses.is_empty() {
            return Vec::new();
        }
        self.seen_gossip.borrow_mut().insert(message.to_vec(), topic.clone());
        let mut servers = Vec::new();
        for socket in self.sockets() {
            if (self.standing)(&socket.connection.peer) != Standing::Server {
                continue;
            }
            servers.push(socket.connection.peer);
            let network = self.network().clone();
            let from = self.peer;
            let topic = topic.clone();
            let message = message.to_vec();
            self.network().universe.spawn(async move {
                network.transmit(&message).await;
                if let Some((receiver, _)) = socket.reachable_remote() {
                    receiver.receive_gossip(from, topic, message);
                }
            });
        }
        servers
    }

    fn receive_gossip(&self, from: PeerId, topic: Option<String>, message: Vec<u8>) {
        let is_subscribed = topic.as_ref().is_none_or(|topic| self.topics.borrow().contains(topic));
        if !is_subscribed || self.seen_gossip.borrow_mut().insert(message.clone(), topic.clone()).is_some() {
            return;
        }
        _ = self.events.unbounded_send(match topic {
            Some(topic) => NetworkEvent::TopicMessage { from, topic, message },
            None => NetworkEvent::TrustMessage { from, message },
        });
    }
}

/// Makes two sockets the ends of one connection, and returns it as the first one's owner sees it.
fn join_sockets(near: &Rc<Socket>, far: &Rc<Socket>) -> Connection {
    near.remote.replace(Rc::downgrade(far));
    far.remote.replace(Rc::downgrade(near));
    near.connection
}

#[async_trait(?Send)]
impl Connections for Endpoint {
    async fn connect(&self, contact: &Contact) -> Result<Connection, ConnectError> {
        if let Some(socket) = contact.peer.and_then(|peer| self.best_socket_to(&peer)) {
            return Ok(socket.connection);
        }
        let outcome = unless(self.network().universe.sleep(DIAL_TIMEOUT), self.dial(contact)).await;
        outcome.ok_or_else(|| Code::Unreachable.error("the dial timed out"))?
    }

    async fn disconnect(&self, peer: PeerId) {
        for socket in self.sockets_to(&peer) {
            socket.close(true);
        }
        self.network().universe.sleep_up_to(5).await;
    }

    fn is_connected(&self, peer: &PeerId) -> bool {
        !self.sockets_to(peer).is_empty()
    }

    fn admitted_peers(&self) -> Vec<PeerId> {
        let sockets = self.sockets.borrow();
        sockets.iter().filter(|socket| socket.connection.admitted).map(|socket| socket.connection.peer).collect()
    }

    /// No connection is ever outdated here, since gossip reads each peer's standing anew.
    async fn review_standings(&self) -> Vec<PeerId> {
        Vec::new()
    }

    async fn request(&self, peer: PeerId, message: Vec<u8>) -> Result<Vec<u8>> {
        let connection_lost = || Code::Unreachable.error("the connection was lost");
        let network = self.network().clone();
        let universe = &self.network().universe;
        let socket = universe.pick(&self.sockets_to(&peer)).cloned().ok_or_else(connection_lost)?;
        let closed = socket.closed.next();
        let timeout = universe.sleep(REQUEST_TIMEOUT);
        let (sender, receiver) = oneshot::channel();
        // What has been sent arrives even if its sender stops waiting.
        universe.spawn(async move {
            let exchange = async {
                match socket.exchange(&network, message).await {
                    Some(reply) => reply,
                    None => pending().await,
                }
            };
            _ = sender.send(unless(timeout, exchange).await);
        });
        let reply = unless(closed, receiver).await.ok_or_else(connection_lost)?;
        reply.ok().flatten().ok_or_else(|| Code::Timeout.error("the peer did not answer in time"))
    }
}

#[async_trait(?Send)]
impl Relay for Endpoint {
    async fn connect_through(&self, relay: PeerId, peer: PeerId) -> Result<Connection, ConnectError> {
        if let Some(socket) = self.best_socket_to(&peer) {
            return Ok(socket.connection);
        }
        self.network().universe.sleep_up_to(2 * self.network().delay.get()).await;
        Ok(self.open_circuit(&relay, peer).ok_or_else(|| Code::Unreachable.error("the relay opened no circuit"))?)
    }

    async fn reserve(&self, relay: PeerId) -> Option<LocalBoxFuture<'static, ()>> {
        self.network().universe.sleep_up_to(self.network().delay.get()).await;
        let (socket, _) = self.reach_relay(&relay)?;
        socket.has_reservation.set(true);
        Some(socket.closed.next().boxed_local())
    }

    async fn set_relay_enabled(&self, is_enabled: bool) {
        self.is_relay.set(is_enabled && !self.addresses.is_empty());
    }
}

#[async_trait(?Send)]
impl Routing for Endpoint {
    async fn add_server(&self, _: Contact) {}

    async fn closest_servers(&self, key: Vec<u8>) -> Vec<Contact> {
        self.network().universe.sleep_up_to(4 * self.network().delay.get()).await;
        let mut servers = Vec::from_iter(self.network().endpoints.borrow().values().cloned());
        servers.retain(|other| {
            other.peer != self.peer && self.reaches(other) && (self.standing)(&other.peer) == Standing::Server
        });
        let key = libp2p::kad::KBucketKey::new(key);
        servers.sort_by_key(|server| key.distance(&libp2p::kad::KBucketKey::from(server.peer)));
        servers.iter().take(LOOKUP_RESULTS).map(|server| Contact::of(server.peer, &server.addresses)).collect()
    }

    /// Only guests read these records, and no simulated guest looks one up.
    async fn set_dht_records(&self, _: Vec<(String, String)>) {}
}

#[async_trait(?Send)]
impl PubSub for Endpoint {
    async fn publish_trust(&self, message: Vec<u8>) -> Vec<PeerId> {
        self.flood(None, &message)
    }

    async fn publish(&self, topic: String, message: Vec<u8>) {
        self.flood(Some(topic), &message);
    }

    async fn set_subscribed(&self, topic: String, is_subscribed: bool) {
        if is_subscribed {
            self.topics.borrow_mut().insert(topic);
        } else {
            self.topics.borrow_mut().remove(&topic);
        }
    }

    async fn report_validation(&self, message: &[u8], _: PeerId, validation: GossipValidation) {
        let topic = self.seen_gossip.borrow().get(message).cloned();
        if let Some(topic) = topic
            && validation == GossipValidation::Accept
        {
            self.flood(topic, message);
        }
    }
}

#[async_trait(?Send)]
impl Network for Endpoint {
    async fn stats(&self) -> NetworkStats {
        NetworkStats { topics: self.topics.borrow().len(), ..NetworkStats::default() }
    }
}
