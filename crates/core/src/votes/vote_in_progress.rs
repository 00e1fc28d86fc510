//! A pending vote with the state of its delivery. It moves on in steps, each of which is one exchange with the holders.

use std::{
    cell::{Cell, RefCell},
    time::Duration,
};

use nocturne_protocol::ports::Timestamp;

use super::stored_vote::StoredVote;

pub struct VoteInProgress {
    vote: RefCell<StoredVote>,
    /// When the next step is due. `None` while a step is running.
    due: Cell<Option<Timestamp>>,
    last_step_at: Cell<Timestamp>,
    /// Whether a step has ended since the vote became pending in this run of the node.
    was_tried: Cell<bool>,
    /// Whether a majority of the holders has taken the reveal in the present round.
    is_revealed: Cell<bool>,
    /// Whether it was cast before, so that holders which this node has not asked may have it.
    is_restored: bool,
}

impl VoteInProgress {
    pub fn new(vote: StoredVote, is_restored: bool) -> Self {
        Self {
            vote: RefCell::new(vote),
            due: Cell::new(Some(Timestamp(0))),
            last_step_at: Cell::default(),
            was_tried: Cell::new(false),
            is_revealed: Cell::new(false),
            is_restored,
        }
    }

    pub fn vote(&self) -> StoredVote {
        self.vote.borrow().clone()
    }

    /// Replaces the vote, and returns it as it was.
    pub fn replace_vote(&self, vote: StoredVote) -> StoredVote {
        self.vote.replace(vote)
    }

    pub fn was_tried(&self) -> bool {
        self.was_tried.get()
    }

    pub fn is_restored(&self) -> bool {
        self.is_restored
    }

    pub fn is_revealed(&self) -> bool {
        self.is_revealed.get()
    }

    pub fn set_revealed(&self, is_revealed: bool) {
        self.is_revealed.set(is_revealed);
    }

    /// Returns how long it is until the next step, or `None` while one is running. If the clock has been set back since
    /// the last step, the next is due at once.
    pub fn time_to_next_step(&self, now: Timestamp) -> Option<Duration> {
        let due = self.due.get()?;
        Some(if now < self.last_step_at.get() { Duration::ZERO } else { now.until(due) })
    }

    pub fn begin_step(&self, now: Timestamp) {
        self.due.set(None);
        self.last_step_at.set(now);
    }

    /// Ends a step. `next_due` is `None` if no step follows.
    pub fn end_step(&self, next_due: Option<Timestamp>) {
        self.due.set(next_due);
        self.was_tried.set(true);
    }
}
