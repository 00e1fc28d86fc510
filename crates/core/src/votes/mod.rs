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

use casting::vote_caster;
pub use casting::{
    fingerprint_set::FingerprintSet,
    messages::{Cast, CastReply, CompareVotes},
    vote_transfer::{ImportedVote, VoteTransfer},
};
use nocturne_protocol::Result;
pub use reputation::{ListReputationStats, rate, reputations};
pub use review_writer::{ReviewReceipt, write_review};
pub use rounds::{CLOCK_POLL_INTERVAL, NO_ROUND, reveal_deadline, round_at};
pub use stored_vote::vote_fingerprint;
use tasks::held_tasks::HeldTasks;
pub use tasks::{
    messages::{Claim, ClaimProof, Lease, ListTasks, SignedLease},
    task::{Task, TaskFilter, TaskState},
};
use vote_store::VoteStore;

use crate::{
    knowledge::KnowledgeParts,
    registry::{Registry, Services},
};

/// The parts that other features use.
pub struct Votes {
    pub transfer: VoteTransfer,
    pub held_tasks: Rc<HeldTasks>,
}

pub async fn open(services: &Rc<Services>, knowledge: &KnowledgeParts, registry: &mut Registry) -> Result<Rc<Votes>> {
    let store = Rc::new(VoteStore::load(services).await?);
    registry.hooks.tasks.add(tally_pruner::run(services.clone()));

    reputation::register(services, registry);
    provenance::register(services, &knowledge.lookup, &store, registry);
    anomalies::register(services, &store, registry);

    vote_caster::register(services, &knowledge.lookup, &store, registry);
    casting::start(services, &store, registry);
    let transfer = VoteTransfer::new(services, &store);
    let held_tasks = tasks::open(services, knowledge, registry);
    Ok(Rc::new(Votes { transfer, held_tasks }))
}
