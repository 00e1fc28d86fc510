//! The [`Network`] port on libp2p: Noise and Yamux over the host's sockets, Kademlia, GossipSub, relay, ping, and requests.
//!
//! One task owns the swarm, and everything else talks to it through a bounded channel.

// In wasm a panic ends the whole node.
#![warn(clippy::indexing_slicing, clippy::expect_used, clippy::panic)]
#![cfg_attr(test, allow(clippy::expect_used, clippy::panic))]

mod behaviour;
mod boxed;
mod codec;
mod cork;
#[cfg(feature = "server")]
mod crowding;
mod driver;
mod failure;
mod gate;
#[cfg(feature = "server")]
mod gossip;
#[cfg(feature = "server")]
mod guests;
mod limits;
#[cfg_attr(not(feature = "server"), path = "no_routing.rs")]
mod routing;
mod timers;
mod transport;

use std::{
    cell::RefCell,
    rc::Rc,
    sync::{Arc, Mutex},
    time::Duration,
};

use async_trait::async_trait;
use behaviour::{HANDSHAKE_TIMEOUT, REQUEST_TIMEOUT};
use driver::{Command, Driver, Errand};
use failure::no_answer;
use futures::{
    FutureExt, SinkExt, StreamExt,
    channel::{mpsc, oneshot},
    future::LocalBoxFuture,
    stream::LocalBoxStream,
};
use libp2p::swarm::ConnectionId;
use nocturne_protocol::{
    Code, Error, Result,
    hashing::HashMap,
    ports::{
        Connection, Contact, Network, NetworkEvent, NetworkFigures, NetworkSetup, PeerId, Runtime, StartNetwork,
        Verdict,
    },
    record::Hash,
};
pub use transport::{Dial, Socket};

const QUEUE: usize = 256;
/// As many as may be in their handshake at once.
const WAITING_SOCKETS: usize = 1024;
/// A full relay is tried again for longer than its circuits take to count as idle.
const FULL_RELAY_RETRIES: u32 = 16;
const FULL_RELAY_RETRY_INTERVAL: Duration = Duration::from_millis(500);
const LOOKUP_TIMEOUT: Duration = Duration::from_secs(5);

/// The open connections of each peer.
type Connections = Rc<RefCell<HashMap<PeerId, Vec<(ConnectionId, Connection)>>>>;

pub struct Libp2p {
    dialler: Arc<dyn Dial>,
    accepted: mpsc::Receiver<Socket>,
}

/// Takes the sockets that the host has accepted. Its clones share one sender, because a channel has room for one
/// more message from each of its senders, however full it is.
#[derive(Clone)]
pub struct Acceptor(Arc<Mutex<mpsc::Sender<Socket>>>);

impl Libp2p {
    pub fn new(dialler: impl Dial + 'static) -> (Self, Acceptor) {
        let (sender, accepted) = mpsc::channel(WAITING_SOCKETS);
        (Self { dialler: Arc::new(dialler), accepted }, Acceptor(Arc::new(Mutex::new(sender))))
    }
}

impl Acceptor {
    /// If the node has stopped or is far behind, the socket is dropped, which closes it.
    pub fn accept(&mut self, socket: Socket) {
        if let Ok(mut sender) = self.0.lock() {
            _ = sender.try_send(socket);
        }
    }
}

impl StartNetwork for Libp2p {
    fn start(self: Box<Self>, setup: NetworkSetup) -> Result<(Rc<dyn Network>, LocalBoxStream<'static, NetworkEvent>)> {
        let swarm = behaviour::swarm(transport::WebSockets::new(self.dialler, self.accepted), &setup)?;
        let ((commands, inbox), (outbox, events)) = (mpsc::channel(QUEUE), mpsc::channel(QUEUE));
        let (connections, runtime) = (Connections::default(), setup.runtime.clone());
        runtime.spawn(Driver::new(swarm, setup, connections.clone(), outbox).run(inbox));
        Ok((Rc::new(Handle { commands, connections, runtime }), events.boxed_local()))
    }
}

struct Handle {
    commands: mpsc::Sender<Command>,
    connections: Connections,
    runtime: Runtime,
}

