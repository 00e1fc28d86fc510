//! The statements that trust is made of: a genesis, endorsements of operators, and certificates of agents.

use serde::{Deserialize, Serialize};

use super::{IdentityDocument, Label, Policy};
use crate::{
    Error, Result,
    ports::Timestamp,
    record::{Hash, MeshId, OperatorId, PublicKey, SecretKey, Signature, Signed, json},
};

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(tag = "kind", rename = "genesis")]
pub struct Genesis {
    pub founders: Vec<IdentityDocument>,
    pub policy: Policy,
    pub published: Timestamp,
}

impl Genesis {
    pub fn read(signed: &Signed) -> Result<Self> {
        let genesis: Self = json::parse(signed.text())?;
        if !genesis.founders.iter().any(|founder| founder.public_key == signed.signer()) {
            return Err(Error::invalid("the genesis is not signed by one of its founders"));
        }
        Ok(genesis)
    }
}

/// One operator vouches for another.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(tag = "kind", rename = "endorsement")]
pub struct Endorsement {
    pub mesh: MeshId,
    pub endorser: OperatorId,
    pub identity: IdentityDocument,
    pub published: Timestamp,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    Write,
    Serve,
    /// A role that only a newer version knows. It grants nothing here.
    #[serde(other)]
    Unknown,
}

/// An operator vouches for one of its devices.
#[derive(Clone, Debug, Serialize, Deserialize)]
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
    pub fn consent(mesh: MeshId, operator: OperatorId, agent: &SecretKey) -> Signature {
        agent.sign(consent_message(mesh, operator).as_bytes())
    }
}

fn consent_message(mesh: MeshId, operator: OperatorId) -> String {
    format!("nocturne-agent-consent:{mesh}:{operator}")
}

#[derive(Clone, Debug)]
pub enum Statement {
    Endorsement(Endorsement),
    Certificate(Certificate),
}

/// A signed endorsement or certificate. Whether it counts is for the [`super::Roster`] to say.
#[derive(Clone, Debug)]
pub struct Grant {
    pub hash: Hash,
    pub signer: PublicKey,
    pub statement: Statement,
}

impl Grant {
    pub fn read(signed: &Signed) -> Result<Self> {
        #[derive(Deserialize)]
        struct Tagged {
            kind: String,
        }

        let statement = match json::parse::<Tagged>(signed.text())?.kind.as_str() {
            "endorsement" => Statement::Endorsement(json::parse(signed.text())?),
            "agent-certificate" => Statement::Certificate(json::parse(signed.text())?),
            _ => return Err(Error::invalid("this node does not take records of that kind; it may need an upgrade")),
        };
        Ok(Self { hash: signed.hash(), signer: signed.signer(), statement })
    }

    /// Checks the signatures inside the statement.
    pub fn verify(&self) -> Result<()> {
        match &self.statement {
            Statement::Endorsement(_) => Ok(()),
            Statement::Certificate(it) => {
                it.agent.verify(consent_message(it.mesh, it.operator).as_bytes(), &it.consent)
            }
        }
    }

    pub fn mesh(&self) -> MeshId {
        match &self.statement {
            Statement::Endorsement(endorsement) => endorsement.mesh,
            Statement::Certificate(certificate) => certificate.mesh,
        }
    }

    /// The operator in whose name it is made.
    pub fn issuer(&self) -> OperatorId {
        match &self.statement {
            Statement::Endorsement(endorsement) => endorsement.endorser,
            Statement::Certificate(certificate) => certificate.operator,
        }
    }
}
