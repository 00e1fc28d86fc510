//! All the grants of one mesh, indexed by hash and by operator.
//!
//! A grant is admitted if its signer has ever been named as a key of its issuer, by the genesis or by an admitted
//! grant. An introduction's signer must have been certified as one of its issuer's servers. More grants can only admit
//! more, so nodes that have seen the same grants store the same set, including those that no longer count.

use std::rc::Rc;

use super::{Genesis, GovernanceTerms, Grant, GrantBody, IdentityDocument, Role};
use crate::{
    hashing::{HashMap, HashSet},
    record::{Hash, MeshId, OperatorId, PublicKey},
};

#[derive(Clone)]
pub struct GrantSet {
    pub mesh: MeshId,
    pub(super) genesis_terms: GovernanceTerms,
    pub(super) amendments: Vec<Rc<Grant>>,
    grants: HashMap<Hash, Rc<Grant>>,
    by_operator: HashMap<OperatorId, OperatorGrants>,
}

#[derive(Clone, Default)]
struct OperatorGrants {
    identity: Option<IdentityDocument>,
    issued: Vec<Rc<Grant>>,
    /// The grants whose subject is this operator.
    received: Vec<Rc<Grant>>,
    /// Those of `issued` that name a new key.
    key_changes: Vec<Rc<Grant>>,
}

/// The grants that a revocation, an amendment or a key change keeps valid.
///
/// It is `None` while a page of the list has not arrived. It then keeps everything, so that a slow page removes nobody.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct KeptGrants(Option<HashSet<Hash>>);

impl KeptGrants {
    pub fn contains(&self, grant: &Hash) -> bool {
        self.0.as_ref().is_none_or(|listed| listed.contains(grant))
    }
}

impl GrantSet {
    pub fn new(mesh: MeshId, genesis: Genesis) -> Self {
        let Genesis { founders, policy, .. } = genesis;
        let row = |founder: &IdentityDocument| {
            (founder.id(), OperatorGrants { identity: Some(*founder), ..OperatorGrants::default() })
        };
        Self {
            mesh,
            by_operator: founders.iter().map(row).collect(),
            genesis_terms: GovernanceTerms {
                number: 0,
                parent: Hash(mesh.0),
                founders,
                policy,
                keeps: Vec::new(),
                revises: Vec::new(),
            },
            amendments: Vec::new(),
            grants: HashMap::default(),
        }
    }

    /// Returns the offered grants that are new and can be admitted, each after those that it depends on.
    pub fn admissible(&self, offered: &[Rc<Grant>]) -> Vec<Rc<Grant>> {
        let mut waiting = offered.to_vec();
        waiting.retain(|grant| self.get(&grant.hash()).is_none() && grant.mesh.is_none_or(|mesh| mesh == self.mesh));
        // One offered grant may name the signer of another, so those that are selected are indexed in a set of their
        // own.
        let mut staged = Self {
            mesh: self.mesh,
            genesis_terms: self.genesis_terms.clone(),
            amendments: Vec::new(),
            grants: HashMap::default(),
            by_operator: HashMap::default(),
        };
        let mut selected = Vec::new();
        loop {
            let waiting_before = waiting.len();
            for grant in std::mem::take(&mut waiting) {
                if !self.knows_signer(&grant) && !staged.knows_signer(&grant) {
                    waiting.push(grant);
                } else if staged.get(&grant.hash()).is_none() {
                    staged.add(grant.clone());
                    selected.push(grant);
                }
            }
            if waiting.len() == waiting_before {
                return selected;
            }
        }
    }

    /// Adds a grant that `admissible` has returned. They must be added in the order returned.
    pub fn add(&mut self, grant: Rc<Grant>) {
        for identity in grant.identities() {
            self.by_operator.entry(identity.id()).or_default().identity = Some(*identity);
        }
        if let Some(subject) = grant.subject {
            self.by_operator.entry(subject).or_default().received.push(grant.clone());
        }
        let issuer = self.by_operator.entry(grant.issuer).or_default();
        issuer.issued.push(grant.clone());
        match grant.body {
            GrantBody::KeyChange(_) => issuer.key_changes.push(grant.clone()),
            GrantBody::Amendment(..) => self.amendments.push(grant.clone()),
            _ => {}
        }
        self.grants.insert(grant.hash(), grant);
    }

    pub fn get(&self, hash: &Hash) -> Option<&Rc<Grant>> {
        self.grants.get(hash)
    }

    /// Returns every operator that a grant names, whether it is a member or not.
    pub fn operators(&self) -> impl Iterator<Item = OperatorId> {
        self.by_operator.keys().copied()
    }

