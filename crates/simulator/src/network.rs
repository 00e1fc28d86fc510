//! The network port, with delay, loss, partitions and holders that lie.
//!
//! Connections behave as libp2p's do. Routing is only modelled: a lookup knows every server in reach, gossip floods, and there
//! are no relays or topics.

use std::{
    cell::{Cell, RefCell},
    collections::{BTreeMap, BTreeSet},
    future::pending,
    rc::{Rc, Weak},
    time::Duration,
};

use async_trait::async_trait;
use futures::{
    StreamExt,
    channel::{mpsc, oneshot},
    future::LocalBoxFuture,
    stream::LocalBoxStream,
};
use nocturne_core::testing::Call;
use nocturne_protocol::{
    Code, Result,
    ports::{
        Address, Connection, Contact, Network, NetworkEvent, NetworkFigures, NetworkSetup, OWN_ADDRESS, PeerId, Signal,
        Standing, Standings, StartNetwork, Verdict,
    },
    record::SecretKey,
};
use serde_json::{Value, json};

use super::{
    disk::has,
    machine::Life,
    universe::{Universe, unless},
};

/// Every private entry has it, in its text and in its domain.
pub const SECRET: &str = "hushhush";

const DIAL_TIMEOUT: Duration = Duration::from_secs(10);
const REQUEST_TIMEOUT: Duration = Duration::from_secs(20);
/// Until pings show that a connection is dead, and until a stranger's is closed.
const SILENCE: Duration = Duration::from_secs(25);

pub struct Wires {
    pub universe: Rc<Universe>,
    /// The longest, in milliseconds.
    pub delay: Cell<u64>,
    pub loss_percent: Cell<u64>,
    /// Sees each request and reply, and may change it.
    pub tap: RefCell<Option<Tap>>,
    /// Of the machines that are up, by name.
    ends: RefCell<BTreeMap<String, Rc<Endpoint>>>,
}

pub type Tap = Box<dyn FnMut(Passage, &mut Vec<u8>)>;

#[derive(Clone, Copy)]
pub struct Passage<'a> {
    pub from: &'a str,
    pub to: &'a str,
    /// Of the request.
    pub op: &'a str,
    pub is_reply: bool,
}

pub struct Plug(pub Rc<Life>);

struct Endpoint {
    this: Weak<Self>,
    life: Rc<Life>,
    peer: PeerId,
    addresses: Vec<Address>,
    standing: Standings,
    events: mpsc::UnboundedSender<NetworkEvent>,
    sockets: RefCell<Vec<Rc<Socket>>>,
    gossiped: RefCell<BTreeSet<Vec<u8>>>,
}

/// One end of a connection.
struct Socket {
    owner: Weak<Endpoint>,
    far: RefCell<Weak<Self>>,
    connection: Connection,
    is_closed: Cell<bool>,
    closed: Signal,
}

impl Wires {
    pub fn new(universe: Rc<Universe>) -> Rc<Self> {
        let (loss_percent, tap, ends) = Default::default();
        Rc::new(Self { universe, delay: Cell::new(20), loss_percent, tap, ends })
    }

    /// Connects a peer that has no node, and returns the way to tell the machine what that does.
    pub fn connect_guest(&self, name: &str, guest: PeerId) -> mpsc::UnboundedSender<NetworkEvent> {
        let end = self.ends.borrow()[name].clone();
        end.open(guest);
        end.events.clone()
    }

    /// A process that is killed resets its connections, and a machine that loses power says nothing.
    pub fn unplug(&self, name: &str) {
        let (end, is_noticed) = (self.ends.borrow_mut().remove(name), self.universe.one_in(2));
        for socket in end.iter().flat_map(|end| end.sockets.borrow().clone()) {
            socket.close(is_noticed);
        }
    }

    /// After the sides have changed.
    pub fn cut_connections(&self) {
        for socket in self.ends.borrow().values().flat_map(|end| end.sockets.borrow().clone()) {
            let silence = self.universe.sleep(SILENCE);
            self.universe.spawn(async move {
                silence.await;
                if socket.far_end().is_none() {
                    socket.close(false);
                }
            });
        }
    }

    fn show(&self, passage: Passage, message: &mut Vec<u8>) {
        self.tap.borrow_mut().iter_mut().for_each(|tap| tap(passage, message));
    }

    async fn carry(&self, message: &[u8]) {
        self.universe
            .require(!has(message, SECRET), || format!("private: sent {:.200}", String::from_utf8_lossy(message)));
        self.universe.trace(message);
        self.universe.dawdle(self.delay.get()).await;
        if self.universe.below(100) < self.loss_percent.get() {
            pending().await
        }
    }
}

