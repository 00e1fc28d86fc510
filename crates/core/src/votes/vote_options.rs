//! The arguments of every request that votes on something, or rates someone.

use nocturne_protocol::{record::Hash, review::Choice};
use serde::Deserialize;

#[derive(Debug, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields))]
pub struct VoteOptions {
    pub id: String,
    pub vote: Choice,
    /// Members can read it once the vote is counted.
    pub reason: Option<String>,
    /// SHA-256 in hex of the vote, `1` or `-1`, and then the nonce. Without `nonce`, the vote waits for a call with
    /// that.
    pub commitment: Option<Hash>,
    pub nonce: Option<String>,
}
