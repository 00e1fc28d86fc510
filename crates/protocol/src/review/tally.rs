//! Ballots, as counted by a majority of their holders' operators. It carries the signed ballots, so holders can leave one
//! out, and invent none.

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::{Ballot, Motion};
use crate::{
    Error, Result, limits,
    ports::Timestamp,
    record::{Domain, MeshId, OperatorId, PublicKey, Signature, json},
};

/// In thousandths.
pub type Weight = u32;
pub const STARTING_WEIGHT: Weight = 1000;

pub fn majority_of(count: usize) -> usize {
    count / 2 + 1
}

/// What the holders sign.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
// RENAME: TallyBody
pub struct Count {
    #[serde(rename = "motion")]
    // RENAME: target
    pub motion: Motion,
    /// Of a public entry.
    pub domain: Option<Domain>,
    pub ballots: Vec<Box<RawValue>>,
    /// One for each ballot.
    pub weights: Vec<Weight>,
    /// In a case about an operator, that of all who could vote.
    pub total: Weight,
    /// The operators of the holders, with one name for all who share a vote.
    pub holders: Vec<OperatorId>,
    pub counted_at: Timestamp,
    /// How many voters an entry had besides its author. The tallies of the first release lack this field and the next.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub voters: Option<u32>,
    /// The founders that run only servers and have written entries, which makes them voters. Only a holder can tell.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub writers: Vec<OperatorId>,
}

/// One server's signature under a count or a lease.
#[derive(Clone, Serialize, Deserialize)]
pub struct Countersignature {
    pub operator: OperatorId,
    pub server: PublicKey,
    pub signature: Signature,
}

impl Countersignature {
    /// What is signed. It is no JSON, so it is never taken for a record.
    pub fn message(mesh: MeshId, document: &RawValue) -> Vec<u8> {
        [b"nocturne-countersign:", mesh.0.as_slice(), document.get().as_bytes()].concat()
    }
}

#[derive(Serialize, Deserialize)]
#[serde(tag = "kind", rename = "tally")]
// RENAME: SignedTally
pub struct SignedCount {
    /// As text, so that it verifies with fields that this version does not know.
    pub count: Box<RawValue>,
    pub signatures: Vec<Countersignature>,
}

pub struct Tally {
    // RENAME: target
    pub motion: Motion,
    pub domain: Option<Domain>,
    pub ballots: Vec<(Ballot, Weight)>,
    pub total: Weight,
    pub counted_at: Timestamp,
    /// See [`Count::voters`].
    pub voters: Option<u32>,
    /// See [`Count::writers`].
    pub writers: Vec<OperatorId>,
    pub signers: Vec<(OperatorId, PublicKey)>,
    /// How many operators must have signed: a majority of the holders that it names, and as many as any ballot asks for.
    pub quorum: usize,
}

impl Count {
    pub const BALLOTS: usize = 40;

    /// Checks each ballot's signature, and that it belongs here.
    pub fn verified_ballots(&self, mesh: MeshId) -> Result<Vec<Ballot>> {
        limits::check_items("the list of ballots", &self.ballots, Self::BALLOTS)?;
        limits::check_items("the list of writers", &self.writers, limits::RESULTS)?;
        let ballots = self.ballots.iter().map(|text| Ballot::verify(text.get())).collect::<Result<Vec<_>>>()?;
        let is_alone = |ballot: &Ballot| ballots.iter().filter(|it| it.public_key == ballot.public_key).count() == 1;
        let belongs = |ballot: &Ballot| ballot.mesh == mesh && ballot.motion == self.motion && is_alone(ballot);
        if ballots.is_empty() || ballots.len() != self.weights.len() || !ballots.iter().all(belongs) {
            return Err(Error::invalid("the tally's ballots are not for its motion, or are repeated"));
        }
        Ok(ballots)
    }

    fn quorum(&self, ballots: &[Ballot]) -> usize {
        ballots.iter().map(|ballot| ballot.quorum as usize).fold(majority_of(self.holders.len()), Ord::max)
    }
}

impl SignedCount {
    /// Checks every signature inside. Whether the signers are servers of this mesh is for admission to say.
    pub fn verify(&self, mesh: MeshId) -> Result<()> {
        limits::check_items("the list of signatures", &self.signatures, limits::LIST_ITEMS)?;
        let (count, message): (Count, _) =
            (json::parse_object(self.count.get())?, Countersignature::message(mesh, &self.count));
        self.signatures.iter().try_for_each(|it| it.server.verify(&message, &it.signature))?;
        let is_alone = |operator| self.signatures.iter().filter(|it| it.operator == operator).count() == 1;
        if self.signatures.len() < count.quorum(&count.verified_ballots(mesh)?)
            || !self.signatures.iter().all(|signature| is_alone(signature.operator))
        {
            return Err(Error::invalid("the tally is not signed by a majority of its holders' operators"));
        }
        Ok(())
    }

    pub fn read(self) -> Result<Tally> {
        let count: Count = json::parse(self.count.get())?;
        let ballots = count.ballots.iter().map(|text| json::parse(text.get())).collect::<Result<Vec<_>>>()?;
        let quorum = count.quorum(&ballots);
        let Count { motion, domain, weights, total, counted_at, voters, writers, .. } = count;
        let signers = self.signatures.iter().map(|it| (it.operator, it.server)).collect();
        Ok(Tally {
            motion,
            domain,
            ballots: ballots.into_iter().zip(weights).collect(),
            total,
            counted_at,
            voters,
            writers,
            signers,
            quorum,
        })
    }
}
