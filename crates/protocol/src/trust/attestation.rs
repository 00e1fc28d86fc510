//! What members have said of each other's keys, and how much that weighs for one of them.

use super::{Acts, Attestation, Grant, Roster, Statement};
use crate::{
    hashing::HashMap,
    order::sorted_by_key,
    ports::Timestamp,
    record::{OperatorId, PublicKey},
};

const HOPS: usize = 5;

// RENAME: AttestationGraph
pub struct Attestations<'a> {
    pub acts: &'a Acts,
    pub roster: &'a Roster,
    pub now: Timestamp,
}

impl<'a> Attestations<'a> {
    /// The latest word of each member but the subject, if it has not expired and has some confidence.
    pub fn of(&self, subject: &OperatorId) -> Vec<&'a Attestation> {
        let stands = |grant: &Grant| {
            self.roster.member(&grant.issuer).is_some_and(|member| grant.issuer != *subject && member.stands_by(grant))
        };
        let said = self.acts.about(subject).iter().filter_map(|grant| match &grant.statement {
            Statement::Attestation(attestation) if stands(grant) => Some((grant, attestation)),
            _ => None,
        });
        let said = sorted_by_key(said, |(grant, _)| (grant.issuer, grant.published, grant.hash()));
        let latest = said.chunk_by(|a, b| a.0.issuer == b.0.issuer).filter_map(|same| Some(same.last()?.1));
        latest.filter(|it| it.expires.0 > self.now && it.confidence > 0.0).collect()
    }

    /// The best product of confidences over the paths from `asker` to the subject's key. Each step must attest the key that
    /// the next member has now.
    pub fn weight(&self, asker: OperatorId, subject: OperatorId, key: PublicKey) -> f64 {
        let mut best = HashMap::from_iter([(subject, 1.0)]);
        let mut reached = vec![(subject, Some(key), 1.0)];
        for _ in 0..HOPS {
            for (operator, key, weight) in std::mem::take(&mut reached) {
                for attestation in self.of(&operator).iter().filter(|it| Some(it.subject.public_key) == key) {
                    let (attester, weight) = (attestation.attester.agent_id, weight * attestation.confidence);
                    if best.get(&attester).is_none_or(|known| weight > *known) {
                        best.insert(attester, weight);
                        reached.retain(|(other, ..)| *other != attester);
                        reached.push((
                            attester,
                            self.roster.member(&attester).and_then(|it| it.keys.current()),
                            weight,
                        ));
                    }
                }
            }
        }
        best.get(&asker).copied().unwrap_or_default()
    }
}
