//! The four kinds of Nobulex record, as far as this node reads them.

use nocturne_protocol::{
    Code, Error, Result,
    ports::Timestamp,
    record::{Hex, OperatorId, PublicKey, Signature, json},
    trust::{IdentityDocument, IsoTime, KeyBinding},
};
use serde::Deserialize;
use serde_json::Value;

use crate::server::gateways::json::{text_field, without_signature};

/// What a record says. Its signature is checked apart from this, on the record's JSON.
#[derive(Deserialize)]
#[serde(tag = "kind", rename_all_fields = "camelCase")]
pub enum Claim {
    #[serde(rename = "key-record")]
    Key {
        agent_id: OperatorId,
        public_key: PublicKey,
        previous_key: Option<PublicKey>,
        sequence: u32,
        published: IsoTime,
        expires: IsoTime,
        /// Our own field: the document whose hash is the agent's id, which names its recovery key.
        identity: Option<IdentityDocument>,
    },
    #[serde(rename = "key-rotation")]
    Rotation {
        agent_id: OperatorId,
        previous_key: PublicKey,
        new_key: PublicKey,
        previous_sequence: u32,
        new_sequence: u32,
    },
    #[serde(rename = "key-attestation")]
    Attestation { subject: KeyBinding, attester: KeyBinding, confidence: f64, published: IsoTime, expires: IsoTime },
    #[serde(rename = "key-revocation")]
    Revocation { agent_id: OperatorId, revoked_key: PublicKey, revoked_sequence: u32 },
}

impl Claim {
    pub fn read(record: &Value) -> Result<Self> {
        if !text_field(record, "nobulex").is_some_and(|version| version.starts_with("1.")) {
            return Err(Error::invalid("the record must have \"nobulex\": \"1.0\""));
        }
        Self::deserialize(record).map_err(|error| Error::invalid(format!("this is no Nobulex record: {error}")))
    }

    /// The agent whose key the claim is about.
    pub fn subject(&self) -> OperatorId {
        match self {
            Self::Key { agent_id, .. } | Self::Rotation { agent_id, .. } | Self::Revocation { agent_id, .. } => {
                *agent_id
            }
            Self::Attestation { subject, .. } => subject.agent_id,
        }
    }

    /// The agent that makes the claim.
    pub fn issuer(&self) -> OperatorId {
        if let Self::Attestation { attester, .. } = self { attester.agent_id } else { self.subject() }
    }

    /// The key that must have signed it. A revocation does not name one.
    pub fn signer(&self) -> Option<PublicKey> {
        match self {
            Self::Key { public_key: key, .. } | Self::Rotation { previous_key: key, .. } => Some(*key),
            Self::Attestation { attester, .. } => Some(attester.public_key),
            Self::Revocation { .. } => None,
        }
    }

    pub fn published(&self) -> Option<Timestamp> {
        match self {
            Self::Key { published, .. } | Self::Attestation { published, .. } => Some(published.0),
            Self::Rotation { .. } | Self::Revocation { .. } => None,
        }
    }

    pub fn expires(&self) -> Option<Timestamp> {
        match self {
            Self::Key { expires, .. } | Self::Attestation { expires, .. } => Some(expires.0),
            Self::Rotation { .. } | Self::Revocation { .. } => None,
        }
    }

    /// The name that it is stored under. Of one signer's claims with the same name, the later replaces the earlier.
    pub fn name(&self) -> String {
        match self {
            Self::Key { sequence, .. } => format!("key {sequence}"),
            Self::Rotation { new_sequence, .. } => format!("rotation {new_sequence}"),
            Self::Attestation { .. } => "attestation".into(),
            Self::Revocation { revoked_sequence, .. } => format!("revocation {revoked_sequence}"),
        }
    }
}

/// Returns the one of these keys that has signed the record.
pub fn find_signer(record: &Value, keys: &[PublicKey]) -> Result<PublicKey> {
    let message = json::canonical(&without_signature(record))?;
    if let Some(signature) = text_field(record, "signature").and_then(|hex| Hex::decode(hex.as_bytes())).map(Signature)
        && let Some(key) = keys.iter().find(|key| key.verify(message.as_bytes(), &signature).is_ok())
    {
        return Ok(*key);
    }
    Err(Code::InvalidSignature.error("the record is not signed, in hex, by a key that may sign it"))
}
