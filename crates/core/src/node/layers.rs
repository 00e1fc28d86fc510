//! Registers the requests, tasks and hooks of the layers below the features: the replica, peers and replication.

use std::rc::Rc;

use crate::{
    peers::{self, Echo, FetchGrants, Hello, ListGrants, NetworkSize, PeerParts, Relays, ShareGrants},
    registry::{NoArguments, Registry, ServedBy::AnyNode},
    replica::ReplicaParts,
    replication::ReplicationParts,
};

pub fn register(
    local: Rc<ReplicaParts>,
    peers: Rc<PeerParts>,
    relays: Rc<Relays>,
    replication: Rc<ReplicationParts>,
    registry: &mut Registry,
) {
    registry.requests.add("network", &peers, async |peers, NoArguments {}, _| Ok(NetworkSize::measure(peers).await));

    let PeerParts { handshaker, grant_sync, .. } = &*peers;
    let rpcs = &mut registry.rpcs;
    rpcs.add(AnyNode, handshaker, async |handshaker, from, hello: Hello| handshaker.on_hello(from, hello).await);
    rpcs.add(AnyNode, grant_sync, async |sync, from, share: ShareGrants| sync.on_share_grants(from.peer, share).await);
    rpcs.add(AnyNode, grant_sync, async |sync, _, list: ListGrants| sync.on_list_grants(list));
    rpcs.add(AnyNode, grant_sync, async |sync, _, fetch: FetchGrants| sync.on_fetch_grants(fetch));
    rpcs.add(AnyNode, &local.runtime, async |runtime, _, _: Echo| Ok(runtime.now()));

    let hooks = &mut registry.hooks;
    let watched = peers.clone();
    hooks.on_peer_disconnected(move |peer| watched.on_disconnected(peer));
    let replicator = replication.replicator.clone();
    hooks.before_closing.add(async move { replicator.idle().await });
    let restorer = replication.restorer.clone();
    hooks.before_closing.add(async move { restorer.summaries_compared().await });
    let recovering = replication.clone();
    hooks.recovery.add(async move { recovering.finish_recovery().await });
    hooks.tasks.add(async move {
        local.start();
        peers::start(&peers, &relays);
        replication.start(&local.runtime);
    });
}
