//! Casts again the votes that the holders no longer have, as when a server was put back from an old copy or lost its
//! disk.
//!
//! Whenever its servers change, a client compares its own counted votes with the ballots in their tallies.

use std::{cell::Cell, rc::Rc, time::Duration};

use nocturne_protocol::{
    Code, Result,
    ports::{Backoff, Signal},
    record::EntryId,
    review::Ballot,
};

use super::fingerprint_set::FingerprintSet;
use crate::{
    registry::Services,
    votes::{
        own_voter,
        stored_vote::StoredVote,
        tally_pruner,
        vote_store::{MAX_PENDING_VOTES, VoteStore},
    },
};

const RESTORE_PAGE_SIZE: usize = 1000;
const MAX_RETRY_PAUSE: Duration = Duration::from_secs(60);

pub struct VoteReconciler {
    services: Rc<Services>,
    store: Rc<VoteStore>,
    is_running: Cell<bool>,
    finished: Signal,
}

impl VoteReconciler {
    pub fn new(services: &Rc<Services>, store: &Rc<VoteStore>) -> Self {
        Self {
            services: services.clone(),
            store: store.clone(),
            is_running: Cell::new(false),
            finished: Signal::default(),
        }
    }

    /// Resolves once no comparison is running.
    pub async fn idle(&self) {
        self.finished.until(|| !self.is_running.get()).await;
    }

    /// Compares after each change of servers. A holder does not, since it has its votes' tallies, and repair spreads
    /// those.
    pub async fn run(self: Rc<Self>) {
        let Services { links, runtime, .. } = &*self.services;
        let mut reconciled_revision = None;
        let mut backoff = Backoff::default();
        loop {
            let has_new_servers = || Some(links.server_revision()) != reconciled_revision;
            links.changed().until(|| has_new_servers() && !links.is_holder() && links.has_holder()).await;
            let revision = links.server_revision();
            self.is_running.set(true);
            let outcome = self.reconcile().await;
            self.is_running.set(false);
            self.finished.notify();
            match outcome {
                Ok(()) => {
                    reconciled_revision = Some(revision);
                    backoff = Backoff::default();
                }
                Err(error) => {
                    tracing::debug!("could not reconcile votes: {error}");
                    let servers_changed = links.changed().until(|| links.server_revision() != revision);
                    runtime.timeout(backoff.next(MAX_RETRY_PAUSE, runtime), servers_changed).await;
                }
            }
        }
    }

    /// Casts this agent's votes again when the votes of another device of its operator get hidden. That device may have
    /// replaced them, and the holders have then deleted them.
    pub async fn run_hidden_device_watch(self: Rc<Self>) {
        let mut seen = self.hidden_device_count();
        loop {
            self.services.trust.changed().until(|| self.hidden_device_count() != seen).await;
            seen = self.hidden_device_count();
            if let Err(error) = self.cast_uncounted_again().await {
                tracing::warn!("could not cast replaced votes again: {error}");
            }
        }
    }

    fn hidden_device_count(&self) -> usize {
        let Some(ledger) = self.services.trust.ledger() else { return 0 };
        let Some(agent) = ledger.roster.author(&self.services.trust.own_agent()) else { return 0 };
        let Some(operator) = ledger.roster.operator(&agent.operator) else { return 0 };
        operator.revoked_agents().filter(|(_, is_kept)| !is_kept).count()
    }

    async fn cast_uncounted_again(&self) -> Result<()> {
        let mut votes = self.store.all_counted().await?;
        votes.retain(|vote| !own_voter::is_counted(&self.services, vote));
        self.cast_again(&votes).await
    }

    /// Casts again the votes that no holder has. Further holders are asked only while some vote is unaccounted for.
    async fn reconcile(&self) -> Result<()> {
        let mut lost = self.store.all_counted().await?;
        // The holders delete a vote that another device of the operator has replaced.
        lost.retain(|vote| {
            own_voter::operator_ballot(&self.services, &vote.target)
                .is_none_or(|latest| latest.published <= vote.published)
        });
        let fingerprints = FingerprintSet::new(lost.iter().map(StoredVote::fingerprint).collect())?;
        let mut has_answer = false;
        for holder in self.services.links.holders() {
            if lost.is_empty() {
                break;
            }
            match fingerprints.missing_at(holder, &self.services.rpc).await {
                Ok(missing) => {
                    lost.retain(|vote| missing.contains(&vote.fingerprint()));
                    has_answer = true;
                }
                Err(error) => tracing::debug!(%holder, "could not compare votes: {error}"),
            }
        }
        if !has_answer && !lost.is_empty() {
            return Err(Code::Unreachable.error("no holder answered"));
        }
        self.cast_again(&lost).await
    }

    async fn cast_again(&self, lost: &[StoredVote]) -> Result<()> {
        for page in lost.chunks(RESTORE_PAGE_SIZE) {
            // Half of the room for pending votes stays free for the user's new ones.
            self.store.changed().until(|| self.store.pending().len() < MAX_PENDING_VOTES / 2).await;
            let guard = self.store.lock().await;
            let mut votes = Vec::new();
            for vote in page {
                if self.is_still_latest(vote).await? {
                    votes.push(vote.clone());
                }
            }
            // This node's copies of the lost tallies must go, or it would go on taking the votes for counted.
            let tallies: Vec<EntryId> = votes.iter().flat_map(|vote| self.tallies_with(vote)).collect();
            tally_pruner::delete_tallies(&self.services, &tallies).await?;
            self.store.restore(&guard, votes).await?;
        }
        Ok(())
    }

    /// Says whether the user has not voted on the same subject again, as it may have during the comparison.
    async fn is_still_latest(&self, vote: &StoredVote) -> Result<bool> {
        let counted = self.store.counted_on_subject(&vote.target.subject).await?;
        let is_latest_counted = counted.is_some_and(|counted| counted.fingerprint() == vote.fingerprint());
        Ok(is_latest_counted && self.store.pending_on_subject(&vote.target.subject).is_none())
    }

    fn tallies_with(&self, vote: &StoredVote) -> Vec<EntryId> {
        let Services { reviews, trust, .. } = &*self.services;
        let is_same = |ballot: &Ballot| {
            ballot.public_key == trust.own_agent() && ballot.target == vote.target && ballot.published == vote.published
        };
        let records = reviews.records();
        let tallies = records.about(&vote.target.subject).iter().filter(|record| record.ballots().any(is_same));
        tallies.map(|record| record.id).collect()
    }
}
