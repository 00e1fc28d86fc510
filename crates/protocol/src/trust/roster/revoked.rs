//! What stays valid of an operator or an agent that has been revoked.
//!
//! A revocation is permanent, but what it hides can be brought back. A later revocation of the same target names, by
//! hash, the earlier ones whose choice of what stays it replaces.

use std::rc::Rc;

use crate::{
    order::sorted_by_key,
    ports::Timestamp,
    record::{Hash, PublicKey},
    trust::{Grant, GrantSet, grant_set::KeptGrants},
};

/// The revocation of an operator.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct RevokedOperator {
    /// The grants that each revoker keeps valid.
    pub kept_lists: Vec<KeptGrants>,
    /// How many revokers it took to revoke the operator.
    pub threshold: usize,
    /// When the operator was revoked, by its revokers' clocks.
    pub revoked_at: Timestamp,
}

impl RevokedOperator {
    /// Whether one of the operator's grants stays valid. It takes as many revokers to void it as it took to revoke.
    pub fn keeps(&self, grant: &Hash) -> bool {
        self.kept_lists.iter().filter(|kept| !kept.contains(grant)).count() < self.threshold
    }
}

/// An agent that its own operator has revoked.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct RevokedAgent {
    pub key: PublicKey,
    /// Whether its entries and votes still count.
    pub keep: bool,
    /// When it was first revoked, by its operator's clock.
    pub revoked_at: Timestamp,
    /// For a server, the introductions that stay valid, as listed by each revocation that no other has replaced.
    kept_lists: Vec<KeptGrants>,
}

impl RevokedAgent {
    /// Returns the agents that these valid grants of one operator revoke, in order of key.
    pub fn all_in<'a>(grants: impl Iterator<Item = &'a Rc<Grant>>, grant_set: &GrantSet) -> Vec<Self> {
        let revocations = grants.filter_map(|grant| Some((grant.revoked_agent()?, &**grant)));
        let revocations = sorted_by_key(revocations, |(agent, grant)| (*agent, grant.published, grant.hash()));
        revocations
            .chunk_by(|(a, _), (b, _)| a == b)
            .filter_map(|of_one_agent| Self::new(of_one_agent, grant_set))
            .collect()
    }

    /// Takes the revocations of one agent, the earliest first.
    fn new(revocations: &[(PublicKey, &Grant)], grant_set: &GrantSet) -> Option<Self> {
        let (key, first) = revocations.first()?;
        let mut revoked = Self { key: *key, keep: true, revoked_at: first.published, kept_lists: Vec::new() };
        for (_, grant) in revocations {
            if !revocations.iter().any(|(_, other)| other.replaces(grant)) {
                revoked.keep &= grant.as_revocation()?.keep;
                revoked.kept_lists.push(grant_set.kept(grant.kept_pages()));
            }
        }
        Some(revoked)
    }

    pub fn keeps(&self, introduction: &Hash) -> bool {
        self.kept_lists.iter().all(|kept| kept.contains(introduction))
    }
}
