//! Runs the next step of each pending vote when it is due, a few votes at a time.

use std::{cell::Cell, rc::Rc};

use nocturne_protocol::ports::Signal;

use super::vote_sender::{self, MAX_STEP_PAUSE};
use crate::{
    registry::Services,
    votes::{rounds::CLOCK_POLL_INTERVAL, vote_in_progress::VoteInProgress, vote_store::VoteStore},
};

const MAX_CONCURRENT_STEPS: usize = 16;

pub struct VoteScheduler {
    services: Rc<Services>,
    store: Rc<VoteStore>,
    /// How many steps are running. It falls only when the store's signal fires.
    running: Cell<usize>,
}

impl VoteScheduler {
    pub fn new(services: &Rc<Services>, store: &Rc<VoteStore>) -> Self {
        Self { services: services.clone(), store: store.clone(), running: Cell::new(0) }
    }

    pub async fn run(self: Rc<Self>) {
        loop {
            self.store.changed().until(|| !self.store.pending().is_empty()).await;
            let now = self.services.links.mesh_time();
            let mut pause = CLOCK_POLL_INTERVAL;
            for progress in self.store.pending().values() {
                let Some(time_left) = progress.time_to_next_step(now) else { continue };
                if !time_left.is_zero() {
                    pause = pause.min(time_left);
                } else if self.running.get() < MAX_CONCURRENT_STEPS {
                    progress.begin_step(now);
                    self.running.update(|running| running + 1);
                    self.services.runtime.spawn(self.clone().run_step(progress.clone()));
                }
            }
            self.services.runtime.timeout(pause, self.store.changed().next()).await;
        }
    }

    async fn run_step(self: Rc<Self>, progress: Rc<VoteInProgress>) {
        let mut vote = progress.vote();
        let next_due = vote_sender::step(&self.services, &mut vote, &progress).await.unwrap_or_else(|error| {
            tracing::warn!("could not cast a vote: {error}");
            Some(self.services.links.mesh_time().plus(MAX_STEP_PAUSE))
        });
        self.store.end_step(&progress, vote, next_due).await;
        self.running.update(|running| running - 1);
    }

    /// Resolves once every pending vote has been tried, and no step is running.
    pub async fn idle(&self) {
        let has_tried_all = || self.store.pending().values().all(|progress| progress.was_tried());
        self.store.changed().until(|| self.running.get() == 0 && has_tried_all()).await;
    }

    /// Resolves once each vote that the holders had lost has been offered to them again, or no holder is in reach. A
    /// node that is closing waits for this, or a short command would bring back only a few of them.
    pub async fn restored_votes_offered(self: Rc<Self>) {
        let is_waiting = |progress: &Rc<VoteInProgress>| progress.is_restored() && !progress.was_tried();
        let is_done = || !self.services.links.has_holder() || !self.store.pending().values().any(is_waiting);
        Signal::until_any(&[self.store.changed(), self.services.links.changed()], is_done).await;
    }
}
