//! Opens the layers below the features: the store, the identity, the replica and the network.

use std::rc::Rc;

use futures::{
    StreamExt,
    channel::mpsc,
    stream::{self, LocalBoxStream},
};
use nocturne_protocol::{
    Result,
    ports::{NetworkEvent, NetworkSetup, PeerId, Ports, Runtime},
    record::SecretKey,
    trust::Label,
};

use super::{Config, layers};
use crate::{
    features::{Event, Events},
    membership,
    peers::{PeerParts, Relays},
    registry::{Registry, Services},
    replica::{ReplicaParts, Storage},
    replication::ReplicationParts,
};

pub type NetworkEvents = LocalBoxStream<'static, NetworkEvent>;

pub async fn open(
    ports: Ports,
    config: &Config,
    runtime: Runtime,
    events: Rc<Events>,
) -> Result<(Rc<Services>, Registry, NetworkEvents)> {
    let key = config.key_file.as_deref().map(SecretKey::from_file).transpose()?;
    let storage = Storage::open(ports.store).await?;
    let identity = membership::load_identity(&storage, &runtime, key, Label::lossy(&config.default_label)).await?;
    let local = Rc::new(ReplicaParts::open(runtime.clone(), storage, identity, config.serving.clone()).await?);

    let trust = local.trust.clone();
    let (network, network_events) = ports.network.start(NetworkSetup {
        seed: local.identity.agent.seed(),
        serving: config.serving.clone(),
        standing: Rc::new(move |peer| trust.standing(peer)),
        runtime: runtime.clone(),
    })?;
    let on_link_change = Box::new(move |peer: PeerId, is_linked| {
        let peer_id = peer.to_string();
        events.emit(&if is_linked { Event::PeerConnected { peer_id } } else { Event::PeerDisconnected { peer_id } });
    });
    // A server's requests to itself arrive with those from the network.
    let (loopback, own_requests) = mpsc::unbounded();
    let peers = Rc::new(PeerParts::open(&local, network, loopback, config.serving.clone(), on_link_change).await?);
    let relays = Rc::new(Relays::new(&peers));
    let replication = Rc::new(ReplicationParts::new(&local, &peers));

    let services = Rc::new(Services {
        runtime: local.runtime.clone(),
        identity: local.identity.clone(),
        storage: local.storage.clone(),
        replica: local.replica.clone(),
        reviews: local.reviews.clone(),
        outbox: local.outbox.clone(),
        trust: local.trust.clone(),
        rates: local.rates.clone(),
        usage: local.usage.clone(),
        summaries: local.summaries.clone(),
        contacts: peers.contacts.clone(),
        network: peers.network.clone(),
        links: peers.links.clone(),
        connectivity: peers.connectivity.clone(),
        rpc: peers.rpc.clone(),
        holders: peers.holders.clone(),
        handshaker: peers.handshaker.clone(),
        grant_sync: peers.grant_sync.clone(),
        review_sync: peers.review_sync.clone(),
        relays: relays.clone(),
        replicator: replication.replicator.clone(),
        inventory: replication.inventory.clone(),
        reconciler: replication.reconciler.clone(),
        follower: replication.follower.clone(),
        restorer: replication.restorer.clone(),
        web: ports.web,
    });
    let mut registry = Registry::new(&services);
    layers::register(local, peers, relays, replication, &mut registry);
    Ok((services, registry, stream::select(network_events, own_requests).boxed_local()))
}
