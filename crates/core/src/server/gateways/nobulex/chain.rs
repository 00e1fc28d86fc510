//! The rules for the records of an agent that is no member: its first key is the first that was seen, and each further one
//! needs a rotation that the key before it has signed.

use std::collections::BTreeMap;

use nocturne_protocol::{
    Code, Error, Result,
    ports::Timestamp,
    record::{Hex, OperatorId, PublicKey, Signature, json},
    trust::{Binding, IdentityDocument, IsoTime},
};
use serde::Deserialize;
use serde_json::Value;

use crate::server::gateways::{text, without_signature};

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
        /// Ours: the document whose hash is the agent's id, which names its recovery key.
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
    Attestation { subject: Binding, attester: Binding, confidence: f64, published: IsoTime, expires: IsoTime },
    #[serde(rename = "key-revocation")]
    Revocation { agent_id: OperatorId, revoked_key: PublicKey, revoked_sequence: u32 },
}

impl Claim {
    pub fn read(record: &Value) -> Result<Self> {
        if !text(record, "nobulex").is_some_and(|version| version.starts_with("1.")) {
            return Err(Error::invalid("the record must have \"nobulex\": \"1.0\""));
        }
        Self::deserialize(record).map_err(|error| Error::invalid(format!("this is no Nobulex record: {error}")))
    }

    /// Whose key it is about.
    pub fn subject(&self) -> OperatorId {
        match self {
            Self::Key { agent_id, .. } | Self::Rotation { agent_id, .. } | Self::Revocation { agent_id, .. } => {
                *agent_id
            }
            Self::Attestation { subject, .. } => subject.agent_id,
        }
    }

    pub fn speaker(&self) -> OperatorId {
        if let Self::Attestation { attester, .. } = self { attester.agent_id } else { self.subject() }
    }

    pub fn expires(&self) -> Option<Timestamp> {
        self.span().map(|(_, expires)| expires)
    }

    /// Of one signer's claims with the same name, the later replaces the earlier.
    pub fn name(&self) -> String {
        match self {
            Self::Key { sequence, .. } => format!("key {sequence}"),
            Self::Rotation { new_sequence, .. } => format!("rotation {new_sequence}"),
            Self::Attestation { .. } => "attestation".into(),
            Self::Revocation { revoked_sequence, .. } => format!("revocation {revoked_sequence}"),
        }
    }

    fn span(&self) -> Option<(Timestamp, Timestamp)> {
        match self {
            Self::Key { published, expires, .. } | Self::Attestation { published, expires, .. } => {
                Some((published.0, expires.0))
            }
            _ => None,
        }
    }

    /// A revocation does not name its signer.
    fn signer(&self) -> Option<PublicKey> {
        match self {
            Self::Key { public_key: key, .. } | Self::Rotation { previous_key: key, .. } => Some(*key),
            Self::Attestation { attester, .. } => Some(attester.public_key),
            Self::Revocation { .. } => None,
        }
    }
}

pub fn signer_among(record: &Value, keys: impl IntoIterator<Item = PublicKey>) -> Result<PublicKey> {
    let message = json::canonical(&without_signature(record))?;
    let signature = text(record, "signature").and_then(|hex| Hex::decode(hex.as_bytes())).map(Signature);
    let signer = keys.into_iter().find(|key| signature.is_some_and(|it| key.verify(message.as_bytes(), &it).is_ok()));
    signer.ok_or_else(|| Code::InvalidSignature.error("the record is not signed, in hex, by a key that may sign it"))
}

/// The records on one agent, whose signatures were checked when they came.
pub struct Chain {
    claims: Vec<(Claim, Value)>,
    /// By sequence.
    keys: BTreeMap<u32, PublicKey>,
}

impl Chain {
    /// The oldest come first. A member's keys are in the ledger, whatever was said of its id before it joined.
    pub fn of(records: impl Iterator<Item = Value>, is_member: bool) -> Self {
        let mut claims: Vec<_> = records.filter_map(|record| Some((Claim::read(&record).ok()?, record))).collect();
        claims.retain(|(claim, _)| !is_member || !matches!(claim, Claim::Key { .. } | Claim::Rotation { .. }));
        let rotations = || {
            claims.iter().filter_map(|(claim, _)| match claim {
                Claim::Rotation { previous_sequence, previous_key, new_key, .. } => {
                    Some((*previous_sequence, *previous_key, *new_key))
                }
                _ => None,
            })
        };
        let first_record = claims.iter().find_map(|(claim, _)| match claim {
            Claim::Key { sequence: 1, public_key, .. } => Some((1, *public_key)),
            _ => None,
        });
        // The first key's record expires, and its rotation stays.
        let first =
            first_record.or_else(|| rotations().min_by_key(|it| it.0).map(|(sequence, key, _)| (sequence, key)));
        let next = |&(sequence, key): &(u32, PublicKey)| {
            Some((sequence.checked_add(1)?, rotations().find(|it| (it.0, it.1) == (sequence, key))?.2))
        };
        Self { keys: std::iter::successors(first, next).collect(), claims }
    }

