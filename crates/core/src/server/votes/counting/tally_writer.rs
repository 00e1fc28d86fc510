//! Turns ballots into tallies: it drafts each one, has the other holders sign it, and stores it.

use std::{rc::Rc, time::Duration};

use futures::future::join_all;
use nocturne_protocol::{
    Error, Result,
    order::sorted_by_key,
    record::json,
    review::{SignedTally, TallyBody, VoteTarget},
};
use serde_json::value::RawValue;

use super::tally_rules::TallyRules;
use crate::{
    registry::Services,
    replica::HolderSet,
    server::votes::signature_collector::{Countersign, collect_signatures},
    votes::write_review,
};

/// Any holder can write a tally, so they take turns: each waits this much longer than the one before it. Usually only
/// the first then writes, and one that is silent or lying costs only a moment.
pub const TURN_DELAY: Duration = Duration::from_millis(300);

pub struct TallyWriter {
    services: Rc<Services>,
    tally_rules: Rc<TallyRules>,
}

impl TallyWriter {
    pub fn new(services: &Rc<Services>, tally_rules: &Rc<TallyRules>) -> Self {
        Self { services: services.clone(), tally_rules: tally_rules.clone() }
    }

    /// Writes tallies with these ballots, and says whether all of them got into one.
    pub async fn write_tallies(&self, target: &VoteTarget, ballots: &[Box<RawValue>], holders: &HolderSet) -> bool {
        let try_write = async |ballots: &[Box<RawValue>]| {
            let outcome = self.write_tally(target, ballots, holders).await;
            outcome.inspect_err(|error| tracing::debug!("could not make a tally: {error}")).is_ok()
        };
        let mut has_counted_all = true;
        for page in ballots.chunks(TallyBody::MAX_BALLOTS) {
            let mut is_counted = try_write(page).await;
            // A ballot that only some holders have taken must not hold up the others, so each is now tried alone.
            if !is_counted && page.len() > 1 {
                is_counted = !join_all(page.chunks(1).map(try_write)).await.contains(&false);
            }
            has_counted_all &= is_counted;
        }
        has_counted_all
    }

    async fn write_tally(&self, target: &VoteTarget, ballots: &[Box<RawValue>], holders: &HolderSet) -> Result<()> {
        let body = self.tally_rules.draft(target, ballots, holders).await?;
        let body = RawValue::from_string(json::canonical(&json::to_value(&body)?)?).map_err(Error::internal)?;
        let signatures = collect_signatures(&self.services, holders, &Countersign::Tally(body.clone())).await?;
        let signatures = signatures.ok_or_else(|| Error::invalid("too few holders agree"))?;
        let mut signatures = sorted_by_key(signatures, |signature| signature.operator);
        signatures.dedup_by_key(|signature| signature.operator);
        write_review(&self.services, json::to_value(&SignedTally { count: body, signatures })?).await?;
        Ok(())
    }
}
