//! Stores this agent's votes: for each entry or operator, the vote that is pending and the latest that was counted.
//!
//! A vote is on the disk before anything is sent, so it outlives a restart. A counted vote is kept so that it can be
//! exported, and cast again if the holders lose it.

use std::{
    cell::{Ref, RefCell},
    rc::Rc,
};

use async_lock::{Mutex, MutexGuard};
use nocturne_protocol::{
    Code, Result,
    hashing::HashMap,
    order::sorted_by_key,
    ports::{Signal, Timestamp},
    record::Hash,
    review::VoteTarget,
};

use super::{own_voter, stored_vote::StoredVote, vote_in_progress::VoteInProgress};
use crate::{
    registry::Services,
    replica::{Batch, Storage, Table},
};

pub const MAX_PENDING_VOTES: usize = 10_000;

/// Held while the stored votes are changed, whether they are pending or counted.
pub type VoteGuard<'a> = MutexGuard<'a, ()>;

pub struct VoteStore {
    services: Rc<Services>,
    /// The pending votes, by the id of the entry or operator.
    pending: RefCell<HashMap<Hash, Rc<VoteInProgress>>>,
    lock: Mutex<()>,
    changed: Signal,
}

impl VoteStore {
    /// Reads the votes that were pending when the node last stopped.
    pub async fn load(services: &Rc<Services>) -> Result<Self> {
        let store = Self {
            services: services.clone(),
            pending: RefCell::default(),
            lock: Mutex::new(()),
            changed: Signal::default(),
        };
        for (_, row) in services.storage.read_all(Table::PendingVote).await? {
            store.insert(Storage::read_json(&row)?, false);
        }
        Ok(store)
    }

    pub async fn lock(&self) -> VoteGuard<'_> {
        self.lock.lock().await
    }

    /// Fires when a vote becomes pending, and when a step of one has ended.
    pub fn changed(&self) -> &Signal {
        &self.changed
    }

    pub fn pending(&self) -> Ref<'_, HashMap<Hash, Rc<VoteInProgress>>> {
        self.pending.borrow()
    }

    /// Returns the pending vote on an entry or an operator, whatever text or case it is for.
    pub fn pending_on_subject(&self, subject: &Hash) -> Option<StoredVote> {
        Some(self.pending.borrow().get(subject)?.vote())
    }

    pub fn pending_on(&self, target: &VoteTarget) -> Option<StoredVote> {
        self.pending_on_subject(&target.subject).filter(|vote| vote.target == *target)
    }

    pub fn require_room(&self) -> Result<()> {
        if self.pending.borrow().len() >= MAX_PENDING_VOTES {
            let message = format!("{MAX_PENDING_VOTES} votes wait to be counted, which is the limit");
            return Err(Code::TooLarge.error(message));
        }
        Ok(())
    }

    /// Stores a new vote, in place of any pending one on the same subject.
    pub async fn add(&self, vote: StoredVote) -> Result<Rc<VoteInProgress>> {
        let _guard = self.lock().await;
        self.require_room()?;
        self.services.storage.put_json(Table::PendingVote, vote.target.subject.0, &vote).await?;
        Ok(self.insert(vote, false))
    }

    /// Makes votes that were cast before pending again.
    pub async fn restore(&self, _: &VoteGuard<'_>, votes: Vec<StoredVote>) -> Result<()> {
        let mut batch = Batch::default();
        for vote in &votes {
            batch.put_json(Table::PendingVote, vote.target.subject.0, vote)?;
        }
        self.services.storage.write(batch).await?;
        for vote in votes {
            self.insert(vote, true);
        }
        Ok(())
    }

    fn insert(&self, vote: StoredVote, is_restored: bool) -> Rc<VoteInProgress> {
        let subject = vote.target.subject;
        let progress = Rc::new(VoteInProgress::new(vote, is_restored));
        self.pending.borrow_mut().insert(subject, progress.clone());
        self.changed.notify();
        progress
    }

    /// Saves the vote as a step has left it. With no `next_due`, the vote is no longer pending.
    pub async fn end_step(&self, progress: &Rc<VoteInProgress>, vote: StoredVote, next_due: Option<Timestamp>) {
        let guard = self.lock().await;
        // The user may have voted anew during the step.
        let is_latest =
            self.pending.borrow().get(&vote.target.subject).is_some_and(|latest| Rc::ptr_eq(latest, progress));
        if is_latest && let Ok(batch) = self.stage_step(progress, vote, next_due.is_none()) {
            // A failed write loses nothing: after a restart it costs another commitment, or another step.
            _ = self.services.storage.write(batch).await;
        }
        drop(guard);
        progress.end_step(next_due);
        self.changed.notify();
    }

    fn stage_step(&self, progress: &VoteInProgress, vote: StoredVote, has_ended: bool) -> Result<Batch> {
        let subject = vote.target.subject;
        let before = progress.replace_vote(vote.clone());
        let mut batch = Batch::default();
        if has_ended {
            self.pending.borrow_mut().remove(&subject);
            batch.delete(Table::PendingVote, subject.0);
            if let Some(ballot) = own_voter::device_ballot(&self.services, &vote.target) {
                batch.put_json(Table::CountedVote, subject.0, &StoredVote::from(&ballot))?;
            } else if progress.is_restored() && !own_voter::is_counted(&self.services, &vote) {
                // The holders will never count it again, as when its entry is retracted.
                batch.delete(Table::CountedVote, subject.0);
            }
        } else if before.round != vote.round
            || before.published != vote.published
            || before.offered_at != vote.offered_at
        {
            batch.put_json(Table::PendingVote, subject.0, &vote)?;
        }
        Ok(batch)
    }

    pub async fn counted_on_subject(&self, subject: &Hash) -> Result<Option<StoredVote>> {
        self.services.storage.get_json(Table::CountedVote, subject.0).await
    }

    /// Returns this agent's latest counted vote on each subject.
    ///
    /// It first stores those that are only in this node's copies of tallies, since copies get evicted. A home of the
    /// first release has its votes nowhere else.
    pub async fn all_counted(&self) -> Result<Vec<StoredVote>> {
        let _guard = self.lock().await;
        let mut votes = HashMap::<Hash, StoredVote>::default();
        for (_, row) in self.services.storage.read_all(Table::CountedVote).await? {
            let vote: StoredVote = Storage::read_json(&row)?;
            votes.insert(vote.target.subject, vote);
        }

        let mut batch = Batch::default();
        for ballot in self.services.reviews.records().ballots_of(self.services.trust.own_agent()) {
            let subject = ballot.target.subject;
            if votes.get(&subject).is_none_or(|stored| stored.published < ballot.published) {
                let vote = StoredVote::from(ballot);
                batch.put_json(Table::CountedVote, subject.0, &vote)?;
                votes.insert(subject, vote);
            }
        }
        self.services.storage.write(batch).await?;
        Ok(votes.into_values().collect())
    }

    /// Returns the latest vote, pending or counted, on each of the first `limit` subjects from `start` on.
    pub async fn scan_latest(&self, start: &[u8], limit: usize) -> Result<Vec<StoredVote>> {
        let mut by_subject = HashMap::<Hash, StoredVote>::default();
        // A pending vote is read second, and so replaces the counted one.
        for table in [Table::CountedVote, Table::PendingVote] {
            for (_, row) in self.services.storage.scan(table, start, limit).await? {
                let vote: StoredVote = Storage::read_json(&row)?;
                by_subject.insert(vote.target.subject, vote);
            }
        }
        let mut votes = sorted_by_key(by_subject.into_values(), |vote| vote.target.subject);
        votes.truncate(limit);
        Ok(votes)
    }
}
