//! An attestation is one member's statement that a key belongs to another. This module finds those that are in force,
//! and weighs the paths that they form.

use super::{Attestation, Grant, GrantBody, GrantSet, Roster};
use crate::{
    hashing::HashMap,
    order::sorted_by_key,
    ports::Timestamp,
    record::{OperatorId, PublicKey},
};

const MAX_HOPS: usize = 5;

pub struct AttestationGraph<'a> {
    pub grants: &'a GrantSet,
    pub roster: &'a Roster,
    pub now: Timestamp,
}

impl<'a> AttestationGraph<'a> {
    /// Returns each other member's latest attestation of `subject`, unless that has expired or has a confidence of
    /// zero.
    pub fn about(&self, subject: &OperatorId) -> Vec<&'a Attestation> {
        let is_valid = |grant: &Grant| {
            self.roster
                .active_operator(&grant.issuer)
                .is_some_and(|member| grant.issuer != *subject && member.is_valid_grant(grant))
        };
        let valid = self.grants.about(subject).iter().filter_map(|grant| match &grant.body {
            GrantBody::Attestation(attestation) if is_valid(grant) => Some((grant, attestation)),
            _ => None,
        });
        sorted_by_key(valid, |(grant, _)| (grant.issuer, grant.published, grant.hash()))
            .chunk_by(|(a, _), (b, _)| a.issuer == b.issuer)
            .filter_map(|by_one_member| by_one_member.last().map(|(_, attestation)| *attestation))
            .filter(|attestation| attestation.expires.0 > self.now && attestation.confidence > 0.0)
            .collect()
    }

    /// Returns the highest product of confidences over the paths from `asker` to the subject's `key`. Each earlier step
    /// must attest the current key of the next member.
    pub fn weight(&self, asker: OperatorId, subject: OperatorId, key: PublicKey) -> f64 {
        // The search goes backwards from the subject, one hop in each pass.
        let mut best = HashMap::from_iter([(subject, 1.0)]);
        let mut frontier = vec![(subject, Some(key), 1.0)];
        for _ in 0..MAX_HOPS {
            for (operator, key, weight) in std::mem::take(&mut frontier) {
                for attestation in self.about(&operator) {
                    let attester = attestation.attester.agent_id;
                    let weight = weight * attestation.confidence;
                    let is_better = best.get(&attester).is_none_or(|known| weight > *known);
                    if is_better && Some(attestation.subject.public_key) == key {
                        best.insert(attester, weight);
                        let attester_key =
                            self.roster.active_operator(&attester).and_then(|member| member.keys.current());
                        frontier.retain(|(other, ..)| *other != attester);
                        frontier.push((attester, attester_key, weight));
                    }
                }
            }
        }
        best.get(&asker).copied().unwrap_or_default()
    }
}
