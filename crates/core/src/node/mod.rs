//! The node: it opens the store, starts the network, and routes what clients, peers and HTTP callers ask.

mod clients;
mod events;

mod peer_calls;
mod session;

use std::{rc::Rc, time::Duration};

use events::Events;

pub use session::Session;

use crate::{
    CAN_SERVE, Result,
    api::Event,
    if_serving,
    knowledge::{Duplicates, Feed, Index, Knowledge},
    membership::{self, Membership},
    ports::{Address, NetworkSetup, PeerId, Ports, Runtime},
    record::SecretKey,
    replica::{Courier, Inventory, Peers, Repair, Replica, Storage, View},
    trust::Label,
};

/// How long closing waits for entries that are on their way to holders.
const CLOSING_TIME: Duration = Duration::from_millis(500);

#[derive(Default)]
pub struct Config {
    /// The label of a new identity.
    pub default_label: String,
    /// The contents of the agent's key file, if there is one.
    pub key_file: Option<Vec<u8>>,
    /// Where the host accepts connections. With none, the node is a client.
    pub addresses: Vec<Address>,
    /// Whether to keep copies of the entries that it sees, for searching offline.
    pub keeps_copies: bool,
}

/// A handle: its clones are the same node. It runs until it is closed.
#[derive(Clone)]
pub struct Node {
    replica: Rc<Replica>,
    peers: Rc<Peers>,
    courier: Rc<Courier>,
    repair: Rc<Repair>,
    knowledge: Rc<Knowledge>,
    membership: Rc<Membership>,
    events: Rc<Events>,
}

impl Node {
    /// Makes keys on first use. It does not wait for the network.
    pub async fn open(ports: Ports, config: Config) -> Result<Self> {
        let runtime = Runtime::new(ports.clock.clone(), ports.random.clone(), ports.spawn.clone());
        let opened = Self::start(ports, config, runtime.clone()).await;
        if opened.is_err() {
            runtime.stop().await;
        }
        opened
    }

    async fn start(ports: Ports, config: Config, runtime: Runtime) -> Result<Self> {
        let key = config.key_file.as_deref().map(SecretKey::from_file).transpose()?;
        let storage = Storage::open(ports.store).await?;
        let identity = membership::load_identity(&storage, &runtime, key, Label::lossy(&config.default_label)).await?;

        let (index, events) = (Rc::new(Index::load(&storage).await?), Rc::new(Events::default()));
        let (feed, inventory) = (Rc::new(Feed::default()), Rc::new(Inventory::default()));
        let mut views: Vec<Rc<dyn View>> =
            vec![index.clone(), Rc::new(Duplicates { agent: identity.agent.public() }), feed.clone(), events.clone()];

        if CAN_SERVE {
            views.push(inventory.clone());
        }
        let replica = Rc::new(Replica::open(runtime.clone(), storage, identity, views).await?);
        events.attach(&replica);

        let known = replica.clone();
        let (network, network_events) = ports.network.start(NetworkSetup {
            seed: replica.identity.agent.seed(),
            serving: !config.addresses.is_empty(),
            standing: Rc::new(move |peer| known.standing(peer)),
            runtime: runtime.clone(),
        })?;
        let announcer = events.clone();
        let observer = Box::new(move |peer: PeerId, linked| {
            let peer_id = peer.to_string();
            announcer.emit(&if linked {
                Event::PeerConnected { peer_id }
            } else {
                Event::PeerDisconnected { peer_id }
            });
        });
        let peers = Rc::new(Peers::open(replica.clone(), network, config.addresses, observer).await?);
        let courier = Rc::new(Courier::new(peers.clone()));
        let node = Self {
            knowledge: Rc::new(Knowledge::new(peers.clone(), courier.clone(), index, feed, config.keeps_copies)),
            repair: Rc::new(Repair::new(peers.clone(), courier.clone(), inventory)),
            membership: Rc::new(Membership::new(peers.clone())),
            replica,
            peers,
            courier,
            events,
        };
        node.membership.renew_certificate().await?;

        runtime.spawn(node.clone().serve_peers(network_events));
        runtime.spawn(node.peers.clone().keep_linked());
        runtime.spawn(node.peers.clone().keep_sharing_grants());
        runtime.spawn(node.courier.clone().keep_delivering());
        runtime.spawn(node.courier.clone().keep_tidying());
        runtime.spawn(node.replica.clone().keep_sweeping());
        if let Some(start) = if_serving(node.start_reconciling()) {
            start.await?;
        }
        Ok(node)
    }

    async fn start_reconciling(&self) -> Result<()> {
        let runtime = &self.replica.runtime;
        runtime.spawn(self.repair.clone().keep_following());
        if !self.repair.followed().await?.is_empty() {
            self.knowledge.watch_servers();
        }
        if !self.peers.addresses.is_empty() {
            runtime.spawn(self.repair.clone().keep_repairing());
            runtime.spawn(self.repair.clone().keep_taking_offers());
        }
        Ok(())
    }

    /// What the agent's key file should hold.
    pub fn key_file(&self) -> String {
        self.replica.identity.agent.to_file()
    }

    pub fn is_in_a_mesh(&self) -> bool {
        self.replica.ledger().is_some()
    }

    /// Resolves if a client restores another identity. The host then closes this node and opens the store again.
    pub async fn replaced(&self) {
        self.replica.changed.until(|| self.replica.storage.is_sealed()).await;
    }

    /// Ends every task, timer and connection. Requests that are still running get no answer.
    pub async fn close(&self) {
        self.replica.runtime.timeout(CLOSING_TIME, self.courier.idle()).await;
        if let Err(error) = self.replica.tidy().await {
            tracing::debug!("could not tidy the outbox: {error}");
        }
        self.replica.runtime.stop().await;
    }
}
