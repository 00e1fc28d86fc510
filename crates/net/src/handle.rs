//! The node's side of the network. It implements the port by sending commands to the driver.

use std::{rc::Rc, time::Duration};

use async_trait::async_trait;
use futures::{
    FutureExt, SinkExt,
    channel::{mpsc, oneshot},
    future::LocalBoxFuture,
};
use nocturne_protocol::{
    Error, Result,
    ports::{
        ConnectError, Connection, Connections, Contact, GossipValidation, Network, NetworkStats, PeerId, PubSub, Relay,
        Routing, Runtime,
    },
    record::Hash,
};

use crate::{
    command::{Command, ServerCommand},
    connection_table::ConnectionTable,
    failure::{DialFailure, no_answer},
    timeouts::{self, HANDSHAKE_TIMEOUT, LOOKUP_TIMEOUT, REQUEST_TIMEOUT},
};

/// A full relay is tried again for longer than its circuits take to count as idle.
const FULL_RELAY_RETRIES: u32 = 16;
const FULL_RELAY_RETRY_INTERVAL: Duration = Duration::from_millis(500);

pub struct NetworkHandle {
    commands: mpsc::Sender<Command>,
    connections: Rc<ConnectionTable>,
    runtime: Runtime,
}

impl NetworkHandle {
    pub fn new(commands: mpsc::Sender<Command>, connections: Rc<ConnectionTable>, runtime: Runtime) -> Self {
        Self { commands, connections, runtime }
    }

    /// Sends a command that has no result.
    async fn send(&self, command: ServerCommand) {
        if cfg!(feature = "server") {
            _ = self.commands.clone().send(Command::Server(command)).await;
        }
    }

    /// Sends a command, and waits for its result.
    async fn call<T>(&self, command: impl FnOnce(oneshot::Sender<T>) -> Command) -> Result<T> {
        let (sender, receiver) = oneshot::channel();
        self.commands.clone().send(command(sender)).await.map_err(|_| Error::closed())?;
        receiver.await.map_err(|_| Error::closed())
    }

    /// The same, for a command that libp2p gives up on after `limit`.
    async fn call_within<T>(&self, limit: Duration, command: impl FnOnce(oneshot::Sender<T>) -> Command) -> Result<T> {
        timeouts::in_simulation(&self.runtime, limit, self.call(command)).await.ok_or_else(no_answer)?
    }
}

#[async_trait(?Send)]
impl Connections for NetworkHandle {
    async fn connect(&self, contact: &Contact) -> Result<Connection, ConnectError> {
        let outcome = self.call_within(HANDSHAKE_TIMEOUT, |reply| Command::Connect(contact.clone(), reply)).await?;
        outcome.map_err(|failed| failed.explain(Some(contact)))
    }

    async fn disconnect(&self, peer: PeerId) {
        _ = self.call(|done| Command::Disconnect(peer, done)).await;
    }

    fn is_connected(&self, peer: &PeerId) -> bool {
        self.connections.contains(peer)
    }

    fn admitted_peers(&self) -> Vec<PeerId> {
        self.connections.admitted_peers()
    }

    async fn review_standings(&self) -> Vec<PeerId> {
        self.send(ServerCommand::RemoveFormerServers).await;
        self.call(Command::ListOutdated).await.unwrap_or_default()
    }

    async fn request(&self, peer: PeerId, message: Vec<u8>) -> Result<Vec<u8>> {
        self.call_within(REQUEST_TIMEOUT, |reply| Command::Request(peer, message, reply)).await?
    }
}

#[async_trait(?Send)]
impl Relay for NetworkHandle {
    async fn connect_through(&self, relay: PeerId, peer: PeerId) -> Result<Connection, ConnectError> {
        let mut retries = 0;
        loop {
            match self.call_within(HANDSHAKE_TIMEOUT, |reply| Command::ConnectThrough { relay, peer, reply }).await? {
                Ok(connection) => return Ok(connection),
                Err(failed) if failed.kind == DialFailure::RelayFull && retries < FULL_RELAY_RETRIES => retries += 1,
                Err(failed) => return Err(failed.explain(None)),
            }
            self.runtime.sleep(FULL_RELAY_RETRY_INTERVAL).await;
        }
    }

    async fn reserve(&self, relay: PeerId) -> Option<LocalBoxFuture<'static, ()>> {
        let ended = self.call(|granted| Command::Reserve(relay, granted)).await.ok()?;
        Some(ended.map(drop).boxed_local())
    }

    async fn set_relay_enabled(&self, is_enabled: bool) {
        self.send(ServerCommand::SetRelayEnabled(is_enabled)).await;
    }
}

#[async_trait(?Send)]
impl Routing for NetworkHandle {
    async fn add_server(&self, contact: Contact) {
        self.send(ServerCommand::AddServer(contact)).await;
    }

    async fn closest_servers(&self, key: Vec<u8>) -> Vec<Contact> {
        let command = |reply| Command::Server(ServerCommand::FindClosest(key, reply));
        self.call_within(LOOKUP_TIMEOUT, command).await.unwrap_or_default()
    }

    async fn set_dht_records(&self, records: Vec<(String, String)>) {
        self.send(ServerCommand::SetDhtRecords(records)).await;
    }
}

#[async_trait(?Send)]
impl PubSub for NetworkHandle {
    async fn publish_trust(&self, message: Vec<u8>) -> Vec<PeerId> {
        self.call(|reply| Command::Server(ServerCommand::PublishTrust(message, reply))).await.unwrap_or_default()
    }

    async fn publish(&self, topic: String, message: Vec<u8>) {
        self.send(ServerCommand::Publish { topic, message }).await;
    }

    async fn set_subscribed(&self, topic: String, is_subscribed: bool) {
        self.send(ServerCommand::SetSubscribed { topic, is_subscribed }).await;
    }

    async fn report_validation(&self, message: &[u8], from: PeerId, validation: GossipValidation) {
        self.send(ServerCommand::ReportValidation { message: Hash::of(&[message]), from, validation }).await;
    }
}

#[async_trait(?Send)]
/// The methods of its four parts, such as `request`, are in the impls above.
impl Network for NetworkHandle {
    async fn stats(&self) -> NetworkStats {
        self.call(|reply| Command::Server(ServerCommand::GetStats(reply))).await.unwrap_or_default()
    }
}