impl StartNetwork for Plug {
    fn start(self: Box<Self>, setup: NetworkSetup) -> Result<(Rc<dyn Network>, LocalBoxStream<'static, NetworkEvent>)> {
        let (events, heard) = mpsc::unbounded();
        let end = Rc::new_cyclic(|this| Endpoint {
            this: this.clone(),
            life: self.0.clone(),
            peer: SecretKey::from_seed(setup.seed).public().peer_id(),
            addresses: setup.serving.addresses,
            standing: setup.standing,
            events,
            sockets: RefCell::default(),
            gossiped: RefCell::default(),
        });
        end.wires().ends.borrow_mut().insert(self.0.machine.name.clone(), end.clone());
        Ok((end, heard.boxed_local()))
    }
}

impl Socket {
    /// `None` unless bytes get there.
    fn far_end(&self) -> Option<(Rc<Endpoint>, Rc<Self>)> {
        let far = self.far.borrow().upgrade().filter(|far| !far.is_closed.get())?;
        let end = far.owner.upgrade()?;
        self.owner.upgrade()?.reaches(&end).then_some((end, far))
    }

    fn close(&self, is_noticed: bool) {
        let Some(end) = self.owner.upgrade().filter(|_| !self.is_closed.replace(true)) else { return };
        let (far, universe) = (self.far.borrow().clone(), &end.wires().universe);
        let notice = if is_noticed && self.far_end().is_some() { universe.dawdle(50) } else { universe.sleep(SILENCE) };
        universe.spawn(async move {
            notice.await;
            far.upgrade().into_iter().for_each(|far| far.close(false));
        });
        self.closed.notify();
        end.sockets.borrow_mut().retain(|socket| !socket.is_closed.get());
        if !end.is_connected(&self.connection.peer) {
            _ = end.events.unbounded_send(NetworkEvent::Disconnected(self.connection.peer));
        }
    }

    /// `None` if the request or its reply is lost.
    async fn exchange(&self, wires: &Wires, mut message: Vec<u8>) -> Option<Vec<u8>> {
        wires.carry(&message).await;
        let ((end, far), (reply, replied)) = (self.far_end()?, oneshot::channel());
        let (near, op) = (self.owner.upgrade()?, Call::read(&message).unwrap().op().to_owned());
        let (from, to) = (near.life.machine.name.as_str(), end.life.machine.name.as_str());
        wires.show(Passage { from, to, op: &op, is_reply: false }, &mut message);
        let mut reply = match end.life.machine.lies.get().then(|| lie_about(&message)).flatten() {
            Some(lie) => json!({ "wire": nocturne_core::testing::WIRE_VERSION, "ok": lie }).to_string().into_bytes(),
            None => {
                _ = end.events.unbounded_send(NetworkEvent::Request { from: far.connection, message, reply });
                replied.await.ok()?
            }
        };
        wires.carry(&reply).await;
        wires.show(Passage { from: to, to: from, op: &op, is_reply: true }, &mut reply);
        self.far_end().map(|_| reply)
    }
}

/// It claims to have stored what it is given, and to have nothing that it is asked for.
fn lie_about(message: &[u8]) -> Option<Value> {
    let request: Value = serde_json::from_slice(message).unwrap();
    let nulls = |list: &str| json!(vec![Value::Null; request["body"][list].as_array().unwrap().len()]);
    match request["op"].as_str()? {
        "deposit" => Some(nulls("records")),
        "fetch" => Some(nulls("ids")),
        "pull" => Some(nulls("hashes")),
        "dossier" | "tasks" => Some(json!([])),
        _ => None,
    }
}

impl Endpoint {
    fn wires(&self) -> &Rc<Wires> {
        &self.life.machine.wires
    }

    fn reaches(&self, other: &Self) -> bool {
        self.life.machine.side.get() == other.life.machine.side.get()
    }

    fn sockets_to(&self, peer: &PeerId) -> Vec<Rc<Socket>> {
        self.sockets.borrow().iter().filter(|socket| socket.connection.peer == *peer).cloned().collect()
    }

    fn open(&self, peer: PeerId) -> Rc<Socket> {
        let connection = Connection { peer, admitted: (self.standing)(&peer) != Standing::Stranger, relayed: false };
        let (far, is_closed, closed) = Default::default();
        let socket = Rc::new(Socket { owner: self.this.clone(), far, connection, is_closed, closed });
        self.sockets.borrow_mut().push(socket.clone());
        if !connection.admitted {
            let (time_is_up, socket) = (self.wires().universe.sleep(SILENCE), socket.clone());
            self.wires().universe.spawn(async move {
                time_is_up.await;
                socket.close(true);
            });
        }
        socket
    }

    async fn dial(&self, contact: &Contact) -> Result<Connection> {
        self.wires().carry(&[]).await;
        let is_there = |end: &&Rc<Self>| match contact.addresses.is_empty() {
            true => !end.addresses.is_empty() && contact.peer == Some(end.peer),
            false => contact.addresses.iter().any(|address| end.addresses.contains(&address.with_peer(None))),
        };
        let end = self.wires().ends.borrow().values().find(is_there).cloned();
        let end = end.ok_or_else(|| Code::Unreachable.error("the connection was refused"))?;
        if end.peer == self.peer {
            return Err(Code::Unreachable.error(OWN_ADDRESS));
        }
        if !self.reaches(&end) {
            return pending().await;
        }
        let (near, far) = (self.open(end.peer), end.open(self.peer));
        near.far.replace(Rc::downgrade(&far));
        far.far.replace(Rc::downgrade(&near));
        Ok(near.connection)
    }