    pub fn keys(&self) -> impl Iterator<Item = PublicKey> {
        self.keys.values().copied()
    }

    /// Whether it is one of the agent's keys, or its recovery key.
    pub fn has(&self, key: PublicKey) -> bool {
        self.keys().chain(self.recovery_key()).any(|other| other == key)
    }

    pub fn signers_of(&self, claim: &Claim) -> Vec<PublicKey> {
        let Claim::Revocation { revoked_sequence, .. } = claim else { return Vec::from_iter(claim.signer()) };
        let later = self.keys.iter().filter(|(sequence, key)| *sequence > revoked_sequence && !self.is_revoked(key));
        later.map(|(_, key)| *key).chain(self.recovery_key()).collect()
    }

    /// False for a key record that waits for its rotation.
    pub fn judge(&self, claim: &Claim, now: Timestamp) -> Result<bool> {
        let is_at = |sequence: u32, key: &PublicKey| self.keys.get(&sequence) == Some(key);
        let refusal = match claim {
            _ if claim.expires().is_some_and(|expiry| expiry <= now) => "the record has expired",
            _ if claim.signer().is_some_and(|key| self.is_revoked(&key)) => "its key has been revoked",
            Claim::Key { agent_id, identity: Some(identity), .. } if identity.id() != *agent_id => {
                "agentId must be the hash of the identity"
            }
            Claim::Key { sequence, public_key, previous_key, .. } => {
                let follows = previous_key.is_some_and(|key| is_at(sequence.saturating_sub(1), &key));
                match self.keys.get(sequence) {
                    Some(known) if known == public_key => return Ok(true),
                    Some(_) => "this agent has another key at that sequence",
                    None if *sequence == 1 && self.keys.is_empty() => return Ok(true),
                    None if follows => return Ok(false),
                    None => "previousKey must be this agent's key at the sequence before; post that one's record first",
                }
            }
            Claim::Rotation { previous_sequence, previous_key, new_sequence, new_key, .. } => {
                if previous_sequence.checked_add(1) != Some(*new_sequence) {
                    "a rotation must raise the sequence by one"
                } else if !is_at(*previous_sequence, previous_key) {
                    "this node has no record of previousKey at previousSequence; post that first"
                } else if self.keys.get(new_sequence).is_some_and(|known| known != new_key) {
                    "that key has been rotated to another already"
                } else {
                    return Ok(true);
                }
            }
            Claim::Attestation { confidence, .. } if (0.0..=1.0).contains(confidence) => return Ok(true),
            Claim::Attestation { .. } => "confidence must be from 0 to 1",
            Claim::Revocation { revoked_sequence, revoked_key, .. } if is_at(*revoked_sequence, revoked_key) => {
                return Ok(true);
            }
            Claim::Revocation { .. } => "revokedKey is not this agent's key at revokedSequence",
        };
        Err(Error::invalid(refusal))
    }

    /// So that posting an old record again does not replace a newer one.
    pub fn has_as_new_as(&self, claim: &Claim) -> bool {
        let published = |claim: &Claim| claim.span().map(|(published, _)| published);
        self.claims.iter().any(|(other, _)| {
            (other.name(), other.signer()) == (claim.name(), claim.signer()) && published(other) >= published(claim)
        })
    }

    pub fn count_by_others(&self) -> usize {
        self.claims.iter().filter(|(claim, _)| claim.signer().is_some_and(|key| !self.has(key))).count()
    }

    /// Without a key record that waits for its rotation, or whose key is revoked.
    pub fn confirmed(&self, now: Timestamp) -> impl Iterator<Item = &Value> {
        let stands = move |claim: &Claim| match claim {
            Claim::Key { .. } => self.judge(claim, now) == Ok(true),
            Claim::Rotation { new_sequence, new_key, .. } => self.keys.get(new_sequence) == Some(new_key),
            _ => true,
        };
        self.claims.iter().rev().filter(move |(claim, _)| stands(claim)).map(|(_, record)| record)
    }

    fn recovery_key(&self) -> Option<PublicKey> {
        self.claims.iter().find_map(|(claim, _)| match claim {
            Claim::Key { identity: Some(identity), .. } => Some(identity.recovery_key),
            _ => None,
        })
    }

    fn is_revoked(&self, key: &PublicKey) -> bool {
        self.claims
            .iter()
            .any(|(claim, _)| matches!(claim, Claim::Revocation { revoked_key, .. } if revoked_key == key))
    }
}
