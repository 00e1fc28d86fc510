//! Has tallies signed again, with today's weights, when the holders have changed.
//!
//! The weights in a tally are believed only while it is backed, which means signed by a majority of today's holders.

use std::{rc::Rc, time::Duration};

use nocturne_protocol::{
    Result,
    order::sorted_by_key,
    record::{EntryId, json},
    review::{Ballot, SignedTally, TallyBody, VoteTarget},
};
use serde_json::value::RawValue;

use super::tally_writer::{TURN_DELAY, TallyWriter};
use crate::{
    registry::Services,
    replica::ReviewEvaluator,
    server::votes::tallied::{has_ballot_or_later, has_exact_ballot},
};

/// How long new servers get to link up and catch up.
const SETTLING_TIME: Duration = Duration::from_secs(3);

pub struct TallyRenewer {
    services: Rc<Services>,
    tally_writer: Rc<TallyWriter>,
}

impl TallyRenewer {
    pub fn new(services: &Rc<Services>, tally_writer: &Rc<TallyWriter>) -> Self {
        Self { services: services.clone(), tally_writer: tally_writer.clone() }
    }

    pub async fn run(self: Rc<Self>) {
        let Services { links, runtime, .. } = &*self.services;
        let mut seen_revision = None;
        loop {
            links.changed().until(|| Some(links.server_revision()) != seen_revision && links.is_holder()).await;
            runtime.sleep(SETTLING_TIME).await;
            seen_revision = Some(links.server_revision());
            for (id, target) in self.unbacked_tallies() {
                self.renew(id, &target).await;
            }
        }
    }

    async fn renew(&self, id: EntryId, target: &VoteTarget) {
        let Services { links, runtime, trust, .. } = &*self.services;
        let holders = self.services.holders.holder_set_for(target).await;
        let would_be_backed = trust.evaluator().would_back(target, &|voter| holders.operators().contains(voter));
        if would_be_backed && let Some(turn) = holders.position_of(&links.own) {
            runtime.sleep(TURN_DELAY * turn as u32).await;
            let ballots = self.unbacked_ballots(id).await.unwrap_or_default();
            self.tally_writer.write_tallies(target, &ballots, &holders).await;
        }
    }

    /// Returns the tallies that need renewing, the oldest first, since later weights rest on them.
    fn unbacked_tallies(&self) -> Vec<(EntryId, VoteTarget)> {
        let evaluator = self.services.trust.evaluator();
        let mut unbacked = Vec::new();
        for record in evaluator.records.all() {
            if let Some(tally) = record.tally()
                && !evaluator.is_backed(tally)
                && record.ballots().any(|ballot| needs_renewal(&evaluator, ballot))
            {
                unbacked.push((record.id, tally));
            }
        }
        let oldest_first = sorted_by_key(unbacked, |(_, tally)| tally.counted_at);
        oldest_first.into_iter().map(|(id, tally)| (id, tally.target)).collect()
    }

    /// Reads a stored tally, and returns the signed text of each ballot in it that still needs renewing.
    async fn unbacked_ballots(&self, id: EntryId) -> Result<Vec<Box<RawValue>>> {
        let Some(record) = self.services.replica.record(id).await? else { return Ok(Vec::new()) };
        let signed: SignedTally = json::parse(record.signed.text())?;
        let TallyBody { mut ballots, .. } = json::parse(signed.count.get())?;
        let evaluator = self.services.trust.evaluator();
        ballots.retain(|text| json::parse(text.get()).is_ok_and(|ballot| needs_renewal(&evaluator, &ballot)));
        Ok(ballots)
    }
}

/// Says whether the ballot counts, and no backed tally has it or a later one of its operator's.
fn needs_renewal(evaluator: &ReviewEvaluator, ballot: &Ballot) -> bool {
    has_exact_ballot(evaluator, ballot) && !has_ballot_or_later(evaluator, ballot, &|tally| evaluator.is_backed(tally))
}
