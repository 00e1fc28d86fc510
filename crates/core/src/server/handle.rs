//! Opens the server's parts, and gives the host its way to them.

use std::rc::Rc;

use futures::FutureExt;
use nocturne_protocol::{
    Result,
    ports::{Address, Contact, Embedder, NetworkEvent, PeerId, Pipe, Store, Timestamp},
};

use super::{
    doctor, erasure,
    gateways::{self, ElmnetTerms, Gateways},
    knowledge, live, membership,
    peers::{self, GrantGossip},
    repair, replica,
    vitals::Vitals,
    votes,
};
use crate::{
    features::Features,
    registry::{Registry, RpcCounts},
};

pub struct Server {
    pub(super) features: Rc<Features>,
    pub(super) gateways: Rc<Gateways>,
    grant_gossip: Rc<GrantGossip>,
    pub(super) started_at: Timestamp,
    pub(super) rpc_counts: Rc<RpcCounts>,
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
        knowledge::open(services, &features.knowledge, registry);
        membership::open(services, &features.membership, registry);
        if services.links.serving.listens() {
            let knowledge = features.knowledge.knowledge.clone();
            let list_new_domains = move || {
                let knowledge = knowledge.clone();
                async move { knowledge.list_new_domains().await }.boxed_local()
            };
            replica::open(services, Box::new(list_new_domains), registry);
            repair::open(services, registry);
            live::open(&features.live, registry);
            votes::open(services, &features.knowledge, registry).await?;
        }
        Ok(Self {
            features: features.clone(),
            gateways: gateways::open(features, registry).await?,
            grant_gossip,
            started_at: services.runtime.now(),
            rpc_counts: registry.rpcs.counts(),
        })
    }

    /// Handles the events that only a node that listens can get.
    pub(crate) fn on_network_event(&self, event: NetworkEvent) {
        let services = &self.features.services;
        let nexus = self.gateways.nexus.clone();
        match event {
            NetworkEvent::Gossip { from, message } => {
                services.runtime.spawn(self.grant_gossip.clone().on_gossip(from, message))
            }
            NetworkEvent::Published { from, topic, message } => {
                services.runtime.spawn(self.features.live.clone().on_published(from, topic, message))
            }
            NetworkEvent::Stream(peer, stream) => services.runtime.spawn(nexus.on_stream(peer, stream)),
            NetworkEvent::Put { from, key, value } => services.runtime.spawn(nexus.on_put(from, key, value)),
            NetworkEvent::Request { .. } | NetworkEvent::Disconnected(_) | NetworkEvent::Latency(..) => {}
        }
    }

    /// Returns the figures that health checks and metrics show.
    pub async fn vitals(&self) -> Vitals {
        Vitals::collect(&self.features.services, self.started_at, &self.rpc_counts).await
    }

    /// From now on the node searches by meaning too, as soon as the model answers.
    pub fn use_model(&self, embedder: Rc<dyn Embedder>) {
        self.features.services.runtime.spawn(self.features.knowledge.knowledge.clone().keep_embedding(embedder));
    }

    /// Tries a server that the host has come across, as by mDNS. It is remembered only if it proves to be of this mesh.
    pub fn discover(&self, peer: PeerId, addresses: &[Address]) {
        let handshaker = self.features.services.handshaker.clone();
        let contact = Contact::of(peer, addresses);
        self.features.services.runtime.spawn(async move {
            if let Err(error) = handshaker.link(&contact).await.map_err(nocturne_protocol::Error::from) {
                tracing::debug!(%peer, "could not link: {error}");
            }
        });
    }

    /// Speaks Elmnet on a connection that the host has accepted from this IP address, until it ends.
    pub async fn speak_elmnet(&self, pipe: Pipe, client: String, terms: ElmnetTerms) {
        let speaking = self.gateways.elmnet.clone().speak(pipe, client, terms);
        _ = self.features.services.runtime.detach(speaking.map(Ok)).await;
    }

    /// How many rooms there are, and in an open mesh which.
    pub(super) async fn public_rooms(&self) -> (usize, Vec<crate::live::RoomInfo>) {
        let rooms = self.features.live.rooms_here().await.unwrap_or_default();
        (rooms.len(), if self.features.services.trust.is_open() { rooms } else { Vec::new() })
    }
}
