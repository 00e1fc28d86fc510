//! Answers what the tallies at this node say about its own operator's votes.

use nocturne_protocol::{
    record::OperatorId,
    review::{Ballot, VoteTarget},
};

use super::stored_vote::StoredVote;
use crate::registry::Services;

/// Returns the operator that this node votes for.
pub fn operator(services: &Services) -> OperatorId {
    services.trust.evaluator().operator_of(&services.trust.own_agent()).unwrap_or(services.identity.document().id())
}

/// Returns the operator's latest counted ballot on the target, from any of its devices.
pub fn operator_ballot(services: &Services, target: &VoteTarget) -> Option<Ballot> {
    let own = operator(services);
    let evaluator = services.trust.evaluator();
    evaluator.votes_on(target).iter().find(|vote| vote.operator == own).map(|vote| vote.ballot.clone())
}

/// Returns this device's latest counted ballot on the target.
pub fn device_ballot(services: &Services, target: &VoteTarget) -> Option<Ballot> {
    let evaluator = services.trust.evaluator();
    let ballots = evaluator.records.about(&target.subject).iter().flat_map(|record| record.ballots());
    let own = ballots.filter(|ballot| ballot.public_key == services.trust.own_agent() && ballot.target == *target);
    own.max_by_key(|ballot| ballot.published).cloned()
}

/// Says whether the vote is counted, or a later one of the operator's is.
pub fn is_counted(services: &Services, vote: &StoredVote) -> bool {
    operator_ballot(services, &vote.target).is_some_and(|ballot| ballot.published >= vote.published)
}

/// Says why this operator's vote or rating about another does not count on its own, if that is so.
///
/// It names nobody, since a label is text that another member chose, and agents read this as the node's own word.
pub fn explain_shared_vote(services: &Services, noun: &str, about: OperatorId) -> Option<String> {
    let own = operator(services);
    let evaluator = services.trust.evaluator();
    let voter = evaluator.voter_of(own);
    let effect = if evaluator.share_a_vote(own, about) {
        "does not count, since you share one vote with the operator whom it concerns"
    } else if voter == own {
        return None;
    } else if services.trust.is_operator_quarantined(&voter) {
        "does not count while the member whose vote you share is in quarantine"
    } else {
        "does not count on its own: you share one vote with the member who brought you in, whose choice prevails"
    };
    Some(format!(
        "This {noun} {effect}. An operator whom a non-founder invited gets a vote of its own when a founder endorses it."
    ))
}
