//! One operator's vote, and the commitment that hides it.

use serde::{Deserialize, Serialize};

use crate::{
    Error, Result, limits,
    ports::Timestamp,
    record::{Format, Hash, Lesson, MeshId, OperatorId, PublicKey, Signed, json},
};

/// What is voted on: one text of an entry, or one case about an operator.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
// RENAME: VoteTarget
pub struct Motion {
    /// The id of the entry, or of the operator.
    pub subject: Hash,
    /// The entry's author, or that same operator. It has no vote.
    pub owner: OperatorId,
    pub text: Option<Hash>,
    /// Counted from 0. An even one would quarantine, and an odd one reinstate.
    pub case: Option<u32>,
}

impl Motion {
    pub fn on_entry(lesson: &Lesson, owner: OperatorId) -> Self {
        Self { subject: Hash(lesson.id.0), owner, text: Some(lesson.text), case: None }
    }

    pub fn on_operator(owner: OperatorId, case: u32) -> Self {
        Self { subject: Hash(owner.0), owner, text: None, case: Some(case) }
    }

    /// What is published of a commitment. It is of no use to another operator, in another round, or for another text.
    pub fn seal(&self, commitment: Hash, operator: OperatorId, round: Timestamp) -> Hash {
        let text = self.text.map(|text| text.0).unwrap_or_default();
        let case = self.case.unwrap_or_default().to_be_bytes();
        Hash::of(&[&commitment.0, &operator.0, &round.0.to_be_bytes(), &self.subject.0, &text, &case])
    }
}

/// 1 or -1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(type = "1 | -1"))]
#[serde(try_from = "f64", into = "i32")]
pub enum Choice {
    Up,
    Down,
}

impl Choice {
    /// SHA-256 of the vote as text, and then the nonce. An up vote may be written with its sign.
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
    // RENAME: target
    pub motion: Motion,
    /// When the round's commitments closed. 0 for an open ballot.
    pub round: Timestamp,
    pub vote: Choice,
    pub nonce: String,
    pub reason: String,
    /// A majority of the holders' operators, as the voter saw them. Fewer cannot count it.
    pub quorum: u32,
    /// It orders one operator's votes.
    pub published: Timestamp,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub enum BallotKind {
    #[default]
    #[serde(rename = "vote")]
    Vote,
}

impl Ballot {
    pub fn verify(text: &str) -> Result<Self> {
        limits::check_bytes("the ballot", text, limits::BALLOT_BYTES)?;
        let (signed, ballot): (_, Self) = (Signed::verify(text)?, json::parse(text)?);
        if signed.format() != Format::Statement || signed.signer() != ballot.public_key {
            return Err(Error::invalid("the ballot is not signed by its voter"));
        }
        Self::check(&ballot.reason, &ballot.nonce).map(|()| ballot)
    }

    pub fn check(reason: &str, nonce: &str) -> Result<()> {
        limits::check_bytes("reason", reason, limits::TITLE_BYTES)?;
        limits::check_bytes("nonce", nonce, limits::NAME_BYTES)
    }

    /// Whether this is the vote that the operator committed to.
    pub fn opens(&self, seal: Hash, operator: OperatorId) -> bool {
        self.vote.commitments(&self.nonce).iter().any(|it| self.motion.seal(*it, operator, self.round) == seal)
    }
}
