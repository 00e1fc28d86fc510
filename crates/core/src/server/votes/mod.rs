//! A holder's side of votes and tasks: it counts votes with the other holders, derives tasks and grants their leases,
//! and watches for anomalies.

mod anomalies;
mod countersigner;
mod counting;
mod signature_collector;
mod tallied;
mod tally_queries;
mod tasks;
mod voters;

use std::rc::Rc;

use anomalies::{activity_log::ActivityLog, anomaly_monitor::AnomalyMonitor};
use countersigner::Countersigner;
use counting::{
    ballot_rules::BallotRules, ballot_store::BallotStore, tally_renewer::TallyRenewer, tally_rules::TallyRules,
    tally_writer::TallyWriter, vote_counter::VoteCounter, vote_receiver::VoteReceiver,
};
use nocturne_protocol::Result;
use signature_collector::Countersign;
use tally_queries::{on_compare_votes, on_list_reputation_stats};
use tasks::{
    claim_coordinator::ClaimCoordinator, lease_store::LeaseStore, task_finder::TaskFinder, task_leases::TaskLeases,
};

use crate::{
    knowledge::KnowledgeParts,
    registry::{
        Registry,
        ServedBy::{Holder, HolderInTurn},
        Services,
    },
    votes::{Cast, Claim, CompareVotes, ListReputationStats, ListTasks},
};

pub async fn open(services: &Rc<Services>, knowledge: &KnowledgeParts, registry: &mut Registry) -> Result<()> {
    let activity = Rc::new(ActivityLog::default());
    services.replica.add_view(activity.clone());
    registry.hooks.tasks.add(Rc::new(AnomalyMonitor::new(services, &activity)).run());

    let ballots = Rc::new(BallotStore::load(services).await?);
    let ballot_rules = Rc::new(BallotRules::new(services, &ballots));
    let tally_rules = Rc::new(TallyRules::new(services, &knowledge.index, &ballot_rules));
    let tally_writer = Rc::new(TallyWriter::new(services, &tally_rules));
    registry.hooks.tasks.add(Rc::new(VoteCounter::new(services, &ballots, &tally_writer)).run());
    registry.hooks.tasks.add(Rc::new(TallyRenewer::new(services, &tally_writer)).run());

    let lease_store = Rc::new(LeaseStore::load(services).await?);
    let finder = Rc::new(TaskFinder::new(services, &knowledge.index, &ballots, &lease_store));
    let leases = Rc::new(TaskLeases::new(services, &lease_store, &finder));

    let receiver = Rc::new(VoteReceiver::new(services, &ballots, &ballot_rules, &activity));
    let countersigner = Rc::new(Countersigner::new(services, &tally_rules, &leases));
    let coordinator = Rc::new(ClaimCoordinator::new(services, &finder));
    let rpcs = &mut registry.rpcs;
    rpcs.add(Holder, &receiver, async |receiver, from, cast: Cast| receiver.on_cast(from.peer, cast).await);
    rpcs.add(Holder, &countersigner, async |signer, from, request: Countersign| {
        signer.on_countersign(from.peer, request).await
    });
    rpcs.add(Holder, &coordinator, async |coordinator, from, claim: Claim| {
        coordinator.on_claim(from.peer, claim).await
    });
    rpcs.add(Holder, services, async |services, from, request: CompareVotes| {
        on_compare_votes(services, from.peer, &request)
    });
    rpcs.add(HolderInTurn, services, async |services, _, _: ListReputationStats| on_list_reputation_stats(services));
    rpcs.add(HolderInTurn, &finder, async |finder, from, request: ListTasks| finder.on_list_tasks(from.peer, request));
    Ok(())
}
