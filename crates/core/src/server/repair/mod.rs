//! Repair keeps each record on its holders as servers come and go, and lets clients compare their records with a
//! holder's.

mod digests;
mod passes;
mod puller;
mod responder;

use std::rc::Rc;

use passes::{OfferDigest, RepairPasses};
use puller::Puller;

use crate::{
    registry::{
        Registry,
        ServedBy::{Holder, HolderInTurn},
        Services,
    },
    replication::{Compare, Pull, Summarize},
};

/// Opens repair, for a node that listens.
pub(super) fn open(services: &Rc<Services>, registry: &mut Registry) {
    let puller = Rc::new(Puller::new(services));
    let passes = Rc::new(RepairPasses::new(services, puller.clone()));

    let rpcs = &mut registry.rpcs;
    rpcs.add(Holder, services, async |services, from, request: Summarize| {
        responder::on_summarize(services, from.peer, request)
    });
    rpcs.add(HolderInTurn, services, async |services, from, request: Compare| {
        responder::on_compare(services, from.peer, request).await
    });
    rpcs.add(Holder, services, async |services, from, request: Pull| {
        responder::on_pull(services, from.peer, request).await
    });
    rpcs.add(Holder, &passes, async |passes, from, offer: OfferDigest| passes.on_offer(from.peer, offer).await);

    let tasks = &registry.hooks.tasks;
    tasks.add(passes.run());
    tasks.add(puller.clone().run_queue());
    tasks.add(puller.clone().run_full_comparisons());
    tasks.add(puller.run_catch_up());
}
