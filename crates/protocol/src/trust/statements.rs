//! The fields of the genesis, and of the grants that add or remove members and amend a mesh's rules.

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::{IdentityDocument, Label, Policy};
use crate::{
    Error, Result, limits,
    ports::Timestamp,
    record::{Hash, MeshId, OperatorId, PublicKey, SecretKey, Signature, Signed, json},
};

/// The first record of a mesh. Its hash is the mesh's id.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(tag = "kind", rename = "genesis")]
pub struct Genesis {
    pub founders: Vec<IdentityDocument>,
    pub policy: Policy,
    pub published: Timestamp,
}

impl Genesis {
    /// Parses a genesis, and checks that one of its founders has signed it.
    pub fn read(signed: &Signed) -> Result<Self> {
        let genesis: Self = json::parse(signed.text())?;
        if !genesis.founders.iter().any(|founder| founder.public_key == signed.signer()) {
            return Err(Error::invalid("the genesis is not signed by one of its founders"));
        }
        Ok(genesis)
    }
}

/// One operator vouches for another.
#[derive(Debug, Serialize, Deserialize)]
#[serde(tag = "kind", rename = "endorsement")]
pub struct Endorsement {
    pub mesh: MeshId,
    pub endorser: OperatorId,
    pub identity: IdentityDocument,
    pub published: Timestamp,
}

/// What a certificate allows an agent to do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    /// Sign entries and votes.
    Write,
    /// Accept connections and hold records.
    Serve,
    /// A role that only a newer version knows. It grants nothing here.
    #[serde(other)]
    Unknown,
}

/// An operator vouches for one of its devices.
#[derive(Debug, Serialize, Deserialize)]
#[serde(tag = "kind", rename = "agent-certificate")]
pub struct Certificate {
    pub mesh: MeshId,
    pub operator: OperatorId,
    pub agent: PublicKey,
    pub label: Label,
    pub roles: Vec<Role>,
    /// Signed by the agent. Without it, any member could claim another's agent, and with it that agent's entries.
    pub consent: Signature,
    pub published: Timestamp,
}

impl Certificate {
    /// Signs, as the agent, its consent to be certified by this operator.
    pub fn consent(mesh: MeshId, operator: OperatorId, agent: &SecretKey) -> Signature {
        agent.sign(consent_message(mesh, operator).as_bytes())
    }

    pub(super) fn check_consent(&self) -> Result<()> {
        self.agent.verify(consent_message(self.mesh, self.operator).as_bytes(), &self.consent)
    }
}

fn consent_message(mesh: MeshId, operator: OperatorId) -> String {
    format!("nocturne-agent-consent:{mesh}:{operator}")
}

/// One signature towards removing an operator, or an operator's removal of one of its own agents.
#[derive(Debug, Serialize, Deserialize)]
#[serde(tag = "kind", rename = "member-revocation")]
pub struct Revocation {
    pub mesh: MeshId,
    pub revoker: OperatorId,
    pub operator: OperatorId,
    /// The agent that is revoked, or `None` if the whole operator is.
    pub agent: Option<PublicKey>,
    /// Whether the agent's entries stay visible. An operator's entries stay as far as `keeps` lists its certificates.
    pub keep: bool,
    /// The hashes of the pages that list the operator's grants, or a revoked server's introductions, that stay valid.
    pub keeps: Vec<Hash>,
    /// Earlier revocations of the same target, whose `keep` and `keeps` are replaced by this one's.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub replaces: Vec<Hash>,
    pub reason: String,
    pub published: Timestamp,
}

/// The founders and the policy, as set by the genesis or by an amendment.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct GovernanceTerms {
    /// 0 for the genesis, and one more for each amendment.
    pub number: u32,
    /// The hash of the terms that these replace, or of the genesis.
    pub parent: Hash,
    pub founders: Vec<IdentityDocument>,
    pub policy: Policy,
    /// The hashes of the pages that list the grants that are still judged by the previous terms.
    pub keeps: Vec<Hash>,
    /// Founders who were removed earlier. From now on, exactly those of their grants that `keeps` lists are valid.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub revises: Vec<OperatorId>,
}

/// One founder's signature of new terms. They come into force once a majority of founders has signed them.
#[derive(Debug, Serialize, Deserialize)]
#[serde(tag = "kind", rename = "amendment")]
pub struct Amendment {
    pub mesh: MeshId,
    pub founder: OperatorId,
    /// The terms. They are kept as text, so that a founder with an older version signs the same ones, unknown fields
    /// included.
    pub terms: Box<RawValue>,
    /// Rival terms that this founder signed earlier and has given up.
    pub replaces: Vec<Hash>,
    pub published: Timestamp,
}

impl GovernanceTerms {
    pub(super) fn check(&self) -> Result<()> {
        if self.founders.is_empty() {
            return Err(Error::invalid("a mesh needs a founder; add another before the last one leaves"));
        }
        limits::check_items("the list of founders", &self.founders, limits::FOUNDERS)
    }
}

impl Amendment {
    pub fn terms_hash(&self) -> Hash {
        Hash::of(&[self.terms.get().as_bytes()])
    }
}
