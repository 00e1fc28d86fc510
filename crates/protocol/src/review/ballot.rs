//! A ballot is one operator's signed vote. In a mesh with hidden votes, a commitment to it is published first.

use serde::{Deserialize, Serialize};

use crate::{
    Error, Result, limits,
    ports::Timestamp,
    record::{Hash, Lesson, MeshId, OperatorId, PublicKey, RecordFormat, Signed, json},
};

/// What is voted on: one text of an entry, or one case about an operator's quarantine.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct VoteTarget {
    /// The id of the entry, or of the operator.
    pub subject: Hash,
    /// The operator of the entry's author, or the operator that the case is about. It may not vote.
    pub owner: OperatorId,
    /// For an entry, the hash of its text. A vote does not carry over to a changed text.
    #[serde(rename = "text")]
    pub text_hash: Option<Hash>,
    /// For an operator, the number of the case, from 0. An even case would quarantine it, and an odd one reinstate it.
    pub case: Option<u32>,
}

impl VoteTarget {
    pub fn on_entry(lesson: &Lesson, owner: OperatorId) -> Self {
        Self { subject: Hash(lesson.id.0), owner, text_hash: Some(lesson.text_hash), case: None }
    }

    pub fn on_operator(owner: OperatorId, case: u32) -> Self {
        Self { subject: Hash(owner.0), owner, text_hash: None, case: Some(case) }
    }

    /// Binds a commitment to this target, an operator and a round. Only the result is published, so a copy is of no use
    /// to another operator, in another round or for another text.
    pub fn bind_commitment(&self, commitment: Hash, operator: OperatorId, round: Timestamp) -> Hash {
        let text = self.text_hash.map(|text| text.0).unwrap_or_default();
        let case = self.case.unwrap_or_default().to_be_bytes();
        Hash::of(&[&commitment.0, &operator.0, &round.0.to_be_bytes(), &self.subject.0, &text, &case])
    }
}

/// A vote for or against, written as 1 or -1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(type = "1 | -1"))]
#[serde(try_from = "f64", into = "i32")]
pub enum Choice {
    Up,
    Down,
}

impl Choice {
    /// Returns the valid commitments to this vote: SHA-256 of the vote as text, then the nonce. An up vote is `1` or
    /// `+1`.
    pub fn commitments(self, nonce: &str) -> [Hash; 2] {
        let spellings = if self == Self::Up { ["1", "+1"] } else { ["-1"; 2] };
        spellings.map(|vote| Hash::of(&[vote.as_bytes(), nonce.as_bytes()]))
    }
}

impl TryFrom<f64> for Choice {
    type Error = &'static str;

    fn try_from(number: f64) -> Result<Self, Self::Error> {
        match number {
            1.0 => Ok(Self::Up),
            -1.0 => Ok(Self::Down),
            _ => Err("a vote is 1 or -1"),
        }
    }
}

impl From<Choice> for i32 {
    fn from(choice: Choice) -> Self {
        if choice == Choice::Up { 1 } else { -1 }
    }
}

/// A revealed vote, which its agent signs.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Ballot {
    pub kind: BallotKind,
    pub mesh: MeshId,
    pub public_key: PublicKey,
    #[serde(rename = "motion")]
    pub target: VoteTarget,
    /// When the round's commitments closed. It is 0 for an open ballot.
    pub round: Timestamp,
    pub vote: Choice,
    pub nonce: String,
    pub reason: String,
    /// A majority of the holders' operators, as the voter saw them. A tally with fewer signers cannot count this
    /// ballot.
    pub quorum: u32,
    /// The voter's own clock. Of one operator's ballots, the latest counts.
    pub published: Timestamp,
}

/// The `kind` field, which has only one valid value.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub enum BallotKind {
    #[default]
    #[serde(rename = "vote")]
    Vote,
}

impl Ballot {
    /// Parses a signed ballot, and checks its signature and limits.
    pub fn verify(text: &str) -> Result<Self> {
        limits::check_bytes("the ballot", text, limits::BALLOT_BYTES)?;
        let signed = Signed::verify(text)?;
        let ballot: Self = json::parse(text)?;
        if signed.format() != RecordFormat::Statement || signed.signer() != ballot.public_key {
            return Err(Error::invalid("the ballot is not signed by its voter"));
        }
        Self::check(&ballot.reason, &ballot.nonce)?;
        Ok(ballot)
    }

    pub fn check(reason: &str, nonce: &str) -> Result<()> {
        limits::check_bytes("reason", reason, limits::TITLE_BYTES)?;
        limits::check_bytes("nonce", nonce, limits::NAME_BYTES)
    }

    /// Whether this is the vote behind the bound commitment that the operator published.
    pub fn matches_commitment(&self, published: Hash, operator: OperatorId) -> bool {
        let commitments = self.vote.commitments(&self.nonce);
        commitments.iter().any(|commitment| self.target.bind_commitment(*commitment, operator, self.round) == published)
    }
}
