//! Explains why an entry has its level: the votes on it, its corrections, and the signed tallies.

use std::rc::Rc;

use nocturne_protocol::{
    Result,
    order::sorted,
    ports::Timestamp,
    record::{EntryId, Lesson, OperatorId},
    review::{Choice, VoteTarget, WeightedVote},
};
use serde::Serialize;
use serde_json::value::RawValue;

use super::{rounds::NO_ROUND, stored_vote::StoredVote, vote_store::VoteStore};
use crate::{
    knowledge::EntryLookup,
    registry::{ById, Registry, Services},
};

#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub struct Provenance {
    /// Each operator's latest vote.
    pub votes: Vec<CountedVote>,
    /// This agent's vote, until it is counted.
    pub pending: Option<PendingVote>,
    /// The entries that would take its place, whether or not one has.
    pub corrections: Vec<EntryId>,
    /// How many voters in favour make the entry `medium`: the policy's number, or all the other voters if they are
    /// fewer.
    pub voters_medium: u32,
    /// The same for `high`.
    pub voters_high: u32,
    /// The signed records that the votes come from.
    #[cfg_attr(feature = "typescript", ts(type = "object[]"))]
    pub tallies: Vec<Box<RawValue>>,
}

#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub struct CountedVote {
    pub operator_id: OperatorId,
    pub vote: Choice,
    /// A vote with the weight 0 does not count.
    pub weight: f64,
    /// The member whose vote this operator shares, if it has none of its own.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "typescript", ts(optional))]
    pub shared_with: Option<OperatorId>,
    pub reason: String,
    pub created_at: Timestamp,
}

impl From<&WeightedVote<'_>> for CountedVote {
    fn from(vote: &WeightedVote) -> Self {
        Self {
            operator_id: vote.operator,
            vote: vote.ballot.vote,
            weight: f64::from(vote.weight) / 1000.0,
            shared_with: if vote.voter == vote.operator { None } else { Some(vote.voter) },
            reason: vote.ballot.reason.clone(),
            created_at: vote.ballot.published,
        }
    }
}

#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub struct PendingVote {
    pub vote: Choice,
    /// From when the node can reveal it. `null` while the holders have no commitment.
    pub reveal_at: Option<Timestamp>,
}

impl From<StoredVote> for PendingVote {
    fn from(vote: StoredVote) -> Self {
        Self { vote: vote.choice, reveal_at: if vote.round == NO_ROUND { None } else { Some(vote.round) } }
    }
}

struct ProvenanceReader {
    services: Rc<Services>,
    lookup: Rc<EntryLookup>,
    store: Rc<VoteStore>,
}

pub fn register(services: &Rc<Services>, lookup: &Rc<EntryLookup>, store: &Rc<VoteStore>, registry: &mut Registry) {
    let reader = Rc::new(ProvenanceReader { services: services.clone(), lookup: lookup.clone(), store: store.clone() });
    registry.requests.add("provenance", &reader, async |reader, ById { id }, _| reader.provenance(&id).await);
}

impl ProvenanceReader {
    /// Returns `None` if no entry has this id.
    async fn provenance(&self, id: &str) -> Result<Option<Provenance>> {
        let Some(record) = self.lookup.find_with_reviews(id).await? else { return Ok(None) };
        let Some(lesson) = record.unexpired_lesson(self.services.runtime.now()) else { return Ok(None) };
        let Some((mut provenance, tally_ids)) = self.evaluate(lesson) else { return Ok(None) };
        for tally in self.services.replica.existing_records(&tally_ids).await? {
            provenance.tallies.push(tally.signed.to_raw());
        }
        Ok(Some(provenance))
    }

    /// Returns the provenance without its tallies, which have to be read from the store, and the ids of those.
    fn evaluate(&self, lesson: &Lesson) -> Option<(Provenance, Vec<EntryId>)> {
        let evaluator = self.services.trust.evaluator();
        let owner = evaluator.owner_of(&lesson.author)?;
        let target = VoteTarget::on_entry(lesson, owner);
        let votes = evaluator.votes_on(&target);
        let verdict = evaluator.verdict_for(owner, &votes, None);
        let provenance = Provenance {
            votes: votes.iter().map(CountedVote::from).collect(),
            pending: self.store.pending_on(&target).map(PendingVote::from),
            corrections: evaluator.follow_ups(target.subject, lesson.visibility).map(|(record, _)| record.id).collect(),
            voters_medium: verdict.voters_medium(&evaluator.policy),
            voters_high: verdict.voters_high(&evaluator.policy),
            tallies: Vec::new(),
        };
        let mut tally_ids = sorted(votes.iter().map(|vote| vote.record), Ord::cmp);
        tally_ids.dedup();
        Some((provenance, tally_ids))
    }
}
