//! Works out an operator's current key from its key changes.
//!
//! The chain starts at the latest recovery, or else at the identity document, and each rotation must be signed by the
//! key before it. Two rotations from one key are a fork, which suspends the operator until it uses its recovery key. A
//! grant that an earlier key signed is valid only if the latest change keeps it, whatever its date.

use std::{cmp::Reverse, rc::Rc};

use super::{Grant, GrantSet, IdentityDocument, KeyBinding, KeyChange, grant_set::KeptGrants};
use crate::{
    order::sorted_by_key,
    record::{Hash, OperatorId, PublicKey},
};

#[derive(Clone, Debug, PartialEq)]
pub struct KeyHistory {
    /// The current key, or after a fork the last key before it.
    key: PublicKey,
    /// The number of `key` in the chain. The first key is number 1.
    pub sequence: u32,
    /// The latest recovery.
    pub(super) recovery: Option<Rc<Grant>>,
    /// What the latest change keeps. There is no list if the key never changed, and one for each side of a fork.
    kept: Vec<KeptGrants>,
}

impl KeyHistory {
    pub fn of(identity: &IdentityDocument, grants: &GrantSet) -> Self {
        Self::from_changes_where(identity, grants, &|_| true)
    }

    /// Works out the history from only those key changes that `include` accepts.
    pub fn from_changes_where(
        identity: &IdentityDocument,
        grants: &GrantSet,
        include: &dyn Fn(&Grant) -> bool,
    ) -> Self {
        let changes = grants.key_changes(&identity.id()).iter().filter(|grant| include(grant));
        let changes = changes.filter_map(|grant| Some((grant, grant.as_key_change()?)));
        let changes = sorted_by_key(changes, |(grant, change)| (change.new_sequence, Reverse(grant.hash())));

        let mut history = Self { key: identity.public_key, sequence: 1, recovery: None, kept: Vec::new() };
        let mut latest: Vec<&KeyChange> = Vec::new();
        let recovery =
            changes.iter().rfind(|(grant, change)| change.is_recovery() && grant.signer() == identity.recovery_key);
        if let Some(&(grant, change)) = recovery {
            history.advance(change);
            history.recovery = Some(grant.clone());
            latest.push(change);
        }
        for same_sequence in changes.chunk_by(|(_, a), (_, b)| a.new_sequence == b.new_sequence) {
            let rotations = same_sequence.iter().filter(|(grant, change)| history.is_next_rotation(grant, change));
            let rotations: Vec<&KeyChange> = rotations.map(|(_, change)| *change).collect();
            if let [only] = rotations[..] {
                history.advance(only);
            }
            if !rotations.is_empty() {
                latest = rotations;
            }
        }
        history.kept = latest.iter().map(|change| grants.kept(&change.keeps)).collect();
        history
    }

    fn is_next_rotation(&self, grant: &Grant, change: &KeyChange) -> bool {
        !change.is_recovery() && grant.signer() == self.key && self.sequence.checked_add(1) == Some(change.new_sequence)
    }

    fn advance(&mut self, change: &KeyChange) {
        self.key = change.new_key;
        self.sequence = change.new_sequence;
    }

    /// Returns the operator's grants that no recovery has voided: those that the latest recovery kept, and all that its
    /// key or a successor of that key has signed. Rotations void nothing here, since a thief may have made them.
    pub fn decisions_since_recovery<'a>(identity: &IdentityDocument, grants: &'a GrantSet) -> Vec<&'a Rc<Grant>> {
        let is_recovery = |grant: &Grant| grant.as_key_change().is_some_and(KeyChange::is_recovery);
        let recovered = Self::from_changes_where(identity, grants, &is_recovery);
        let rotations = grants.key_changes(&identity.id()).iter().filter(|grant| !is_recovery(grant));
        let rotations = rotations.filter_map(|grant| Some((grant.signer(), grant.as_key_change()?)));
        let mut keys = vec![recovered.key];
        for (signer, rotation) in sorted_by_key(rotations, |(_, rotation)| rotation.new_sequence) {
            if keys.contains(&signer) {
                keys.push(rotation.new_key);
            }
        }
        let survives = |grant: &&Rc<Grant>| keys.contains(&grant.signer()) || recovered.keeps(&grant.hash());
        grants.issued_by(&identity.id()).iter().filter(|grant| grant.is_operator_decision()).filter(survives).collect()
    }

    /// Returns the current key, or `None` after a fork.
    pub fn current(&self) -> Option<PublicKey> {
        let is_forked = self.kept.len() > 1;
        if is_forked { None } else { Some(self.key) }
    }

    pub fn binding(&self, operator: OperatorId) -> KeyBinding {
        KeyBinding { agent_id: operator, public_key: self.key, sequence: Some(self.sequence) }
    }

    /// Whether a record that `signer` signed for this operator is valid: `signer` is the current key, or the record was
    /// kept.
    pub fn is_valid_signature(&self, signer: PublicKey, grant: &Hash) -> bool {
        self.current() == Some(signer) || self.keeps(grant)
    }

    /// Whether the latest change keeps a grant. After a fork, both sides must keep it.
    pub fn keeps(&self, grant: &Hash) -> bool {
        !self.kept.is_empty() && self.kept.iter().all(|kept| kept.contains(grant))
    }
}