    fn flood(&self, message: &[u8]) -> Vec<PeerId> {
        let mut sockets = self.sockets.borrow().clone();
        sockets.retain(|it| !self.addresses.is_empty() && (self.standing)(&it.connection.peer) == Standing::Server);
        let hearers = sockets.iter().map(|socket| socket.connection.peer).collect();
        for socket in sockets {
            let (wires, from, message) = (self.wires().clone(), self.peer, message.to_vec());
            self.wires().universe.spawn(async move {
                wires.carry(&message).await;
                if let Some((end, _)) =
                    socket.far_end().filter(|(end, _)| end.gossiped.borrow_mut().insert(message.clone()))
                {
                    _ = end.events.unbounded_send(NetworkEvent::Gossip { from, message });
                }
            });
        }
        hearers
    }
}

#[async_trait(?Send)]
impl Network for Endpoint {
    async fn connect(&self, contact: &Contact) -> Result<Connection> {
        let known = contact.peer.iter().flat_map(|peer| self.sockets_to(peer)).map(|socket| socket.connection);
        if let Some(connection) = known.max_by_key(|connection| connection.admitted) {
            return Ok(connection);
        }
        let dialled = unless(self.wires().universe.sleep(DIAL_TIMEOUT), self.dial(contact)).await;
        dialled.unwrap_or_else(|| Err(Code::Unreachable.error("the dial timed out")))
    }

    async fn connect_through(&self, _: PeerId, _: PeerId) -> Result<Connection> {
        Err(Code::Unreachable.error("there are no relays"))
    }

    async fn reserve(&self, _: PeerId) -> Option<LocalBoxFuture<'static, ()>> {
        None
    }

    fn is_connected(&self, peer: &PeerId) -> bool {
        !self.sockets_to(peer).is_empty()
    }

    fn admitted_peers(&self) -> Vec<PeerId> {
        self.sockets.borrow().iter().filter(|it| it.connection.admitted).map(|it| it.connection.peer).collect()
    }

    async fn disconnect(&self, peer: PeerId) {
        self.sockets_to(&peer).iter().for_each(|socket| socket.close(true));
        self.wires().universe.dawdle(5).await;
    }

    async fn request(&self, peer: PeerId, message: Vec<u8>) -> Result<Vec<u8>> {
        let (wires, lost) = (self.wires().clone(), || Code::Unreachable.error("the connection was lost"));
        let (universe, (done, outcome)) = (&self.wires().universe, oneshot::channel());
        let socket = universe.pick(&self.sockets_to(&peer)).cloned().ok_or_else(lost)?;
        let (closed, timeout) = (socket.closed.next(), universe.sleep(REQUEST_TIMEOUT));
        // What has been sent arrives even if its sender stops waiting.
        universe.spawn(async move {
            let exchange = async {
                match socket.exchange(&wires, message).await {
                    Some(reply) => reply,
                    None => pending().await,
                }
            };
            _ = done.send(unless(timeout, exchange).await);
        });
        let reply = unless(closed, outcome).await.ok_or_else(lost)?;
        reply.ok().flatten().ok_or_else(|| Code::Timeout.error("the peer did not answer in time"))
    }

    async fn add_server(&self, _: Contact) {}

    async fn closest(&self, key: Vec<u8>) -> Vec<Contact> {
        self.wires().universe.dawdle(4 * self.wires().delay.get()).await;
        let mut ends = Vec::from_iter(self.wires().ends.borrow().values().cloned());
        ends.retain(|end| end.peer != self.peer && self.reaches(end) && (self.standing)(&end.peer) == Standing::Server);
        let key = libp2p::kad::KBucketKey::new(key);
        ends.sort_by_key(|end| key.distance(&libp2p::kad::KBucketKey::from(end.peer)));
        ends.iter().take(20).map(|end| Contact::of(end.peer, &end.addresses)).collect()
    }

    async fn gossip(&self, message: Vec<u8>) -> Vec<PeerId> {
        self.gossiped.borrow_mut().insert(message.clone());
        self.flood(&message)
    }

    async fn judge(&self, message: &[u8], _: PeerId, verdict: Verdict) {
        if verdict == Verdict::PassOn {
            self.flood(message);
        }
    }

    async fn carry(&self, _: String, _: bool) {}

    async fn publish(&self, _: String, _: Vec<u8>) {}

    async fn offer_records(&self, _: Vec<(String, String)>) {}

    async fn relay(&self, _: bool) {}

    async fn figures(&self) -> NetworkFigures {
        NetworkFigures::default()
    }
}
