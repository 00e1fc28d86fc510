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

use super::Config;
use crate::{
    features::{Event, Events},
    membership,
    peers::Peers,
    registry::Services,
    replica::{Courier, Replica, Storage},
};

pub type NetworkEvents = LocalBoxStream<'static, NetworkEvent>;

pub async fn open(
    ports: Ports,
    config: &Config,
    runtime: Runtime,
    events: Rc<Events>,
) -> Result<(Services, NetworkEvents)> {
    let key = config.key_file.as_deref().map(SecretKey::from_file).transpose()?;
    let storage = Storage::open(ports.store).await?;
    let identity = membership::load_identity(&storage, &runtime, key, Label::lossy(&config.default_label)).await?;
    let replica = Rc::new(Replica::open(runtime.clone(), storage, identity, &config.serving).await?);

    let standings = replica.clone();
    let (network, network_events) = ports.network.start(NetworkSetup {
        seed: replica.identity.agent.seed(),
        serving: config.serving.clone(),
        standing: Rc::new(move |peer| standings.standing(peer)),
        runtime: runtime.clone(),
    })?;
    let on_link_change = Box::new(move |peer: PeerId, is_linked| {
        let peer_id = peer.to_string();
        events.emit(&if is_linked { Event::PeerConnected { peer_id } } else { Event::PeerDisconnected { peer_id } });
    });
    // A server's requests to itself arrive with those from the network.
    let (loopback, own_requests) = mpsc::unbounded();
    let peers = Rc::new(Peers::open(replica.clone(), network, loopback, config.serving.clone(), on_link_change).await?);
    let courier = Rc::new(Courier::new(peers.clone()));
    let crate::replica::ReplicaParts { runtime, identity, storage, replica, reviews, outbox, trust, rates, usage } =
        replica.parts();
    let crate::peers::PeerParts {
        contacts,
        network,
        links,
        connectivity,
        rpc,
        holders,
        handshaker,
        grant_sync,
        review_sync,
        relays,
    } = peers.parts();
    let services = Services {
        runtime,
        identity,
        storage,
        replica,
        reviews,
        outbox,
        trust,
        rates,
        usage,
        contacts,
        network,
        links,
        connectivity,
        rpc,
        holders,
        handshaker,
        grant_sync,
        review_sync,
        relays,
        replicator: courier.clone(),
        peers,
        courier,
        web: ports.web,
    };
    Ok((services, stream::select(network_events, own_requests).boxed_local()))
}
