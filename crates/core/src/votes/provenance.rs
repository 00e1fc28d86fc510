//! Why an entry has its level.

use nocturne_protocol::{
    Result,
    order::sorted,
    ports::Timestamp,
    record::{EntryId, Hash, OperatorId},
    review::{Choice, Motion, Vote},
};
use serde::Serialize;
use serde_json::value::RawValue;

use super::Verifier;

#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub struct Provenance {
    /// Each operator's latest.
    pub votes: Vec<CountedVote>,
    /// This agent's vote, until it is counted.
    pub pending: Option<PendingVote>,
    /// The entries that would take its place, whether or not one has.
    pub corrections: Vec<EntryId>,
    /// How many voters in favour make the entry `medium`: the policy's number, or all the other voters if they are fewer.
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
    /// With 0 it does not count.
    pub weight: f64,
    /// The member whose vote this operator shares, if it has none of its own.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "typescript", ts(optional))]
    pub shared_with: Option<OperatorId>,
    pub reason: String,
    pub created_at: Timestamp,
}

#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub struct PendingVote {
    pub vote: Choice,
    /// From when the node can reveal it. `null` while the holders have no commitment.
    pub reveal_at: Option<Timestamp>,
}

impl From<&Vote<'_>> for CountedVote {
    fn from(Vote { operator, voter, weight, ballot, .. }: &Vote) -> Self {
        Self {
            operator_id: *operator,
            vote: ballot.vote,
            weight: f64::from(*weight) / 1000.0,
            shared_with: (voter != operator).then_some(*voter),
            reason: ballot.reason.clone(),
            created_at: ballot.published,
        }
    }
}

impl Verifier {
    pub async fn provenance(&self, id: &str) -> Result<Option<Provenance>> {
        let version = self.knowledge.study(id).await?;
        let Some(lesson) = version.as_ref().and_then(|it| it.current(self.replica.runtime.now())) else {
            return Ok(None);
        };
        let (mut provenance, mut records) = {
            let judge = self.replica.judge();
            let Some(owner) = judge.owner_of(&lesson.author) else { return Ok(None) };
            let motion = Motion::on_entry(lesson, owner);
            let votes = judge.votes_on(&motion);
            let verdict = judge.verdict_for(owner, &votes, None);
            let provenance = Provenance {
                votes: votes.iter().map(CountedVote::from).collect(),
                pending: self.pending_vote(&motion),
                corrections: judge.sequels(Hash(lesson.id.0), lesson.visibility).map(|(filed, _)| filed.id).collect(),
                voters_medium: verdict.voters_medium(&judge.policy),
                voters_high: verdict.voters_high(&judge.policy),
                tallies: Vec::new(),
            };
            (provenance, sorted(votes.iter().map(|vote| vote.record), Ord::cmp))
        };
        records.dedup();
        provenance.tallies.extend(self.replica.versions(&records).await?.iter().flatten().map(|it| it.signed.to_raw()));
        Ok(Some(provenance))
    }

    pub(super) fn pending_vote(&self, motion: &Motion) -> Option<PendingVote> {
        let intent = self.votes.intent(motion)?;
        Some(PendingVote { vote: intent.vote, reveal_at: Some(intent.round).filter(|round| round.0 > 0) })
    }
}
