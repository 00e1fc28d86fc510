//! A set of votes' fingerprints, which two peers compare by negentropy with traffic that follows the difference.

use data_encoding::BASE64;
use negentropy::{Negentropy, NegentropyStorageVector};
use nocturne_protocol::{Code, Error, Result, hashing::HashSet, order::sorted, ports::PeerId, record::Hash};

use super::messages::CompareVotes;
use crate::{
    peers::RpcClient,
    replication::{Compare, answer_comparison, comparable_set, garbled_comparison},
};

/// So many rounds are enough for about a million differences.
const MAX_ROUNDS: usize = 512;

pub struct FingerprintSet(NegentropyStorageVector);

impl FingerprintSet {
    pub fn new(fingerprints: Vec<Hash>) -> Result<Self> {
        let mut fingerprints = sorted(fingerprints, Ord::cmp);
        fingerprints.dedup();
        comparable_set(&mut fingerprints.into_iter()).map(Self)
    }

    /// Returns the fingerprints of this set that the holder lacks.
    pub async fn missing_at(&self, holder: PeerId, rpc: &RpcClient) -> Result<HashSet<Hash>> {
        let mut comparison = Negentropy::borrowed(&self.0, Compare::MAX_MESSAGE_BYTES).map_err(Error::internal)?;
        let mut message = comparison.initiate().map_err(Error::internal)?;
        let mut missing = Vec::new();
        for _ in 0..MAX_ROUNDS {
            let reply = rpc.call(holder, &CompareVotes { message: BASE64.encode(&message) }).await?;
            let reply = BASE64.decode(reply.as_bytes()).map_err(garbled_comparison)?;
            match comparison.reconcile_with_ids(&reply, &mut missing, &mut Vec::new()).map_err(garbled_comparison)? {
                Some(next) => message = next,
                None => return Ok(missing.iter().map(|id| Hash(id.to_bytes())).collect()),
            }
        }
        Err(Code::Timeout.error("the comparison did not come to an end"))
    }

    /// Answers one round of a peer's [`missing_at`](Self::missing_at).
    pub fn answer(&self, request: &CompareVotes) -> Result<String> {
        answer_comparison(&self.0, &request.message)
    }
}
