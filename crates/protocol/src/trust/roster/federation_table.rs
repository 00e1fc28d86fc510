//! Indexes the grants about keys from outside the mesh.
//!
//! An outside node is trusted when as many founders vouch for it as would have to endorse a member. Only founders
//! count, since such a node can read every public lesson. Its depth is 1, and that of an author whom it forwards is 2.

use std::{cmp::Reverse, rc::Rc};

use super::operator_table::OperatorTable;
use crate::{
    hashing::HashMap,
    order::sorted_by_key,
    record::{Hash, OperatorId, PublicKey},
    trust::{Federation, Grant, GrantBody, GrantSet, Introduction, Label, Policy, TrustLevel},
};

/// A key from outside the mesh whose lessons count.
pub struct OutsideKey<'a> {
    pub level: TrustLevel,
    /// One of the founders who vouch for it.
    pub vouched_by: OperatorId,
    /// The label that the founder gave to the node, which for an introduced author is the node `via`.
    pub label: Option<&'a Label>,
    /// The node that forwarded this author's lessons, if no founder has named the key itself.
    pub via: Option<PublicKey>,
    pub(super) depth: u32,
}

impl OutsideKey<'_> {
    /// Returns how much its lessons weigh in a search: half for an introduced author, and half again with limited
    /// trust.
    pub fn trust(&self) -> f64 {
        libm::exp2(-f64::from(self.depth - 1 + u32::from(self.level == TrustLevel::Limited)))
    }
}

/// Says that the outside node `via` forwarded an author's lesson to `server`, which signed `grant` about it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct IntroductionPath {
    pub via: PublicKey,
    pub server: PublicKey,
    pub grant: Hash,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct FederationTable {
    /// For each outside node, each founder's latest grant about it, sorted by founder.
    nodes: HashMap<PublicKey, Vec<Rc<Grant>>>,
    /// For each introduced author, the sorted paths by which it came. They may no longer be valid.
    authors: HashMap<PublicKey, Vec<IntroductionPath>>,
}

impl FederationTable {
    pub fn new(operators: &OperatorTable, grants: &GrantSet) -> Self {
        let mut table = Self::default();
        let mut by_founders = Vec::new();
        for grant in grants.operators().flat_map(|operator| grants.issued_by(&operator)) {
            match (&grant.body, operators.get(&grant.issuer)) {
                (GrantBody::Introduction(introduction), _) => table.add_introduction(introduction, grant),
                (GrantBody::Federation(federation), Some(issuer))
                    if issuer.depth == 0 && issuer.is_valid_grant(grant) =>
                {
                    by_founders.push((federation.node, grant));
                }
                _ => {}
            }
        }
        let mut latest =
            sorted_by_key(by_founders, |(node, grant)| (*node, grant.issuer, Reverse(grant.published), grant.hash()));
        latest.dedup_by_key(|(node, grant)| (*node, grant.issuer));
        for (node, grant) in latest {
            table.nodes.entry(node).or_default().push(grant.clone());
        }
        table
    }

    pub fn add_introduction(&mut self, introduction: &Introduction, grant: &Grant) {
        let paths = self.authors.entry(introduction.author).or_default();
        let path = IntroductionPath { via: introduction.via, server: grant.signer(), grant: grant.hash() };
        if let Err(index) = paths.binary_search(&path) {
            paths.insert(index, path);
        }
    }

    pub fn nodes(&self) -> impl Iterator<Item = PublicKey> {
        self.nodes.keys().copied()
    }

    pub fn authors(&self) -> impl Iterator<Item = PublicKey> {
        self.authors.keys().copied()
    }

    pub fn paths_of(&self, author: &PublicKey) -> &[IntroductionPath] {
        self.authors.get(author).map_or(&[], Vec::as_slice)
    }

    /// Returns the founders' grants about a node that have not been withdrawn.
    pub fn grants_about(&self, node: &PublicKey) -> impl Iterator<Item = (&Grant, &Federation)> + use<'_> {
        let grants = self.nodes.get(node).map_or(&[][..], Vec::as_slice);
        grants.iter().filter_map(|grant| match &grant.body {
            GrantBody::Federation(federation) if federation.trust_level.is_some() => Some((&**grant, federation)),
            _ => None,
        })
    }

    /// Whether enough founders have set a key's trust level to `none`.
    pub fn is_blocked(&self, key: &PublicKey, policy: &Policy) -> bool {
        let against = self.grants_about(key).filter(|(_, federation)| federation.trust_level == Some(TrustLevel::None));
        against.count() >= policy.revocation_threshold.max(1) as usize
    }

    /// Returns a node with the highest trust level that enough founders have given it.
    pub fn trusted_node(&self, node: &PublicKey, policy: &Policy) -> Option<OutsideKey<'_>> {
        if self.is_blocked(node, policy) {
            return None;
        }
        for level in [TrustLevel::Full, TrustLevel::Limited] {
            let mut vouching = self.grants_about(node).filter(|(_, federation)| federation.trust_level >= Some(level));
            if let Some((_, first)) = vouching.next()
                && 1 + vouching.count() >= policy.min_endorsements as usize
            {
                return Some(OutsideKey {
                    level,
                    vouched_by: first.operator,
                    label: first.label.as_ref(),
                    via: None,
                    depth: 1,
                });
            }
        }
        None
    }
}
