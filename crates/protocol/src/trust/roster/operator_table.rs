//! Works out the operators of a mesh, level by level from the founders.
//!
//! Only an operator that is strictly closer to the founders can endorse or revoke another. So each level is settled
//! before the next, and nothing that an operator signs can affect those who decide about it.

use std::{cmp::Reverse, iter, rc::Rc};

use super::{operator::Operator, revoked::RevokedOperator};
use crate::{
    hashing::HashMap,
    order::{sorted, sorted_by_key},
    record::{Hash, OperatorId},
    trust::{Grant, GrantSet, governance::Governance},
};

/// Every operator that has a depth, including those who are revoked or suspended.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct OperatorTable(HashMap<OperatorId, Operator>);

impl OperatorTable {
    /// A revocation in `assume_passed` is treated as if it had enough signatures.
    pub fn new(governance: &Governance, grants: &GrantSet, assume_passed: &[Hash]) -> Self {
        let mut table = Self::default();
        for founder in &governance.terms.founders {
            table.0.insert(founder.id(), Operator::new(founder, 0, None, grants));
        }
        for former in &governance.former_founders {
            let revoked =
                RevokedOperator { kept_lists: vec![former.kept.clone()], threshold: 1, revoked_at: former.removed_at };
            table.0.insert(former.identity.id(), Operator::new(&former.identity, 0, Some(revoked), grants));
        }
        let mut level: Vec<OperatorId> = table.0.keys().copied().collect();
        let mut depth = 0;
        while !level.is_empty() && depth < governance.terms.policy.max_depth {
            depth += 1;
            let issued = std::mem::take(&mut level).into_iter().flat_map(|endorser| grants.issued_by(&endorser));
            for id in issued.filter(|grant| grant.is_endorsement()).filter_map(|grant| grant.subject) {
                if !table.0.contains_key(&id) && table.try_insert(id, depth, governance, grants, assume_passed) {
                    level.push(id);
                }
            }
        }
        table
    }

    /// Applies one new endorsement. Returns false if it could affect other operators, so that the table must be
    /// rebuilt.
    pub fn extend(&mut self, endorsement: &Grant, governance: &Governance, grants: &GrantSet) -> bool {
        let Some(id) = endorsement.subject else { return true };
        let Some(endorser_depth) = self.depth_of(&endorsement.issuer) else { return true };
        if self.depth_of(&id).is_some_and(|depth| depth <= endorser_depth) {
            return true;
        }
        if !grants.issued_by(&id).is_empty() {
            return false;
        }
        let deepest_issuer =
            grants.about(&id).iter().filter_map(|grant| self.depth_of(&grant.issuer)).max().unwrap_or_default();
        for depth in 1..=governance.terms.policy.max_depth.min(deepest_issuer + 1) {
            if self.try_insert(id, depth, governance, grants, &[]) {
                break;
            }
        }
        true
    }

    pub fn get(&self, id: &OperatorId) -> Option<&Operator> {
        self.0.get(id)
    }

    pub fn get_mut(&mut self, id: &OperatorId) -> Option<&mut Operator> {
        self.0.get_mut(id)
    }

    pub fn iter(&self) -> impl Iterator<Item = (OperatorId, &Operator)> {
        self.0.iter().map(|(id, operator)| (*id, operator))
    }

    pub fn depth_of(&self, id: &OperatorId) -> Option<u32> {
        self.get(id).map(|operator| operator.depth)
    }

    /// Returns the valid grants of one kind about an operator, from issuers that are closer to the founders than
    /// `depth`. They are sorted by issuer, and each issuer's latest comes first.
    pub fn valid_grants_about(
        &self,
        id: &OperatorId,
        depth: u32,
        grants: &GrantSet,
        is_kind: fn(&Grant) -> bool,
    ) -> Vec<Rc<Grant>> {
        let is_valid = |grant: &Grant| {
            self.get(&grant.issuer).is_some_and(|issuer| issuer.depth < depth && issuer.is_valid_grant(grant))
        };
        let valid = grants.about(id).iter().filter(|grant| is_kind(grant) && is_valid(grant)).cloned();
        sorted_by_key(valid, |grant| (grant.issuer, Reverse(grant.published), grant.hash()))
    }

