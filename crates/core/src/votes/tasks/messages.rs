//! The requests for tasks, and the lease that gives a task to one agent for a while.

use nocturne_protocol::{
    Result,
    ports::{PeerId, Standing, Timestamp},
    record::{Hash, PublicKey, SecretKey, Signature},
    review::Countersignature,
};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::task::{Task, TaskFilter};
use crate::{
    peers::Rpc,
    replica::{Rate, RateClass},
};

/// Asks a holder for tasks. The reply has the first few of each type, the most pressing first.
#[derive(Serialize, Deserialize)]
pub struct ListTasks {
    pub filter: TaskFilter,
    /// With a token, the reply has only the task that the sender would get by a claim with that token.
    pub token: Option<Hash>,
}

impl Rpc for ListTasks {
    const OP: &str = "list-tasks";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerRequest(RateClass::Query);
    type Reply = Vec<Task>;
}

/// Asks a server to pick a task for the sender, and to get a lease on it from the task's holders.
#[derive(Serialize, Deserialize)]
pub struct Claim {
    pub filter: TaskFilter,
    pub proof: ClaimProof,
    /// The holders that the claimant is linked to, and whose signatures it will therefore look for.
    pub holders: Vec<PeerId>,
}

impl Rpc for Claim {
    const OP: &str = "claim";
    const CALLER: Standing = Standing::Member;
    const RATE: Rate = Rate::PerRequest(RateClass::Claim);
    /// `None` if no task is free.
    type Reply = Option<SignedLease>;
}

/// Shows every holder that the agent has just asked for a task, so that no server can claim one in its name.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct ClaimProof {
    /// Identifies the request, so that a repeat gets the same task.
    pub token: Hash,
    pub at: Timestamp,
    pub signature: Signature,
}

impl ClaimProof {
    pub fn sign(token: Hash, at: Timestamp, agent: &SecretKey) -> Self {
        Self { token, at, signature: agent.sign(&signed_bytes(token, at)) }
    }

    pub fn verify(&self, agent: &PublicKey) -> Result<()> {
        agent.verify(&signed_bytes(self.token, self.at), &self.signature)
    }
}

fn signed_bytes(token: Hash, at: Timestamp) -> Vec<u8> {
    [b"nocturne-bid:", token.0.as_slice(), &at.0.to_be_bytes()].concat()
}

/// The document that a majority of a task's holders sign.
#[derive(Clone, Serialize, Deserialize)]
pub struct Lease {
    pub task: Task,
    pub agent: PublicKey,
    #[serde(rename = "bid")]
    pub proof: ClaimProof,
}

#[derive(Serialize, Deserialize)]
pub struct SignedLease {
    /// A [`Lease`], as the text that was signed.
    pub lease: Box<RawValue>,
    pub signatures: Vec<Countersignature>,
}
