//! An operator's key over time.
//!
//! The chain starts at the latest recovery, or else at the identity document, and each rotation must be signed by the key
//! before it. Two rotations from one key are a fork, which suspends the operator until it is recovered. No time counts: an
//! earlier key's act is valid only if the latest change lists it.

use std::{cmp::Reverse, rc::Rc};

use super::{Acts, Binding, Grant, IdentityDocument, KeyChange, acts::Kept};
use crate::{
    order::sorted_by_key,
    record::{Hash, OperatorId, PublicKey},
};

#[derive(Clone, Debug, PartialEq)]
pub struct KeyHistory {
    /// The last before the fork, if there is one.
    key: PublicKey,
    /// The first key's is 1.
    pub sequence: u32,
    pub(super) recovery: Option<Rc<Grant>>,
    /// The list of the latest change, or of each side of a fork.
    kept: Vec<Kept>,
}

impl KeyHistory {
    pub fn of(identity: &IdentityDocument, acts: &Acts) -> Self {
        Self::counting(identity, acts, &|_| true)
    }

    /// As if there were no other changes than those that `counts` picks.
    pub fn counting(identity: &IdentityDocument, acts: &Acts, counts: &dyn Fn(&Grant) -> bool) -> Self {
        let changes = acts.key_changes(&identity.id()).iter().filter(|grant| counts(grant));
        let changes = changes.filter_map(|grant| Some((grant, grant.as_key_change()?)));
        let changes = sorted_by_key(changes, |(grant, change)| (change.new_sequence, Reverse(grant.hash())));
        let recovery =
            changes.iter().rfind(|(grant, change)| change.is_recovery() && grant.signer() == identity.recovery_key);

        let mut latest: Vec<&KeyChange> = recovery.iter().map(|(_, change)| *change).collect();
        let (mut key, mut sequence) =
            recovery.map_or((identity.public_key, 1), |(_, it)| (it.new_key, it.new_sequence));
        for rivals in changes.chunk_by(|a, b| a.1.new_sequence == b.1.new_sequence) {
            let follows = |(grant, change): &&(&Rc<Grant>, &KeyChange)| {
                !change.is_recovery() && grant.signer() == key && sequence.checked_add(1) == Some(change.new_sequence)
            };
            let next: Vec<&KeyChange> = rivals.iter().filter(follows).map(|(_, change)| *change).collect();
            if let [only] = next[..] {
                (key, sequence) = (only.new_key, only.new_sequence);
            }
            if !next.is_empty() {
                latest = next;
            }
        }
        let kept = latest.iter().map(|change| acts.kept(&change.keeps)).collect();
        Self { key, sequence, recovery: recovery.map(|(grant, _)| Rc::clone(grant)), kept }
    }

    /// Returns the operator's acts that no recovery has voided: those that the latest recovery kept, and all that its key
    /// or a successor of that key has signed. Rotations void nothing here, since a thief may have made them.
    pub fn acts_since_recovery<'a>(identity: &IdentityDocument, acts: &'a Acts) -> Vec<&'a Rc<Grant>> {
        let is_recovery = |grant: &Grant| grant.as_key_change().is_some_and(KeyChange::is_recovery);
        let recovered = Self::counting(identity, acts, &is_recovery);
        let rotations = acts.key_changes(&identity.id()).iter().filter(|grant| !is_recovery(grant));
        let rotations = rotations.filter_map(|grant| Some((grant.signer(), grant.as_key_change()?)));
        let mut keys = vec![recovered.key];
        for (signer, rotation) in sorted_by_key(rotations, |(_, rotation)| rotation.new_sequence) {
            if keys.contains(&signer) {
                keys.push(rotation.new_key);
            }
        }
        let survives = |act: &&Rc<Grant>| keys.contains(&act.signer()) || recovered.keeps(&act.hash());
        acts.by(&identity.id()).iter().filter(|act| act.is_act()).filter(survives).collect()
    }

    /// `None` after a fork.
    pub fn current(&self) -> Option<PublicKey> {
        (self.kept.len() < 2).then_some(self.key)
    }

    pub fn binding(&self, operator: OperatorId) -> Binding {
        Binding { agent_id: operator, public_key: self.key, sequence: Some(self.sequence) }
    }

    /// Whether the operator stands by an act that one of its keys has signed.
    pub fn covers(&self, signer: PublicKey, act: &Hash) -> bool {
        self.current() == Some(signer) || self.keeps(act)
    }

    pub fn keeps(&self, act: &Hash) -> bool {
        !self.kept.is_empty() && self.kept.iter().all(|kept| kept.has(act))
    }
}
