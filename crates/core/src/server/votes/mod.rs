//! A holder's side of votes and tasks.

use std::rc::Rc;

use nocturne_protocol::Result;

use crate::{
    knowledge::KnowledgeParts,
    registry::{
        Registry,
        ServedBy::{Holder, HolderInTurn},
        Services,
    },
    votes::{Cast, Claim, Clerk, CompareVotes, Countersign, ListMerits, ListTasks, Sentry},
};

/// Only for a node that listens.
pub async fn open(services: &Services, knowledge: &KnowledgeParts, registry: &mut Registry) -> Result<()> {
    let sentry = Rc::<Sentry>::default();
    services.replica.add_view(sentry.clone());
    let clerk = &Clerk::start(services.peers.clone(), knowledge.knowledge.clone(), sentry, &registry.hooks).await?;
    let rpcs = &mut registry.rpcs;
    rpcs.add(Holder, clerk, async |clerk, from, cast: Cast| clerk.on_cast(from.peer, cast).await);
    rpcs.add(Holder, clerk, async |clerk, from, ask: Countersign| clerk.on_countersign(from.peer, ask).await);
    rpcs.add(Holder, clerk, async |clerk, from, claim: Claim| clerk.on_claim(from.peer, claim).await);
    rpcs.add(Holder, clerk, async |clerk, from, ours: CompareVotes| clerk.on_compare_votes(from.peer, &ours));
    rpcs.add(HolderInTurn, clerk, async |clerk, from, list: ListTasks| clerk.on_list_tasks(from.peer, list));
    rpcs.add(HolderInTurn, clerk, async |clerk, _, _: ListMerits| clerk.on_list_merits());
    Ok(())
}