    /// Inserts the operator at this depth, if enough of those who are closer have endorsed it. Returns whether they
    /// have.
    fn try_insert(
        &mut self,
        id: OperatorId,
        depth: u32,
        governance: &Governance,
        grants: &GrantSet,
        assume_passed: &[Hash],
    ) -> bool {
        let endorsements = self.valid_grants_about(&id, depth, grants, Grant::is_endorsement);
        let Some(proof) = governance.quorum(&endorsements, |policy| policy.min_endorsements) else { return false };
        let Some(identity) = grants.identity(&id) else { return false };
        let revocations = self.valid_grants_about(&id, depth, grants, Grant::is_revocation);
        let revoked = self.revocation_in_force(&revocations, governance, grants, assume_passed);

        let mut operator = Operator::new(&identity, depth, revoked, grants);
        operator.voter = self.inherited_voter(&endorsements).unwrap_or(id);
        operator.proof = proof;
        operator.endorsements = latest_by_each_issuer(endorsements);
        operator.revocations = latest_by_each_issuer(revocations);
        self.0.insert(id, operator);
        true
    }

    /// Returns the voter whose vote an operator with these endorsements shares, or `None` if it has its own.
    fn inherited_voter(&self, endorsements: &[Rc<Grant>]) -> Option<OperatorId> {
        if endorsements.iter().any(|grant| self.depth_of(&grant.issuer) == Some(0)) {
            return None;
        }
        let first = endorsements.iter().min_by_key(|grant| (grant.published, grant.hash()))?;
        Some(self.get(&first.issuer)?.voter)
    }

    /// Decides whether the valid revocations of one operator are enough, and if so what stays valid of it.
    fn revocation_in_force(
        &self,
        revocations: &[Rc<Grant>],
        governance: &Governance,
        grants: &GrantSet,
        assume_passed: &[Hash],
    ) -> Option<RevokedOperator> {
        let latest = latest_by_each_issuer(revocations.to_vec());
        let kept_by = |revocation: &Rc<Grant>| grants.kept(revocation.kept_pages());
        let Some(quorum) = governance.quorum(revocations, |policy| policy.revocation_threshold) else {
            // A preview assumes that those who have yet to sign will sign the same.
            let assumed = latest.iter().find(|revocation| assume_passed.contains(&revocation.hash()))?;
            let threshold = governance.terms.policy.revocation_threshold as usize;
            let kept_lists = latest.iter().chain(iter::repeat(assumed)).take(threshold).map(kept_by).collect();
            return Some(RevokedOperator { kept_lists, threshold, revoked_at: assumed.published });
        };
        let threshold = quorum.len();
        let by_revoker = revocations.chunk_by(|a, b| a.issuer == b.issuer);
        let first_signed_at = sorted(by_revoker.filter_map(|signed| Some(signed.last()?.published)), Ord::cmp);
        let in_force = latest.iter().filter(|revocation| !self.is_overruled(revocation, &latest, threshold));
        Some(RevokedOperator {
            kept_lists: in_force.map(kept_by).collect(),
            threshold,
            revoked_at: first_signed_at.get(threshold - 1).copied().unwrap_or_default(),
        })
    }

    /// Whether enough revokers, each at least as close to the founders as this one, have replaced its list of what
    /// stays. Without this rule, a revoker who has left would keep entries hidden for good.
    fn is_overruled(&self, revocation: &Grant, latest: &[Rc<Grant>], threshold: usize) -> bool {
        let overrules = |other: &&Rc<Grant>| {
            other.replaces(revocation) && self.depth_of(&other.issuer) <= self.depth_of(&revocation.issuer)
        };
        latest.iter().filter(overrules).count() >= threshold
    }
}

/// Reduces the result of [`OperatorTable::valid_grants_about`] to one grant for each issuer.
pub(super) fn latest_by_each_issuer(mut grants: Vec<Rc<Grant>>) -> Vec<Rc<Grant>> {
    grants.dedup_by_key(|grant| grant.issuer);
    grants
}
