//! A vote of this agent's, in the form in which the node stores it both before and after it is counted.

use nocturne_protocol::{
    Result,
    ports::Timestamp,
    record::{Hash, MeshId, SecretKey, Signed},
    review::{Ballot, BallotKind, Choice, VoteTarget},
};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::rounds::NO_ROUND;

#[derive(Clone, Serialize, Deserialize)]
pub struct StoredVote {
    #[serde(rename = "motion")]
    pub target: VoteTarget,
    #[serde(rename = "vote")]
    pub choice: Choice,
    pub reason: String,
    /// The hash of the choice and the nonce.
    pub commitment: Hash,
    /// `None` while the user has given only a commitment.
    pub nonce: Option<String>,
    /// The date that orders this vote among the operator's others.
    pub published: Timestamp,
    /// The last round in which a majority of the holders took the commitment, or [`NO_ROUND`].
    pub round: Timestamp,
    /// When a holder was first in reach, by the holders' clock. `published` may come from a wrong one.
    #[serde(default)]
    pub offered_at: Option<Timestamp>,
}

impl StoredVote {
    pub fn fingerprint(&self) -> Hash {
        vote_fingerprint(&self.target, self.published)
    }

    /// Signs the vote as a ballot, or returns `None` if its nonce is not known. `quorum` is the number of holders'
    /// operators that it takes to count it.
    pub fn sign(&self, mesh: MeshId, quorum: u32, agent: &SecretKey) -> Result<Option<Box<RawValue>>> {
        let Some(nonce) = self.nonce.clone() else { return Ok(None) };
        let ballot = Ballot {
            kind: BallotKind::Vote,
            mesh,
            public_key: agent.public(),
            target: self.target,
            round: self.round,
            vote: self.choice,
            nonce,
            reason: self.reason.clone(),
            quorum,
            published: self.published,
        };
        Ok(Some(Signed::statement(&ballot, agent)?.to_raw()))
    }
}

impl From<&Ballot> for StoredVote {
    fn from(ballot: &Ballot) -> Self {
        Self {
            target: ballot.target,
            choice: ballot.vote,
            reason: ballot.reason.clone(),
            commitment: ballot.vote.commitments(&ballot.nonce)[0],
            nonce: Some(ballot.nonce.clone()),
            published: ballot.published,
            round: NO_ROUND,
            offered_at: None,
        }
    }
}

/// Identifies one of an agent's votes, in whichever round and tally it is counted. It is a hash of the target and the
/// date, for which `bind_commitment` serves with an empty commitment.
pub fn vote_fingerprint(target: &VoteTarget, published: Timestamp) -> Hash {
    target.bind_commitment(Hash([0; 32]), target.owner, published)
}
