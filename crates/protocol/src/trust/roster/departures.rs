//! What stays valid of an operator or an agent that has been revoked.
//!
//! A revocation is for good, but what it hides can be brought back: a later revocation of the same target names, by
//! hash, the earlier ones whose choice it replaces.

use std::rc::Rc;

use crate::{
    order::sorted_by_key,
    ports::Timestamp,
    record::{Hash, PublicKey},
    trust::{Acts, Grant, acts::Kept},
};

/// What is left of a revoked operator's acts. It takes as many revokers to void one as it took to revoke.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Remains {
    pub lists: Vec<Kept>,
    pub needed: usize,
    /// When the operator was revoked, by its revokers' clocks.
    pub since: Timestamp,
}

impl Remains {
    pub fn keeps(&self, act: &Hash) -> bool {
        self.lists.iter().filter(|kept| !kept.has(act)).count() < self.needed
    }
}

/// An agent that its own operator has revoked.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct RetiredAgent {
    pub key: PublicKey,
    /// Whether its entries and votes still count.
    pub keep: bool,
    /// When it was first revoked, by its operator's clock.
    pub since: Timestamp,
    /// For a server, the introductions that stay valid, as listed by each revocation that no other has replaced.
    lists: Vec<Kept>,
}

impl RetiredAgent {
    /// Returns the agents that these valid grants of one operator revoke, in order of key.
    pub fn all_in<'a>(grants: impl Iterator<Item = &'a Rc<Grant>>, acts: &Acts) -> Vec<Self> {
        let revocations = grants.filter_map(|grant| Some((grant.as_revocation()?.agent?, &**grant)));
        let revocations = sorted_by_key(revocations, |(agent, grant)| (*agent, grant.published, grant.hash()));
        revocations.chunk_by(|a, b| a.0 == b.0).filter_map(|of_one_agent| Self::new(of_one_agent, acts)).collect()
    }

    /// Takes the revocations of one agent, the earliest first.
    fn new(revocations: &[(PublicKey, &Grant)], acts: &Acts) -> Option<Self> {
        let (key, first) = revocations.first()?;
        let mut retired = Self { key: *key, keep: true, since: first.published, lists: Vec::new() };
        for (_, grant) in revocations {
            if !revocations.iter().any(|(_, other)| other.replaces(grant)) {
                retired.keep &= grant.as_revocation()?.keep;
                retired.lists.push(acts.kept(grant.pages()));
            }
        }
        Some(retired)
    }

    pub fn keeps(&self, introduction: &Hash) -> bool {
        self.lists.iter().all(|kept| kept.has(introduction))
    }
}
