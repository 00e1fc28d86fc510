//! A server's side of linking, of taking deposits and of repair.

use std::rc::Rc;

use nocturne_protocol::{Error, Result, ports::PeerId};

use crate::{
    knowledge::Knowledge,
    peers::{Census, Locate, Peers},
    registry::{
        Registry,
        ServedBy::{Holder, HolderInTurn, Server},
        Services,
    },
    replica::{Compare, Deposit, DepositNotices, Offer, Pull, Repair, Restore, Source, Summarize},
};

/// Only for a node that listens.
pub fn open(services: &Services, repair: &Rc<Repair>, knowledge: &Rc<Knowledge>, registry: &mut Registry) {
    let peers = &services.peers;
    let rpcs = &mut registry.rpcs;
    rpcs.add(Server, peers, async |peers, _, locate: Locate| peers.on_locate(locate));
    rpcs.add(Server, peers, async |peers, _, _: Census| Ok(peers.estimate_online()));
    let both = &(peers.clone(), knowledge.clone());
    rpcs.add(Holder, both, async |both, from, deposit: Deposit| {
        on_deposit(both, from.peer, deposit, Source::Peer(from.peer)).await
    });
    rpcs.add(Holder, both, async |both, from, DepositNotices(deposit)| {
        on_deposit(both, from.peer, deposit, Source::Peer(from.peer)).await
    });
    rpcs.add(Holder, both, async |both, from, Restore(deposit)| {
        on_deposit(both, from.peer, deposit, Source::Restored(from.peer)).await
    });
    rpcs.add(Holder, repair, async |repair, from, request: Summarize| repair.on_summarize(from.peer, &request));
    rpcs.add(Holder, repair, async |repair, from, offer: Offer| repair.on_offer(from.peer, offer).await);
    rpcs.add(HolderInTurn, repair, async |repair, from, ours: Compare| repair.on_compare(from.peer, ours).await);
    rpcs.add(Holder, repair, async |repair, from, pull: Pull| repair.on_pull(from.peer, pull).await);

    let tasks = &registry.hooks.tasks;
    tasks.add(peers.clone().keep_comparing_ledgers());
    tasks.add(repair.clone().keep_repairing());
    tasks.add(repair.clone().keep_taking_offers());
    tasks.add(repair.clone().keep_seeking_second_opinions());
    tasks.add(repair.clone().keep_catching_up());
}

async fn on_deposit(
    (peers, knowledge): &(Rc<Peers>, Rc<Knowledge>),
    from: PeerId,
    deposit: Deposit,
    source: Source,
) -> Result<Vec<Option<Error>>> {
    let verdicts = peers.on_deposit(from, deposit, source).await;
    knowledge.list_new_domains().await;
    verdicts
}
