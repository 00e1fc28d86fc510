//! A member's side of votes, tasks and reputation. The holders' side is in `server::votes`, and what follows from the
//! tallies is in `nocturne_protocol::review`.
//!
//! The files here read the outcome of votes, and keep the node's store of them. `casting` and `tasks` build on those,
//! and each registers itself.

mod anomalies;
mod casting;
mod own_voter;
mod provenance;
mod reputation;
mod review_servers;
mod review_writer;
mod rounds;
mod stored_vote;
mod tally_pruner;
mod tasks;
mod vote_in_progress;
mod vote_options;
mod vote_store;

use std::rc::Rc;

use anomalies::AnomalyReader;
use casting::vote_caster::VoteCaster;
pub use casting::{
    fingerprint_set::FingerprintSet,
    messages::{Cast, CastReply, CompareVotes},
    vote_transfer::{ImportedVote, VoteTransfer},
};
use nocturne_protocol::Result;
use own_voter::OwnVoter;
use provenance::ProvenanceReader;
pub use reputation::ListReputationStats;
use reputation::ReputationClient;
use review_servers::ReviewServers;
pub use review_writer::{ReviewReceipt, ReviewWriter};
pub use rounds::{CLOCK_POLL_INTERVAL, NO_ROUND, reveal_deadline, round_at};
pub use stored_vote::vote_fingerprint;
use tally_pruner::TallyPruner;
use tasks::held_tasks::HeldTasks;
pub use tasks::{
    messages::{Claim, ClaimProof, Lease, ListTasks, SignedLease},
    task::{Task, TaskFilter, TaskState},
};
use vote_store::VoteStore;

use crate::{
    knowledge::KnowledgeParts,
    membership::Membership,
    registry::{Registry, Services},
};

/// The parts that other features use.
pub struct Votes {
    pub reputation: Rc<ReputationClient>,
    pub transfer: VoteTransfer,
    pub held_tasks: Rc<HeldTasks>,
}

pub async fn open(
    services: &Services,
    knowledge: &KnowledgeParts,
    membership: &Membership,
    registry: &mut Registry,
) -> Result<Rc<Votes>> {
    let voter = Rc::new(OwnVoter::new(services));
    let store = Rc::new(VoteStore::new(services, &voter));
    store.load().await?;
    let pruner = Rc::new(TallyPruner::new(services));
    registry.hooks.tasks.add(pruner.clone().run());

    let servers = Rc::new(ReviewServers::new(services));
    let review_writer = Rc::new(ReviewWriter::new(services));
    let reputation = Rc::new(ReputationClient::new(services, &membership.names, &voter, &servers, &review_writer));
    reputation.register(registry);
    Rc::new(ProvenanceReader::new(services, &knowledge.lookup, &store)).register(registry);
    Rc::new(AnomalyReader::new(services, &servers, &store)).register(registry);

    Rc::new(VoteCaster::new(services, &knowledge.lookup, &membership.names, &voter, &servers, &store))
        .register(registry);
    casting::start(services, &voter, &store, &pruner, registry);
    let transfer = VoteTransfer::new(services, &voter, &store);
    let held_tasks = tasks::open(services, knowledge, &servers, &review_writer, registry);
    Ok(Rc::new(Votes { reputation, transfer, held_tasks }))
}