    pub fn identity(&self, operator: &OperatorId) -> Option<IdentityDocument> {
        self.by_operator.get(operator)?.identity
    }

    pub fn issued_by(&self, issuer: &OperatorId) -> &[Rc<Grant>] {
        self.by_operator.get(issuer).map_or(&[], |indexed| &indexed.issued)
    }

    /// Returns the grants that endorse, revoke or attest an operator.
    pub fn about(&self, subject: &OperatorId) -> &[Rc<Grant>] {
        self.by_operator.get(subject).map_or(&[], |indexed| &indexed.received)
    }

    pub fn key_changes(&self, operator: &OperatorId) -> &[Rc<Grant>] {
        self.by_operator.get(operator).map_or(&[], |indexed| &indexed.key_changes)
    }

    fn knows_signer(&self, grant: &Grant) -> bool {
        if !grant.is_introduction() {
            return self.has_named_key(&grant.issuer, grant.signer());
        }
        let mut certificates = self.issued_by(&grant.issuer).iter().filter_map(|other| other.as_certificate());
        certificates.any(|certificate| certificate.agent == grant.signer() && certificate.roles.contains(&Role::Serve))
    }

    /// Whether the key has ever been named as the operator's.
    pub fn has_named_key(&self, operator: &OperatorId, key: PublicKey) -> bool {
        self.is_in_identity(operator, key) || self.change_that_named(operator, key).is_some()
    }

    /// Returns the first key change that named the key. There is none for a key of the identity document.
    pub(super) fn change_that_named(&self, operator: &OperatorId, key: PublicKey) -> Option<&Rc<Grant>> {
        if self.is_in_identity(operator, key) {
            return None;
        }
        self.key_changes(operator)
            .iter()
            .find(|grant| grant.as_key_change().is_some_and(|change| change.new_key == key))
    }

    fn is_in_identity(&self, operator: &OperatorId, key: PublicKey) -> bool {
        self.identity(operator).is_some_and(|identity| key == identity.public_key || key == identity.recovery_key)
    }

    /// Whether the pages list exactly these grants.
    pub fn pages_list_exactly(&self, pages: &[Hash], hashes: &[Hash]) -> bool {
        self.kept(pages) == KeptGrants(Some(hashes.iter().copied().collect()))
    }

    /// Whether the pages list all of these grants, and perhaps more.
    pub fn pages_list_all(&self, pages: &[Hash], hashes: &[Hash]) -> bool {
        let kept = self.kept(pages);
        hashes.iter().all(|grant| kept.contains(grant))
    }

    /// Returns the operators whom a grant would remove: the target of a revocation, or the founders whom an amendment
    /// drops. An amendment that changes anything else, or drops its own signer, names nobody.
    pub fn operators_revoked_by(&self, grant: &Grant) -> Vec<OperatorId> {
        let terms = match &grant.body {
            GrantBody::Revocation(revocation) if revocation.agent.is_none() => return vec![revocation.operator],
            GrantBody::Amendment(_, terms) => terms,
            _ => return Vec::new(),
        };
        let Some(parent) = self.terms_with_hash(terms.parent) else { return Vec::new() };
        let only_removes = terms.founders.iter().all(|founder| parent.founders.contains(founder))
            && terms.founders.iter().any(|founder| founder.id() == grant.issuer)
            && parent.policy.amended(&[], terms.founders.len()).is_ok_and(|policy| policy == terms.policy);
        if !only_removes {
            return Vec::new();
        }
        let removed = parent.founders.iter().filter(|founder| !terms.founders.contains(founder));
        removed.map(IdentityDocument::id).collect()
    }

    fn terms_with_hash(&self, hash: Hash) -> Option<&GovernanceTerms> {
        if hash == self.genesis_terms.parent {
            return Some(&self.genesis_terms);
        }
        self.amendments.iter().find_map(|grant| match &grant.body {
            GrantBody::Amendment(amendment, terms) if amendment.terms_hash() == hash => Some(&**terms),
            _ => None,
        })
    }

    /// Reads a list of kept grants from the pages with these hashes.
    pub(super) fn kept(&self, pages: &[Hash]) -> KeptGrants {
        let mut listed = HashSet::default();
        for page in pages {
            match self.get(page).map(|page| &page.body) {
                Some(GrantBody::KeptGrantsPage(page)) => listed.extend(&page.hashes),
                _ => return KeptGrants(None),
            }
        }
        KeptGrants(Some(listed))
    }
}
