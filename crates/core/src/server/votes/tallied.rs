//! Looks a ballot up in the tallies that this holder has.

use nocturne_protocol::review::{Ballot, Tally};

use crate::replica::ReviewEvaluator;

/// Says whether some tally has this very ballot.
pub fn has_exact_ballot(evaluator: &ReviewEvaluator, ballot: &Ballot) -> bool {
    evaluator.votes_about(ballot.target.subject, &|target| *target == ballot.target).iter().any(|vote| {
        let counted = vote.ballot;
        counted.public_key == ballot.public_key && counted.published == ballot.published && counted.vote == ballot.vote
    })
}

/// Says whether a tally that `accepts` picks has the ballot, or a later one of its operator's.
pub fn has_ballot_or_later(evaluator: &ReviewEvaluator, ballot: &Ballot, accepts: &dyn Fn(&Tally) -> bool) -> bool {
    let operator = evaluator.operator_of(&ballot.public_key);
    let votes = evaluator.votes_about(ballot.target.subject, &|target| *target == ballot.target);
    votes
        .iter()
        .any(|vote| Some(vote.operator) == operator && vote.ballot.published >= ballot.published && accepts(vote.tally))
}
