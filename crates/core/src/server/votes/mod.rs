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
pub use signature_collector::Countersign;
use signature_collector::SignatureCollector;
use tally_queries::TallyQueries;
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
    votes::{Cast, Claim, CompareVotes, ListReputationStats, ListTasks, ReviewWriter},
};

pub async fn open(services: &Services, knowledge: &KnowledgeParts, registry: &mut Registry) -> Result<()> {
    let collector = Rc::new(SignatureCollector::new(services));
    let review_writer = Rc::new(ReviewWriter::new(services));

    let activity = Rc::new(ActivityLog::default());
    services.replica.add_view(activity.clone());
    registry.hooks.tasks.add(Rc::new(AnomalyMonitor::new(services, &activity, &review_writer)).run());

    let ballots = Rc::new(BallotStore::new(services));
    ballots.load().await?;
    let ballot_rules = Rc::new(BallotRules::new(services, &ballots));
    let tally_rules = Rc::new(TallyRules::new(services, &knowledge.index, &ballot_rules));
    let tally_writer = Rc::new(TallyWriter::new(&tally_rules, &collector, &review_writer));
    registry.hooks.tasks.add(Rc::new(VoteCounter::new(services, &ballots, &tally_writer)).run());
    registry.hooks.tasks.add(Rc::new(TallyRenewer::new(services, &tally_writer)).run());

    let lease_store = Rc::new(LeaseStore::new(services));
    lease_store.load().await?;
    let finder = Rc::new(TaskFinder::new(services, &knowledge.index, &ballots, &lease_store));
    let leases = Rc::new(TaskLeases::new(services, &lease_store, &finder));

    let receiver = Rc::new(VoteReceiver::new(services, &ballots, &ballot_rules, &activity));
    let countersigner = Rc::new(Countersigner::new(services, &tally_rules, &leases));
    let coordinator = Rc::new(ClaimCoordinator::new(services, &finder, &collector));
    let queries = Rc::new(TallyQueries::new(services));
    let rpcs = &mut registry.rpcs;
    rpcs.add(Holder, &receiver, async |receiver, from, cast: Cast| receiver.on_cast(from.peer, cast).await);
    rpcs.add(Holder, &countersigner, async |signer, from, request: Countersign| {
        signer.on_countersign(from.peer, request).await
    });
    rpcs.add(Holder, &coordinator, async |coordinator, from, claim: Claim| {
        coordinator.on_claim(from.peer, claim).await
    });
    rpcs.add(Holder, &queries, async |queries, from, request: CompareVotes| {
        queries.on_compare_votes(from.peer, &request)
    });
    rpcs.add(HolderInTurn, &queries, async |queries, _, _: ListReputationStats| queries.on_list_reputation_stats());
    rpcs.add(HolderInTurn, &finder, async |finder, from, request: ListTasks| finder.on_list_tasks(from.peer, request));
    Ok(())
}
