//! Registers the requests, tasks and hooks of the layers below the features: the replica, peers and replication.

use std::rc::Rc;

use crate::{
    peers::{Echo, FetchGrants, Hello, ListGrants, NetworkSize, PeerParts, ShareGrants},
    registry::{NoArguments, Registry, ServedBy::AnyNode},
    replica::ReplicaParts,
    replication::ReplicationParts,
};

pub struct Layers {
    pub local: ReplicaParts,
    pub peers: PeerParts,
    pub replication: ReplicationParts,
}

pub fn register(layers: Rc<Layers>, registry: &mut Registry) {
    registry.requests.add("network", &layers, async |layers, NoArguments {}, _| {
        Ok(NetworkSize::measure(&layers.local.trust, &layers.peers).await)
    });

    let PeerParts { handshaker, grant_sync, .. } = &layers.peers;
    let rpcs = &mut registry.rpcs;
    rpcs.add(AnyNode, handshaker, async |handshaker, from, hello: Hello| handshaker.on_hello(from, hello).await);
    rpcs.add(AnyNode, grant_sync, async |sync, from, share: ShareGrants| sync.on_share_grants(from.peer, share).await);
    rpcs.add(AnyNode, grant_sync, async |sync, _, list: ListGrants| sync.on_list_grants(list));
    rpcs.add(AnyNode, grant_sync, async |sync, _, fetch: FetchGrants| sync.on_fetch_grants(fetch));
    rpcs.add(AnyNode, &layers.local.runtime, async |runtime, _, _: Echo| Ok(runtime.now()));

    let hooks = &mut registry.hooks;
    let peers = layers.peers.clone();
    hooks.on_peer_disconnected(move |peer| peers.on_disconnected(peer));
    let replicator = layers.replication.replicator.clone();
    hooks.before_closing.add(async move { replicator.idle().await });
    let restorer = layers.replication.restorer.clone();
    hooks.before_closing.add(async move { restorer.summaries_compared().await });
    let replication = layers.replication.clone();
    hooks.recovery.add(async move { replication.finish_recovery().await });
    hooks.tasks.add(async move {
        layers.local.start();
        layers.peers.start(&layers.local);
        layers.replication.start(&layers.local.runtime);
    });
}
