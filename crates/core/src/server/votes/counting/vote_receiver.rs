//! Takes a voter's commitment or ballot into the [`BallotStore`].

use std::{rc::Rc, time::Duration};

use nocturne_protocol::{
    Error, Result, limits,
    ports::{PeerId, Signal},
    review::Ballot,
};

use super::{
    ballot_rules::{BallotRules, TargetStatus},
    ballot_store::{BallotStore, ReceivedVote},
};
use crate::{
    registry::Services,
    replica::RateClass,
    server::votes::{
        anomalies::activity_log::ActivityLog,
        tallied::has_ballot_or_later,
        voters::{agent_key_of, require_voter},
    },
    votes::{Cast, CastReply, round_at},
};

/// How long a voter's request waits for the tally.
const TALLY_TIMEOUT: Duration = Duration::from_secs(2);

pub struct VoteReceiver {
    services: Rc<Services>,
    ballots: Rc<BallotStore>,
    ballot_rules: Rc<BallotRules>,
    activity: Rc<ActivityLog>,
}

impl VoteReceiver {
    pub fn new(
        services: &Rc<Services>,
        ballots: &Rc<BallotStore>,
        ballot_rules: &Rc<BallotRules>,
        activity: &Rc<ActivityLog>,
    ) -> Self {
        Self {
            services: services.clone(),
            ballots: ballots.clone(),
            ballot_rules: ballot_rules.clone(),
            activity: activity.clone(),
        }
    }

    pub async fn on_cast(&self, from: PeerId, request: Cast) -> Result<CastReply> {
        let operator = require_voter(&self.services.trust, &agent_key_of(&from)?)?;
        match request {
            Cast::Commit { target, round, seal } => {
                self.receive(ReceivedVote { target, round, operator, seal: Some(seal), ballot: None }, None, &from)
                    .await
            }
            Cast::Reveal(text) => {
                let ballot = Ballot::verify(text.get())?;
                if ballot.public_key.peer_id() != from
                    || ballot.mesh != self.services.trust.require_ledger()?.roster.mesh
                {
                    return Err(Error::invalid("the ballot is another agent's, or for another mesh"));
                }
                let vote = ReceivedVote {
                    target: ballot.target,
                    round: ballot.round,
                    operator,
                    seal: None,
                    ballot: Some(text),
                };
                self.receive(vote, Some(&ballot), &from).await
            }
        }
    }

    /// Stores the vote, and waits a moment for its tally if its round is ready. `ballot` is the vote's verified ballot.
    async fn receive(&self, vote: ReceivedVote, ballot: Option<&Ballot>, from: &PeerId) -> Result<CastReply> {
        let Services { reviews, runtime, trust, .. } = &*self.services;
        let is_counted = || ballot.is_some_and(|ballot| has_ballot_or_later(&trust.evaluator(), ballot, &|_| true));
        if is_counted() {
            return Ok(CastReply::Counted);
        }
        if let TargetStatus::Unavailable(reply) = self.ballot_rules.target_status(&vote.target).await? {
            return Ok(reply);
        }
        let round = vote.round_id();
        let reply = self.store_if_valid(vote, ballot, from).await?;
        let policy = trust.evaluator().policy;
        if reply == CastReply::Taken && self.ballots.is_ready(&round, runtime.now(), &policy) {
            let signals = [reviews.changed(), trust.changed()];
            runtime.timeout(TALLY_TIMEOUT, Signal::until_any(&signals, is_counted)).await;
        }
        Ok(if is_counted() { CastReply::Counted } else { reply })
    }

    async fn store_if_valid(
        &self,
        mut vote: ReceivedVote,
        ballot: Option<&Ballot>,
        from: &PeerId,
    ) -> Result<CastReply> {
        if vote.operator == vote.target.owner {
            return Ok(CastReply::Obsolete);
        }
        let guard = self.ballots.lock().await;
        let now = self.services.runtime.now();
        let policy = self.services.trust.evaluator().policy;
        let reply = match ballot {
            Some(ballot) => self.ballot_rules.check_ballot(ballot, vote.operator),
            None if policy.commit_window > 0 && vote.round == round_at(now, &policy) => CastReply::Taken,
            None => CastReply::Refused,
        };
        if reply != CastReply::Taken {
            return Ok(reply);
        }
        if let Some(earlier) = self.ballots.vote_of(&vote.round_id(), &vote.operator) {
            vote.seal = vote.seal.or(earlier.seal);
            if vote.has_same_content(&earlier) {
                return Ok(CastReply::Taken);
            }
        }
        // A hidden vote is charged for, and watched for anomalies, at its commitment and not again at its reveal.
        let reveals_commitment = ballot.is_some() && vote.seal.is_some();
        if !reveals_commitment {
            // Votes that were queued or lost all come when their voters connect, which is no sign of collusion.
            if ballot.is_none_or(|ballot| ballot.published.until(now) < limits::CLOCK_SKEW) {
                self.activity.note_vote(vote.operator, vote.target.subject, now, &policy);
            }
            self.services.rates.require_allowance(from, RateClass::Vote)?;
            self.services.rates.charge(from, RateClass::Vote)?;
            self.ballots.require_room()?;
        }
        self.ballots.add(&guard, vote).await?;
        Ok(CastReply::Taken)
    }
}
