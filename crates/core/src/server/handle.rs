//! Opens the server's parts, and gives the host its way to them.

use std::rc::Rc;

use futures::FutureExt;
use nocturne_protocol::{
    Error, Result,
    ports::{Address, ByteStream, Contact, Embedder, NetworkEvent, PeerId, Store, Timestamp},
};

use super::{
    doctor, erasure,
    gateways::{self, ElmnetConfig, Gateways},
    knowledge::{self, EmbeddingWorker},
    live::{self, LiveServer},
    membership,
    peers::{self, GrantGossip},
    pin_worker, repair, replica,
    vitals::Vitals,
    votes,
};
use crate::{
    features::Features,
    live::RoomInfo,
    registry::{Registry, RpcCounts},
};

pub struct Server {
    pub(super) features: Rc<Features>,
    pub(super) gateways: Rc<Gateways>,
    grant_gossip: Rc<GrantGossip>,
    embedding_worker: Rc<EmbeddingWorker>,
    /// `None` on a node that does not listen.
    live: Option<Rc<LiveServer>>,
    started_at: Timestamp,
    rpc_counts: Rc<RpcCounts>,
}

impl Server {
    pub(crate) async fn open(
        features: &Rc<Features>,
        store: Rc<dyn Store>,
        bootstrap_file: Option<&[u8]>,
        registry: &mut Registry,
    ) -> Result<Self> {
        let services = &features.services;
        services.usage.load_totals().await?;
        let grant_gossip = peers::open(services, bootstrap_file, registry).await?;
        erasure::open(services, store, registry).await?;
        doctor::open(features, registry);
        let knowledge = knowledge::open(services, &features.knowledge, registry);
        membership::open(services, &features.membership, registry);
        let mut live = None;
        if services.links.serving.listens() {
            let directory = knowledge.directory;
            let announce_new_domains = move || {
                let directory = directory.clone();
                async move { directory.announce_new_domains().await }.boxed_local()
            };
            replica::open(services, Box::new(announce_new_domains), registry);
            repair::open(services, registry);
            pin_worker::open(services, &features.pubsub, &features.content, registry);
            live = Some(live::open(services, &features.pubsub, &features.content, &features.live, registry));
            votes::open(services, &features.knowledge, registry).await?;
        }
        Ok(Self {
            features: features.clone(),
            gateways: gateways::open(features, knowledge.public_search, live.clone(), registry).await?,
            grant_gossip,
            embedding_worker: knowledge.embedding_worker,
            live,
            started_at: services.runtime.now(),
            rpc_counts: registry.rpcs.counts(),
        })
    }

    /// Handles the events that only a node that listens can get.
    pub(crate) fn on_network_event(&self, event: NetworkEvent) {
        let services = &self.features.services;
        let nexus = self.gateways.nexus.clone();
        match event {
            NetworkEvent::TrustMessage { from, message } => {
                services.runtime.spawn(self.grant_gossip.clone().on_gossip(from, message))
            }
            NetworkEvent::TopicMessage { from, topic, message } => {
                if let Some(live) = &self.live {
                    let broker = live.broker.clone();
                    services.runtime.spawn(async move { broker.on_gossip(from, topic, message).await });
                }
            }
            NetworkEvent::Stream(peer, stream) => services.runtime.spawn(nexus.on_stream(peer, stream)),
            NetworkEvent::DhtPut { from, key, value } => services.runtime.spawn(nexus.on_dht_put(from, key, value)),
            NetworkEvent::Request { .. } | NetworkEvent::Disconnected(_) | NetworkEvent::Latency(..) => {}
        }
    }

    /// Returns the figures that health checks and metrics show.
    pub async fn vitals(&self) -> Vitals {
        Vitals::collect(&self.features.services, self.started_at, &self.rpc_counts).await
    }

    /// From now on the node searches by meaning too, as soon as the model answers.
    pub fn use_model(&self, embedder: Rc<dyn Embedder>) {
        self.features.services.runtime.spawn(self.embedding_worker.clone().run(embedder));
    }

    /// Tries a server that the host has come across, as by mDNS. It is remembered only if it proves to be of this mesh.
    pub fn discover(&self, peer: PeerId, addresses: &[Address]) {
        let handshaker = self.features.services.handshaker.clone();
        let contact = Contact::of(peer, addresses);
        self.features.services.runtime.spawn(async move {
            if let Err(error) = handshaker.link(&contact).await.map_err(Error::from) {
                tracing::debug!(%peer, "could not link: {error}");
            }
        });
    }

    /// Speaks Elmnet on a connection that the host has accepted from this IP address, until it ends.
    pub async fn speak_elmnet(&self, pipe: ByteStream, client: String, terms: ElmnetConfig) {
        let speaking = self.gateways.elmnet.clone().serve(pipe, client, terms);
        _ = self.features.services.runtime.detach(speaking.map(Ok)).await;
    }

    /// How many rooms there are, and in an open mesh which.
    pub(super) async fn public_rooms(&self) -> (usize, Vec<RoomInfo>) {
        let Some(live) = &self.live else { return (0, Vec::new()) };
        let rooms = live.rooms().await.unwrap_or_default();
        (rooms.len(), if self.features.services.trust.is_open() { rooms } else { Vec::new() })
    }
}
