//! Says what belongs in a tally. One holder drafts it by these rules, and the others check it by them before they sign.

use std::rc::Rc;

use nocturne_protocol::{
    Error, Result,
    hashing::HashSet,
    limits,
    order::sorted_by_key,
    ports::Runtime,
    record::{OperatorId, PublicKey, json},
    review::{Ballot, TallyBody, VoteTarget, Weight},
};
use serde_json::value::RawValue;

use super::ballot_rules::{BallotRules, TargetStatus};
use crate::{
    knowledge::KeywordIndex,
    registry::Services,
    replica::{HolderSet, TrustState},
    server::votes::{
        tallied::has_exact_ballot,
        voters::{is_vote_suspended, require_voter},
    },
    votes::CastReply,
};

pub struct TallyRules {
    runtime: Runtime,
    trust: Rc<TrustState>,
    index: Rc<KeywordIndex>,
    ballot_rules: Rc<BallotRules>,
}

impl TallyRules {
    pub fn new(services: &Services, index: &Rc<KeywordIndex>, ballot_rules: &Rc<BallotRules>) -> Self {
        Self {
            runtime: services.runtime.clone(),
            trust: services.trust.clone(),
            index: index.clone(),
            ballot_rules: ballot_rules.clone(),
        }
    }

    /// Returns the unsigned body of a tally with these ballots, at today's weights.
    pub async fn draft(
        &self,
        target: &VoteTarget,
        ballots: &[Box<RawValue>],
        holders: &HolderSet,
    ) -> Result<TallyBody> {
        let TargetStatus::Open { public_domain } = self.ballot_rules.target_status(target).await? else {
            return Err(Error::invalid("the entry is gone"));
        };
        let mut weights = Vec::new();
        for ballot in ballots {
            weights.push(self.weight(self.operator_of(&json::parse(ballot.get())?)?));
        }
        let writers = self.writing_founders(target);
        Ok(TallyBody {
            target: *target,
            domain: public_domain,
            ballots: ballots.to_vec(),
            weights,
            total: self.total_weight(target),
            holders: holders.operators(),
            counted_at: self.runtime.now(),
            voters: self.other_voters(target, &writers),
            writers,
        })
    }

    /// Fails unless this holder has taken each ballot itself or has it in an earlier tally, and would give about the
    /// same weights.
    pub async fn check(&self, tally: &TallyBody) -> Result<()> {
        let target = &tally.target;
        let ballots = tally.verified_ballots(self.trust.require_ledger()?.roster.mesh)?;
        let status = self.ballot_rules.target_status(target).await?;
        let mut agrees = matches!(status, TargetStatus::Open { public_domain } if public_domain == tally.domain)
            && tally.counted_at.distance(self.runtime.now()) < limits::CLOCK_SKEW
            && is_close(tally.total, self.total_weight(target))
            && self.agrees_on_voters(tally);
        for (ballot, weight) in ballots.iter().zip(&tally.weights) {
            let operator = self.operator_of(ballot)?;
            let is_known = self.ballot_rules.check_ballot(ballot, operator) == CastReply::Taken
                || has_exact_ballot(&self.trust.evaluator(), ballot);
            agrees &= is_known && operator != target.owner && is_close(*weight, self.weight(operator));
        }
        if agrees { Ok(()) } else { Err(Error::invalid("this holder does not agree with the count")) }
    }

    /// A tally must not lower a threshold by leaving voters out. Beyond the thresholds, their number makes no
    /// difference.
    fn agrees_on_voters(&self, tally: &TallyBody) -> bool {
        let policy = self.trust.evaluator().policy;
        let Some(own_count) = self.other_voters(&tally.target, &self.writing_founders(&tally.target)) else {
            return true;
        };
        let stated_count = tally.voters.min(self.other_voters(&tally.target, &tally.writers));
        stated_count >= Some(own_count.min(policy.voters_medium.max(policy.voters_high)))
    }

    /// Returns how many voters an entry has besides its author. A case has no cap on its threshold, and so no such
    /// number.
    fn other_voters(&self, target: &VoteTarget, writers: &[OperatorId]) -> Option<u32> {
        if target.case.is_some() {
            return None;
        }
        let evaluator = self.trust.evaluator();
        Some(evaluator.electorate().count_other_voters(evaluator.voter_of(target.owner), &[], writers))
    }

    /// Returns the founders that run only servers and of which this holder has a public entry. Writing makes them
    /// voters.
    fn writing_founders(&self, target: &VoteTarget) -> Vec<OperatorId> {
        let evaluator = self.trust.evaluator();
        let electorate = evaluator.electorate();
        if target.case.is_some() || electorate.founding_servers().is_empty() {
            return Vec::new();
        }
        let founder_of = |author: &PublicKey| {
            evaluator.operator_of(author).filter(|operator| electorate.founding_servers().contains(operator))
        };
        let segments = self.index.public_segments();
        let entries = segments.documents_where(&|author, _| founder_of(author).is_some());
        let founders: HashSet<_> = entries.iter().filter_map(|entry| founder_of(&entry.group.author)).collect();
        sorted_by_key(founders, |founder| *founder)
    }

    /// Returns the operator for whom a ballot counts. One who has left with its entries kept also keeps its counted
    /// votes.
    fn operator_of(&self, ballot: &Ballot) -> Result<OperatorId> {
        let evaluator = self.trust.evaluator();
        match evaluator.operator_of(&ballot.public_key) {
            Some(operator) if has_exact_ballot(&evaluator, ballot) => Ok(operator),
            _ => require_voter(&self.trust, &ballot.public_key),
        }
    }

    fn weight(&self, operator: OperatorId) -> Weight {
        let evaluator = self.trust.evaluator();
        evaluator.weight(&evaluator.reputation(operator))
    }

    /// Returns the weight of all who could vote in a case, and 0 for an entry.
    fn total_weight(&self, target: &VoteTarget) -> Weight {
        if target.case.is_none() {
            return 0;
        }
        let weigh = |operator| if is_vote_suspended(&self.trust, operator) { 0 } else { self.weight(operator) };
        self.trust.evaluator().total_weight_without(target.owner, &weigh)
    }
}

/// Allows a tenth either way, since holders may be a few tallies apart. They must agree on whether a weight is 0.
fn is_close(stated: Weight, own: Weight) -> bool {
    stated.abs_diff(own) <= own / 10
}
