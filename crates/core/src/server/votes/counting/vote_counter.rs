//! Counts each round of votes once it is ready, unless another holder does so first, and then deletes the round.

use std::{rc::Rc, time::Duration};

use nocturne_protocol::{ports::Signal, record::json, review::Tally};
use serde_json::value::RawValue;

use super::{
    ballot_store::{BallotStore, RoundId},
    tally_writer::{TURN_DELAY, TallyWriter},
};
use crate::{
    registry::Services,
    server::votes::tallied::has_ballot_or_later,
    votes::{CLOCK_POLL_INTERVAL, NO_ROUND},
};

/// The pauses between tries double from half a second.
const MAX_TRIES: u32 = 12;
/// The voter of an open ballot sends it again, so the holder need not try for long.
const MAX_TRIES_FOR_OPEN_BALLOTS: u32 = 3;

pub struct VoteCounter {
    services: Rc<Services>,
    ballots: Rc<BallotStore>,
    tally_writer: Rc<TallyWriter>,
}

impl VoteCounter {
    pub fn new(services: &Rc<Services>, ballots: &Rc<BallotStore>, tally_writer: &Rc<TallyWriter>) -> Self {
        Self { services: services.clone(), ballots: ballots.clone(), tally_writer: tally_writer.clone() }
    }

    pub async fn run(self: Rc<Self>) {
        loop {
            self.ballots.changed().until(|| !self.ballots.is_empty()).await;
            let policy = self.services.trust.evaluator().policy;
            for round in self.ballots.begin_counting(self.services.runtime.now(), &policy) {
                self.services.runtime.spawn(self.clone().count_round(round));
            }
            self.services.runtime.timeout(CLOCK_POLL_INTERVAL, self.ballots.changed().next()).await;
        }
    }

    async fn count_round(self: Rc<Self>, round: RoundId) {
        let holders = self.services.holders.holder_set_for(&round.target).await;
        let turn = holders.position_of(&self.services.links.own).unwrap_or(holders.servers.len());
        let signals = [self.services.reviews.changed(), self.services.trust.changed()];
        let counted_by_another = Signal::until_any(&signals, || self.uncounted_ballots(&round).is_empty());
        self.services.runtime.timeout(TURN_DELAY * turn as u32, counted_by_another).await;
        let has_counted_all =
            self.tally_writer.write_tallies(&round.target, &self.uncounted_ballots(&round), &holders).await;

        let mut failures = self.ballots.failures(&round);
        let mut pause = Duration::ZERO;
        if !has_counted_all {
            failures += 1;
            pause = Duration::from_millis(250 << failures);
        }
        let max_tries = if round.closes_at == NO_ROUND { MAX_TRIES_FOR_OPEN_BALLOTS } else { MAX_TRIES };
        let guard = self.ballots.lock().await;
        // A ballot may have come in meanwhile, and the round then stays.
        if (failures >= max_tries || self.uncounted_ballots(&round).is_empty())
            && let Err(error) = self.ballots.remove(&guard, &round).await
        {
            tracing::warn!("could not close a round of voting: {error}");
        }
        self.ballots.end_counting(&round, failures, self.services.runtime.now().plus(pause));
    }

    /// Returns the round's ballots that no reliable tally has. One that neither this holder's operator nor a majority
    /// of the holders has signed may have understated a weight.
    fn uncounted_ballots(&self, round: &RoundId) -> Vec<Box<RawValue>> {
        let evaluator = self.services.trust.evaluator();
        let own = evaluator.operator_of(&self.services.identity.agent.public());
        let is_reliable =
            |tally: &Tally| tally.signers.iter().any(|(signer, _)| Some(*signer) == own) || evaluator.is_backed(tally);
        let mut ballots = self.ballots.ballots(round);
        ballots.retain(|text| {
            json::parse(text.get()).is_ok_and(|ballot| !has_ballot_or_later(&evaluator, &ballot, &is_reliable))
        });
        ballots
    }
}
