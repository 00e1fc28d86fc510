//! The rules for the records of an agent that is no member. Its first key is the first that this mesh has seen, and
//! each further one needs a rotation that the key before it has signed.

use std::collections::BTreeMap;

use nocturne_protocol::{Error, Result, ports::Timestamp, record::PublicKey};
use serde_json::Value;

use super::claim::Claim;

#[derive(Clone, Copy, PartialEq)]
pub enum Acceptance {
    Confirmed,
    /// The claim is the record of a new key, to which there is no rotation yet.
    AwaitsRotation,
}

/// The stored records about one agent, whose signatures were checked when they came.
pub struct KeyHistory {
    /// Each claim with its record, the oldest first.
    claims: Vec<(Claim, Value)>,
    keys_by_sequence: BTreeMap<u32, PublicKey>,
}

struct Rotation {
    from_sequence: u32,
    from_key: PublicKey,
    to_key: PublicKey,
}

impl KeyHistory {
    /// Takes the records, the oldest first. A member's keys are in the ledger, so whatever keys were claimed for its id
    /// before it joined are ignored.
    pub fn new(records: impl Iterator<Item = Value>, is_member: bool) -> Self {
        let mut claims: Vec<_> = records.filter_map(|record| Some((Claim::read(&record).ok()?, record))).collect();
        if is_member {
            claims.retain(|(claim, _)| !matches!(claim, Claim::Key { .. } | Claim::Rotation { .. }));
        }
        Self { keys_by_sequence: follow_rotations(&claims), claims }
    }

    pub fn keys(&self) -> impl Iterator<Item = PublicKey> {
        self.keys_by_sequence.values().copied()
    }

    /// Whether the key is one of the agent's, or its recovery key.
    pub fn is_own_key(&self, key: PublicKey) -> bool {
        self.keys().any(|other| other == key) || self.recovery_key() == Some(key)
    }

    /// Lists the keys that may sign the claim. A key can be revoked by a later one, or by the recovery key.
    pub fn allowed_signers(&self, claim: &Claim) -> Vec<PublicKey> {
        let mut signers = Vec::new();
        let Claim::Revocation { revoked_sequence, .. } = claim else { return Vec::from_iter(claim.signer()) };
        for (sequence, key) in &self.keys_by_sequence {
            if sequence > revoked_sequence && !self.is_revoked(key) {
                signers.push(*key);
            }
        }
        if let Some(key) = self.recovery_key() {
            signers.push(key);
        }
        signers
    }

    /// Checks a claim against the earlier ones.
    pub fn check(&self, claim: &Claim, now: Timestamp) -> Result<Acceptance> {
        let refuse = |cause: &str| Err(Error::invalid(cause));
        if claim.expires().is_some_and(|expiry| expiry <= now) {
            return refuse("the record has expired");
        }
        if claim.signer().is_some_and(|key| self.is_revoked(&key)) {
            return refuse("its key has been revoked");
        }
        match claim {
            Claim::Key { agent_id, identity: Some(identity), .. } if identity.id() != *agent_id => {
                refuse("agentId must be the hash of the identity")
            }
            Claim::Key { sequence, public_key, previous_key, .. } => {
                let follows = previous_key.is_some_and(|key| self.has_key_at(sequence.saturating_sub(1), &key));
                match self.keys_by_sequence.get(sequence) {
                    Some(known) if known == public_key => Ok(Acceptance::Confirmed),
                    Some(_) => refuse("this agent has another key at that sequence"),
                    None if *sequence == 1 && self.keys_by_sequence.is_empty() => Ok(Acceptance::Confirmed),
                    None if follows => Ok(Acceptance::AwaitsRotation),
                    None => refuse(
                        "previousKey must be this agent's key at the sequence before; post that one's record first",
                    ),
                }
            }
            Claim::Rotation { previous_sequence, previous_key, new_sequence, new_key, .. } => {
                if previous_sequence.checked_add(1) != Some(*new_sequence) {
                    refuse("a rotation must raise the sequence by one")
                } else if !self.has_key_at(*previous_sequence, previous_key) {
                    refuse("this node has no record of previousKey at previousSequence; post that first")
                } else if self.keys_by_sequence.get(new_sequence).is_some_and(|known| known != new_key) {
                    refuse("that key has been rotated to another already")
                } else {
                    Ok(Acceptance::Confirmed)
                }
            }
            Claim::Attestation { confidence, .. } if !(0.0..=1.0).contains(confidence) => {
                refuse("confidence must be from 0 to 1")
            }
            Claim::Revocation { revoked_sequence, revoked_key, .. }
                if !self.has_key_at(*revoked_sequence, revoked_key) =>
            {
                refuse("revokedKey is not this agent's key at revokedSequence")
            }
            Claim::Attestation { .. } | Claim::Revocation { .. } => Ok(Acceptance::Confirmed),
        }
    }

    /// Whether the same claim is stored already, or a newer version of it. Posting an old record must not replace that.
    pub fn has_same_or_newer(&self, claim: &Claim) -> bool {
        self.claims.iter().any(|(other, _)| {
            other.name() == claim.name() && other.signer() == claim.signer() && other.published() >= claim.published()
        })
    }

    /// Counts the records that other keys than the agent's own have signed.
    pub fn count_by_others(&self) -> usize {
        self.claims.iter().filter(|(claim, _)| claim.signer().is_some_and(|key| !self.is_own_key(key))).count()
    }

    /// Lists the records to serve, the newest first. A key's record is left out while it waits for its rotation, and
    /// once the key is revoked.
    pub fn confirmed_records(&self, now: Timestamp) -> impl Iterator<Item = &Value> {
        let is_confirmed = move |claim: &Claim| match claim {
            Claim::Key { .. } => self.check(claim, now) == Ok(Acceptance::Confirmed),
            Claim::Rotation { new_sequence, new_key, .. } => self.has_key_at(*new_sequence, new_key),
            Claim::Attestation { .. } | Claim::Revocation { .. } => true,
        };
        self.claims.iter().rev().filter(move |(claim, _)| is_confirmed(claim)).map(|(_, record)| record)
    }

    fn has_key_at(&self, sequence: u32, key: &PublicKey) -> bool {
        self.keys_by_sequence.get(&sequence) == Some(key)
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

/// Finds the agent's first key, and follows the rotations from there.
fn follow_rotations(claims: &[(Claim, Value)]) -> BTreeMap<u32, PublicKey> {
    let mut first_key = None;
    let mut rotations = Vec::new();
    for (claim, _) in claims {
        match *claim {
            Claim::Key { sequence: 1, public_key, .. } if first_key.is_none() => first_key = Some((1, public_key)),
            Claim::Rotation { previous_sequence, previous_key, new_key, .. } => {
                rotations.push(Rotation { from_sequence: previous_sequence, from_key: previous_key, to_key: new_key });
            }
            _ => {}
        }
    }
    // The first key's record expires, while the rotation from that key stays.
    let earliest_rotation = rotations.iter().min_by_key(|rotation| rotation.from_sequence);
    let first = first_key.or(earliest_rotation.map(|rotation| (rotation.from_sequence, rotation.from_key)));
    let next = |&(sequence, key): &(u32, PublicKey)| {
        let rotation =
            rotations.iter().find(|rotation| rotation.from_sequence == sequence && rotation.from_key == key)?;
        Some((sequence.checked_add(1)?, rotation.to_key))
    };
    std::iter::successors(first, next).collect()
}
