//! Answers the requests that only read this holder's tallies.

use std::cmp::Reverse;

use nocturne_protocol::{Result, order::sorted_by_key, ports::PeerId, review::ReputationStats};

use super::voters::agent_key_of;
use crate::{
    registry::Services,
    votes::{CompareVotes, FingerprintSet, vote_fingerprint},
};

/// The figures of so many operators are sure to fit in one message.
const MAX_REPUTATION_STATS: usize = 1200;

/// Compares the sender's own list of its votes with its ballots in this holder's tallies.
pub fn on_compare_votes(services: &Services, from: PeerId, request: &CompareVotes) -> Result<String> {
    let records = services.reviews.records();
    let ballots = records.ballots_of(agent_key_of(&from)?);
    let fingerprints = ballots.map(|ballot| vote_fingerprint(&ballot.target, ballot.published));
    FingerprintSet::new(fingerprints.collect())?.answer(request)
}

pub fn on_list_reputation_stats(services: &Services) -> Result<Vec<ReputationStats>> {
    let ledger = services.trust.require_ledger()?;
    let evaluator = services.trust.evaluator();
    let all_stats = ledger.roster.operators().map(|(id, _)| evaluator.reputation(id));
    let nonempty = all_stats.filter(|stats| *stats != ReputationStats::empty(stats.operator));
    Ok(sorted_by_key(nonempty, |stats| Reverse(stats.verified)).into_iter().take(MAX_REPUTATION_STATS).collect())
}
