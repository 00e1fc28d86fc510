//! The requests that a voter sends to holders.

use nocturne_protocol::{
    ports::{Standing, Timestamp},
    record::Hash,
    review::VoteTarget,
};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::{
    peers::Rpc,
    replica::{Rate, RateClass},
};

/// Gives a holder a vote. In a mesh where votes are open, a voter sends only the reveal.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Cast {
    /// A hidden vote. `seal` is the commitment, hashed with the operator, the round and the target.
    Commit { target: VoteTarget, round: Timestamp, seal: Hash },
    /// A signed ballot.
    Reveal(Box<RawValue>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum CastReply {
    /// The holder has it, and will count it.
    Taken,
    /// A tally has it.
    Counted,
    /// The holder lacks the entry, or its clock is behind.
    Later,
    /// It is late, or opens no commitment.
    Refused,
    /// It can never be counted: the entry is retracted, or has another text.
    Obsolete,
}

impl Rpc for Cast {
    const OP: &str = "cast";
    const CALLER: Standing = Standing::Member;
    const RATE: Rate = Rate::PerItem(RateClass::Vote);
    type Reply = CastReply;
}

/// One round of negentropy over the fingerprints of the sender's own ballots.
#[derive(Serialize, Deserialize)]
pub struct CompareVotes {
    /// Negentropy's message in base64, which the reply is in too.
    pub message: String,
}

impl Rpc for CompareVotes {
    const OP: &str = "compare-votes";
    const CALLER: Standing = Standing::Member;
    const RATE: Rate = Rate::PerRequest(RateClass::Sync);
    type Reply = String;
}
