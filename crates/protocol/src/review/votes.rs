//! Selects the votes that count, from all the ballots in the tallies of one entry or case.

use super::{Ballot, Choice, Tally, Weight};
use crate::{
    hashing::HashMap,
    order::sorted_by_key,
    ports::Timestamp,
    record::{EntryId, OperatorId},
};

/// A counted ballot, with the operator that cast it and the weight that it has.
#[derive(Clone, Copy)]
pub struct WeightedVote<'a> {
    pub operator: OperatorId,
    /// The operator whose vote this is. It differs from `operator` if that one shares its inviter's vote.
    pub voter: OperatorId,
    pub weight: Weight,
    pub ballot: &'a Ballot,
    pub tally: &'a Tally,
    /// The id under which the tally is stored.
    pub record: EntryId,
}

impl WeightedVote<'_> {
    /// Returns when the vote took effect. All hidden votes of a round take effect at once, even in separate tallies.
    pub(super) fn effective_at(&self) -> Timestamp {
        if self.ballot.round.0 > 0 { self.ballot.round } else { self.ballot.published.max(self.tally.counted_at) }
    }
}

/// Returns each operator's latest vote, sorted by operator. Ties are broken the same way on every node.
pub fn latest_per_operator<'a>(votes: &[WeightedVote<'a>]) -> Vec<WeightedVote<'a>> {
    let votes = sorted_by_key(votes.iter().copied(), |vote| {
        (vote.operator, vote.ballot.published, vote.ballot.vote == Choice::Down, vote.weight, vote.record)
    });
    votes.chunk_by(|a, b| a.operator == b.operator).filter_map(|of_operator| of_operator.last().copied()).collect()
}

/// Of the votes that share a voter, sets the weight of all but one to zero. `votes` must have one vote for each
/// operator.
///
/// The voter's own vote prevails, so that nobody is overruled by someone whom they invited. Otherwise the latest does.
pub fn one_per_voter<'a>(mut votes: Vec<WeightedVote<'a>>) -> Vec<WeightedVote<'a>> {
    if votes.iter().all(|vote| vote.operator == vote.voter) {
        return votes;
    }
    let precedence = |vote: &WeightedVote| (vote.operator == vote.voter, vote.ballot.published, vote.operator);
    let mut prevailing = HashMap::default();
    for vote in votes.iter().filter(|vote| vote.weight > 0) {
        let best = prevailing.entry(vote.voter).or_insert(precedence(vote));
        *best = precedence(vote).max(*best);
    }
    for vote in &mut votes {
        if prevailing.get(&vote.voter) != Some(&precedence(vote)) {
            vote.weight = 0;
        }
    }
    votes
}
