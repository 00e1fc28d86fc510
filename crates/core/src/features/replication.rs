//! Registers the requests and tasks of the layers below the features: links, the outbox and repair.

use std::rc::Rc;

use crate::{
    peers::{Echo, FetchGrants, Hello, ListGrants, ShareGrants},
    registry::{NoArguments, Registry, ServedBy::AnyNode, Services},
    replica::{Inventory, Repair},
};

pub fn open(services: &Services, registry: &mut Registry) -> Rc<Repair> {
    let Services { runtime, replica, peers, courier, .. } = services;
    let inventory = Rc::new(Inventory::default());
    replica.add_view(inventory.clone());
    let repair = Rc::new(Repair::new(peers.clone(), courier.clone(), inventory));

    registry.requests.add("network", peers, async |peers, NoArguments {}, _| Ok(peers.network_size().await));

    let rpcs = &mut registry.rpcs;
    rpcs.add(AnyNode, peers, async |peers, from, hello: Hello| peers.on_hello(from, hello).await);
    rpcs.add(AnyNode, peers, async |peers, from, share: ShareGrants| peers.on_share_grants(from.peer, share).await);
    rpcs.add(AnyNode, peers, async |peers, _, list: ListGrants| peers.on_list_grants(list));
    rpcs.add(AnyNode, peers, async |peers, _, fetch: FetchGrants| peers.on_fetch_grants(fetch));
    rpcs.add(AnyNode, runtime, async |runtime, _, _: Echo| Ok(runtime.now()));

    let hooks = &mut registry.hooks;
    hooks.tasks.add(peers.clone().keep_linked());
    hooks.tasks.add(peers.clone().keep_sharing_grants());
    hooks.tasks.add(peers.clone().keep_out_strangers());
    hooks.tasks.add(courier.clone().keep_delivering());
    hooks.tasks.add(courier.clone().keep_tidying());
    hooks.tasks.add(courier.clone().keep_making_up_for_lost_servers());
    hooks.tasks.add(courier.clone().run_clock_watch());
    hooks.tasks.add(replica.clone().keep_sweeping());
    hooks.tasks.add(replica.clone().run_disk_watch());
    hooks.tasks.add(repair.clone().run_own_record_checks());
    hooks.tasks.add(repair.clone().keep_following());
    if !peers.serving.listens() {
        hooks.tasks.add(peers.clone().keep_reserved());
    }
    let handle = peers.clone();
    hooks.on_peer_disconnected(move |peer| handle.on_disconnected(peer));
    let handle = courier.clone();
    hooks.before_closing.add(async move { handle.idle().await });
    let handle = repair.clone();
    hooks.before_closing.add(async move { handle.summaries_compared().await });
    let (replica, courier, handle) = (replica.clone(), courier.clone(), repair.clone());
    hooks
        .recovery
        .add(async move { replica.changed.until(|| !handle.is_restoring() && !courier.is_correcting_dates()).await });
    repair
}