impl Handle {
    async fn tell(&self, errand: Errand) {
        if cfg!(feature = "server") {
            _ = self.commands.clone().send(Command::Route(errand)).await;
        }
    }
    async fn ask<T>(&self, command: impl FnOnce(oneshot::Sender<T>) -> Command) -> Result<T> {
        let (reply, answer) = oneshot::channel();
        self.commands.clone().send(command(reply)).await.map_err(|_| Error::closed())?;
        answer.await.map_err(|_| Error::closed())
    }
}

#[async_trait(?Send)]
impl Network for Handle {
    async fn connect(&self, contact: &Contact) -> Result<Connection> {
        let dial = self.ask(|reply| Command::Connect(contact.clone(), reply));
        timers::simulated(&self.runtime, HANDSHAKE_TIMEOUT, dial).await.ok_or_else(no_answer)??
    }

    async fn connect_through(&self, relay: PeerId, peer: PeerId) -> Result<Connection> {
        let mut retries = 0;
        loop {
            let dial = self.ask(|reply| Command::ConnectThrough { relay, peer, reply });
            match timers::simulated(&self.runtime, HANDSHAKE_TIMEOUT, dial).await.ok_or_else(no_answer)?? {
                Err(error) if error.code == Code::RateLimited && retries < FULL_RELAY_RETRIES => retries += 1,
                outcome => return outcome,
            }
            self.runtime.sleep(FULL_RELAY_RETRY_INTERVAL).await;
        }
    }

    async fn reserve(&self, relay: PeerId) -> Option<LocalBoxFuture<'static, ()>> {
        Some(self.ask(|granted| Command::Reserve(relay, granted)).await.ok()?.map(drop).boxed_local())
    }

    fn is_connected(&self, peer: &PeerId) -> bool {
        self.connections.borrow().contains_key(peer)
    }

    fn admitted_peers(&self) -> Vec<PeerId> {
        self.connections
            .borrow()
            .values()
            .filter_map(|all| Some(all.iter().find(|(_, it)| it.admitted)?.1.peer))
            .collect()
    }

    async fn review_standings(&self) -> Vec<PeerId> {
        self.tell(Errand::RemoveFormerServers).await;
        self.ask(Command::ListOutdated).await.unwrap_or_default()
    }

    async fn disconnect(&self, peer: PeerId) {
        _ = self.ask(|done| Command::Disconnect(peer, done)).await;
    }

    async fn request(&self, peer: PeerId, message: Vec<u8>) -> Result<Vec<u8>> {
        let request = self.ask(|reply| Command::Request(peer, message, reply));
        timers::simulated(&self.runtime, REQUEST_TIMEOUT, request).await.ok_or_else(no_answer)??
    }

    async fn add_server(&self, contact: Contact) {
        self.tell(Errand::AddServer(contact)).await;
    }

    async fn closest(&self, key: Vec<u8>) -> Vec<Contact> {
        let lookup = self.ask(|reply| Command::Route(Errand::Closest(key, reply)));
        timers::simulated(&self.runtime, LOOKUP_TIMEOUT, lookup).await.and_then(Result::ok).unwrap_or_default()
    }

    async fn gossip(&self, message: Vec<u8>) -> Vec<PeerId> {
        self.ask(|reply| Command::Route(Errand::Gossip(message, reply))).await.unwrap_or_default()
    }

    async fn judge(&self, message: &[u8], from: PeerId, verdict: Verdict) {
        self.tell(Errand::Judge(Hash::of(&[message]), from, verdict)).await;
    }

    async fn carry(&self, topic: String, carries: bool) {
        self.tell(Errand::Carry(topic, carries)).await;
    }

    async fn publish(&self, topic: String, message: Vec<u8>) {
        self.tell(Errand::Publish(topic, message)).await;
    }

    async fn offer_records(&self, records: Vec<(String, String)>) {
        self.tell(Errand::OfferRecords(records)).await;
    }

    async fn relay(&self, relays: bool) {
        self.tell(Errand::Relay(relays)).await;
    }

    async fn figures(&self) -> NetworkFigures {
        self.ask(|reply| Command::Route(Errand::Figures(reply))).await.unwrap_or_default()
    }
}
