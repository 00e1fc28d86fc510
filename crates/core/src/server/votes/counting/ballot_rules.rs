//! Decides whether a holder accepts a vote: whether its target can be voted on, and whether its ballot has come in
//! time.

use std::{rc::Rc, time::Duration};

use nocturne_protocol::{
    Result, limits,
    record::{Domain, EntryId, OperatorId, Visibility},
    review::{Ballot, VoteTarget},
};

use super::ballot_store::{BallotStore, RoundId};
use crate::{
    registry::Services,
    server::votes::{tallied::has_ballot_or_later, voters::is_vote_suspended},
    votes::{CastReply, NO_ROUND, reveal_deadline},
};

pub enum TargetStatus {
    /// It can be voted on. A public entry's domain goes into its tallies.
    Open { public_domain: Option<Domain> },
    /// It cannot, and the voter gets this reply.
    Unavailable(CastReply),
}

pub struct BallotRules {
    services: Rc<Services>,
    ballots: Rc<BallotStore>,
}

impl BallotRules {
    pub fn new(services: &Rc<Services>, ballots: &Rc<BallotStore>) -> Self {
        Self { services: services.clone(), ballots: ballots.clone() }
    }

    pub async fn target_status(&self, target: &VoteTarget) -> Result<TargetStatus> {
        if let Some(case) = target.case {
            return self.case_status(target, case);
        }
        let record = self.services.replica.record(EntryId(target.subject.0)).await?;
        let Some(record) = record.filter(|record| record.visibility() > Visibility::Private) else {
            return Ok(TargetStatus::Unavailable(CastReply::Later));
        };
        let evaluator = self.services.trust.evaluator();
        if let Some(lesson) = record.unexpired_lesson(evaluator.now)
            && let Some(owner) = evaluator.owner_of(&lesson.author)
            && VoteTarget::on_entry(lesson, owner) == *target
        {
            return Ok(TargetStatus::Open { public_domain: record.public_domain().cloned() });
        }
        Ok(TargetStatus::Unavailable(CastReply::Obsolete))
    }

    fn case_status(&self, target: &VoteTarget, case: u32) -> Result<TargetStatus> {
        let is_known = self.services.trust.require_ledger()?.roster.operator(&target.owner).is_some();
        Ok(if !is_known || *target != VoteTarget::on_operator(target.owner, case) {
            TargetStatus::Unavailable(CastReply::Obsolete)
        } else if case > self.services.trust.next_case(&target.owner) {
            TargetStatus::Unavailable(CastReply::Later)
        } else {
            TargetStatus::Open { public_domain: None }
        })
    }

    /// Returns `Taken` for an open ballot in a mesh where votes are open, and for one that opens a commitment in time.
    pub fn check_ballot(&self, ballot: &Ballot, operator: OperatorId) -> CastReply {
        let evaluator = self.services.trust.evaluator();
        let now = self.services.runtime.now();
        // A vote that was counted while the holders' clocks were ahead must not keep its voter from changing it.
        let follows_a_counted_vote = || {
            let just_before = Ballot { published: ballot.published.minus(Duration::from_secs(1)), ..ballot.clone() };
            has_ballot_or_later(&evaluator, &just_before, &|_| true)
        };
        let is_postdated = ballot.published > now.plus(limits::CLOCK_SKEW) && !follows_a_counted_vote();
        let is_suspended = ballot.target.case.is_some() && is_vote_suspended(&self.services.trust, operator);
        if is_postdated || is_suspended || ballot.round > now {
            return CastReply::Later;
        }
        if ballot.round == NO_ROUND && evaluator.policy.commit_window == 0 {
            return CastReply::Taken;
        }
        let round = RoundId { target: ballot.target, closes_at: ballot.round };
        let Some(committed) = self.ballots.vote_of(&round, &operator) else { return CastReply::Refused };
        let is_in_time = now < reveal_deadline(ballot.round, &evaluator.policy) || committed.ballot.is_some();
        let opens_commitment = committed.seal.is_some_and(|seal| ballot.matches_commitment(seal, operator));
        if is_in_time && opens_commitment { CastReply::Taken } else { CastReply::Refused }
    }
}
