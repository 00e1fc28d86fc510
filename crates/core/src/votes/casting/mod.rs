//! Casts this agent's votes. `vote_caster` stores the user's vote, `vote_scheduler` has `vote_sender` send it until a
//! tally has it, and `vote_reconciler` casts it again if the holders lose it.

pub mod fingerprint_set;
pub mod messages;
pub mod vote_caster;
pub mod vote_reconciler;
pub mod vote_scheduler;
pub mod vote_sender;
pub mod vote_transfer;

use std::rc::Rc;

use vote_reconciler::VoteReconciler;
use vote_scheduler::VoteScheduler;

use super::vote_store::VoteStore;
use crate::registry::{Registry, Services};

/// Registers the background work that gets stored votes counted.
pub fn start(services: &Rc<Services>, store: &Rc<VoteStore>, registry: &mut Registry) {
    let scheduler = Rc::new(VoteScheduler::new(services, store));
    let reconciler = Rc::new(VoteReconciler::new(services, store));
    let hooks = &registry.hooks;
    hooks.tasks.add(scheduler.clone().run());
    hooks.tasks.add(reconciler.clone().run());
    hooks.tasks.add(reconciler.clone().run_hidden_device_watch());
    hooks.recovery.add(scheduler.clone().restored_votes_offered());
    hooks.before_closing.add(async move {
        // A comparison may make votes pending, so it is waited for first.
        reconciler.idle().await;
        scheduler.idle().await;
    });
}
