//! Answers what the tallies at this node say about its own operator's votes.

use std::rc::Rc;

use nocturne_protocol::{
    record::{OperatorId, PublicKey},
    review::{Ballot, VoteTarget},
    trust::Identity,
};

use super::stored_vote::StoredVote;
use crate::{registry::Services, replica::TrustState};

pub struct OwnVoter {
    identity: Rc<Identity>,
    trust: Rc<TrustState>,
}

impl OwnVoter {
    pub fn new(services: &Services) -> Self {
        Self { identity: services.identity.clone(), trust: services.trust.clone() }
    }

    /// Returns the public key of this node's agent.
    pub fn agent(&self) -> PublicKey {
        self.identity.agent.public()
    }

    /// Returns the operator that this node votes for.
    pub fn operator(&self) -> OperatorId {
        self.trust.evaluator().operator_of(&self.agent()).unwrap_or(self.identity.document().id())
    }

    /// Returns the operator's latest counted ballot on the target, from any of its devices.
    pub fn operator_ballot(&self, target: &VoteTarget) -> Option<Ballot> {
        let own = self.operator();
        let evaluator = self.trust.evaluator();
        evaluator.votes_on(target).iter().find(|vote| vote.operator == own).map(|vote| vote.ballot.clone())
    }

    /// Returns this device's latest counted ballot on the target.
    pub fn device_ballot(&self, target: &VoteTarget) -> Option<Ballot> {
        let evaluator = self.trust.evaluator();
        let ballots = evaluator.records.about(&target.subject).iter().flat_map(|record| record.ballots());
        let own = ballots.filter(|ballot| ballot.public_key == self.agent() && ballot.target == *target);
        own.max_by_key(|ballot| ballot.published).cloned()
    }

    /// Says whether the vote is counted, or a later one of the operator's is.
    pub fn is_counted(&self, vote: &StoredVote) -> bool {
        self.operator_ballot(&vote.target).is_some_and(|ballot| ballot.published >= vote.published)
    }

    /// Says why this operator's vote or rating about another does not count on its own, if that is so.
    ///
    /// It names nobody, since a label is text that another member chose, and agents read this as the node's own word.
    pub fn explain_shared_vote(&self, noun: &str, about: OperatorId) -> Option<String> {
        let own = self.operator();
        let evaluator = self.trust.evaluator();
        let voter = evaluator.voter_of(own);
        let effect = if evaluator.share_a_vote(own, about) {
            "does not count, since you share one vote with the operator whom it concerns"
        } else if voter == own {
            return None;
        } else if self.trust.is_operator_quarantined(&voter) {
            "does not count while the member whose vote you share is in quarantine"
        } else {
            "does not count on its own: you share one vote with the member who brought you in, whose choice prevails"
        };
        Some(format!(
            "This {noun} {effect}. An operator whom a non-founder invited gets a vote of its own when a founder endorses it."
        ))
    }
}
