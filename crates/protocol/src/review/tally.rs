//! A tally is a set of ballots, as counted and signed by a majority of the operators whose servers hold the entry.
//!
//! It carries the signed ballots, so holders can leave a vote out but cannot invent one.

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::{Ballot, VoteTarget};
use crate::{
    Error, Result, limits,
    ports::Timestamp,
    record::{Domain, MeshId, OperatorId, PublicKey, Signature, json},
};

/// The weight of a vote, in thousandths.
pub type Weight = u32;
/// The weight of an operator that has earned no reputation, if the policy gives it any.
pub const STARTING_WEIGHT: Weight = 1000;

pub fn majority_of(count: usize) -> usize {
    count / 2 + 1
}

/// The part of a tally that the holders sign.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct TallyBody {
    #[serde(rename = "motion")]
    pub target: VoteTarget,
    /// The entry's domain, if the entry is public.
    pub domain: Option<Domain>,
    pub ballots: Vec<Box<RawValue>>,
    /// The weight of each ballot, in the same order.
    pub weights: Vec<Weight>,
    /// In a case about an operator, the weight of all who could vote. Otherwise it is 0.
    pub total: Weight,
    /// The holders' operators. Operators who share a vote appear once.
    pub holders: Vec<OperatorId>,
    pub counted_at: Timestamp,
    /// How many voters an entry had besides its author. The tallies of the first release lack this field and the next.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub voters: Option<u32>,
    /// The founders that run only servers and have written entries, which makes them voters. Only a holder can tell.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub writers: Vec<OperatorId>,
}

/// One server's signature of a tally or of a task's lease.
#[derive(Clone, Serialize, Deserialize)]
pub struct Countersignature {
    pub operator: OperatorId,
    pub server: PublicKey,
    pub signature: Signature,
}

impl Countersignature {
    /// Returns the bytes that are signed. They are not JSON, so the signature cannot pass for that of a record.
    pub fn message(mesh: MeshId, document: &RawValue) -> Vec<u8> {
        [b"nocturne-countersign:", mesh.0.as_slice(), document.get().as_bytes()].concat()
    }
}

/// A tally as it is stored and sent.
#[derive(Serialize, Deserialize)]
#[serde(tag = "kind", rename = "tally")]
pub struct SignedTally {
    /// The `TallyBody`. It is kept as text, so that fields which this version does not know still verify.
    pub count: Box<RawValue>,
    pub signatures: Vec<Countersignature>,
}

/// A parsed tally. The fields that it shares with `TallyBody` are described there.
pub struct Tally {
    pub target: VoteTarget,
    pub domain: Option<Domain>,
    pub ballots: Vec<(Ballot, Weight)>,
    pub total: Weight,
    pub counted_at: Timestamp,
    pub voters: Option<u32>,
    pub writers: Vec<OperatorId>,
    /// The operator and the key of each server that signed.
    pub signers: Vec<(OperatorId, PublicKey)>,
    /// How many operators must have signed: a majority of the holders that it names, and as many as any ballot asks
    /// for.
    pub quorum: usize,
}

impl TallyBody {
    pub const MAX_BALLOTS: usize = 40;

    /// Parses the ballots, and checks that each is signed, is for this mesh and target, and is its agent's only one.
    pub fn verified_ballots(&self, mesh: MeshId) -> Result<Vec<Ballot>> {
        limits::check_items("the list of ballots", &self.ballots, Self::MAX_BALLOTS)?;
        limits::check_items("the list of writers", &self.writers, limits::RESULTS)?;
        let ballots = self.ballots.iter().map(|text| Ballot::verify(text.get())).collect::<Result<Vec<_>>>()?;
        let is_unique =
            |ballot: &Ballot| ballots.iter().filter(|other| other.public_key == ballot.public_key).count() == 1;
        let belongs = |ballot: &Ballot| ballot.mesh == mesh && ballot.target == self.target && is_unique(ballot);
        if ballots.is_empty() || ballots.len() != self.weights.len() || !ballots.iter().all(belongs) {
            return Err(Error::invalid("the tally's ballots are not for its motion, or are repeated"));
        }
        Ok(ballots)
    }

    fn quorum(&self, ballots: &[Ballot]) -> usize {
        ballots.iter().map(|ballot| ballot.quorum as usize).fold(majority_of(self.holders.len()), Ord::max)
    }
}

impl SignedTally {
    /// Checks every signature inside. Admission checks whether the signers are servers of this mesh.
    pub fn verify(&self, mesh: MeshId) -> Result<()> {
        limits::check_items("the list of signatures", &self.signatures, limits::LIST_ITEMS)?;
        let body: TallyBody = json::parse(self.count.get())?;
        let message = Countersignature::message(mesh, &self.count);
        for signer in &self.signatures {
            signer.server.verify(&message, &signer.signature)?;
        }
        let quorum = body.quorum(&body.verified_ballots(mesh)?);
        let signs_once = |operator| self.signatures.iter().filter(|signer| signer.operator == operator).count() == 1;
        if self.signatures.len() < quorum || !self.signatures.iter().all(|signer| signs_once(signer.operator)) {
            return Err(Error::invalid("the tally is not signed by a majority of its holders' operators"));
        }
        Ok(())
    }

    /// Parses the tally without checking any signature.
    pub fn read(self) -> Result<Tally> {
        let body: TallyBody = json::parse(self.count.get())?;
        let ballots = body.ballots.iter().map(|text| json::parse(text.get())).collect::<Result<Vec<_>>>()?;
        Ok(Tally {
            quorum: body.quorum(&ballots),
            target: body.target,
            domain: body.domain,
            ballots: ballots.into_iter().zip(body.weights).collect(),
            total: body.total,
            counted_at: body.counted_at,
            voters: body.voters,
            writers: body.writers,
            signers: self.signatures.iter().map(|signer| (signer.operator, signer.server)).collect(),
        })
    }
}
