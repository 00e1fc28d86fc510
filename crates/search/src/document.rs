//! What a segment stores about each lesson apart from its terms. The order of the fields is part of the stored format.

use nocturne_protocol::{
    ports::Timestamp,
    record::{Domain, EntryId, Hash, PublicKey},
};
use serde::{Deserialize, Serialize};

/// All that is needed to filter and rank a lesson without reading it.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Document {
    pub id: EntryId,
    /// The hash of the lesson's body.
    pub text_hash: Hash,
    pub is_observation: bool,
    /// Whether it corrects other entries, or is the result of a task.
    pub is_follow_up: bool,
    /// The index of its [`DocumentGroup`] in the segment.
    pub(crate) group: u16,
    /// Its length for BM25: the sum of the weights of its words.
    pub(crate) length: u32,
    pub confidence: f64,
    pub created_at: Timestamp,
    pub expires_at: Option<Timestamp>,
}

impl Document {
    pub fn has_expired(&self, now: Timestamp) -> bool {
        self.expires_at.is_some_and(|expiry| expiry <= now)
    }
}

/// The author and domain that many documents share. A filter judges each group once, and not each document.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct DocumentGroup {
    pub author: PublicKey,
    pub domain: Domain,
}
