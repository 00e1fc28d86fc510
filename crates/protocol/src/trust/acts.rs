//! The grants of one mesh, filed by operator.
//!
//! A grant is let in if its signer has ever been named as a key of its issuer, by the genesis or by another such grant.
//! An introduction's signer must have been certified as one of its issuer's servers.
//! That only grows, so nodes that have seen the same grants keep the same, also those that count for nothing now.

use std::rc::Rc;

use super::{Genesis, Grant, IdentityDocument, Role, Statement, Terms};
use crate::{
    hashing::{HashMap, HashSet},
    record::{Hash, MeshId, OperatorId, PublicKey},
};

#[derive(Clone)]
// RENAME: GrantSet
pub struct Acts {
    pub mesh: MeshId,
    pub(super) first_terms: Terms,
    pub(super) amendments: Vec<Rc<Grant>>,
    grants: HashMap<Hash, Rc<Grant>>,
    files: HashMap<OperatorId, File>,
}

#[derive(Clone, Default)]
struct File {
    identity: Option<IdentityDocument>,
    issued: Vec<Rc<Grant>>,
    received: Vec<Rc<Grant>>,
    /// Those of `issued` that name a new key.
    key_changes: Vec<Rc<Grant>>,
}

/// The acts that a list names. While a page of it is missing it names all, so that nobody is put out by a slow page.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Kept(Option<HashSet<Hash>>);

impl Kept {
    pub fn has(&self, act: &Hash) -> bool {
        self.0.as_ref().is_none_or(|listed| listed.contains(act))
    }
}

impl Acts {
    pub fn new(mesh: MeshId, genesis: Genesis) -> Self {
        let Genesis { founders, policy, .. } = genesis;
        let file = |founder: &IdentityDocument| (founder.id(), File { identity: Some(*founder), ..File::default() });
        Self {
            mesh,
            files: founders.iter().map(file).collect(),
            first_terms: Terms {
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

    /// Those of the grants that are new and can be let in, each after those that it depends on.
    pub fn select(&self, offered: &[Rc<Grant>]) -> Vec<Rc<Grant>> {
        let mut waiting = offered.to_vec();
        waiting.retain(|grant| self.get(&grant.hash()).is_none() && grant.mesh.is_none_or(|mesh| mesh == self.mesh));
        let mut new = Self {
            grants: HashMap::default(),
            files: HashMap::default(),
            amendments: Vec::new(),
            first_terms: self.first_terms.clone(),
            mesh: self.mesh,
        };
        let mut selected = Vec::new();
        loop {
            let before = waiting.len();
            waiting.retain(|grant| {
                let is_known = self.knows_signer(grant) || new.knows_signer(grant);
                if is_known && new.get(&grant.hash()).is_none() {
                    new.add(grant.clone());
                    selected.push(grant.clone());
                }
                !is_known
            });
            if waiting.len() == before {
                return selected;
            }
        }
    }

    /// Takes what [`select`](Self::select) has picked, in its order.
    pub fn add(&mut self, grant: Rc<Grant>) {
        for identity in grant.identities() {
            self.files.entry(identity.id()).or_default().identity = Some(*identity);
        }
        if let Some(subject) = grant.subject {
            self.files.entry(subject).or_default().received.push(grant.clone());
        }
        let issuer = self.files.entry(grant.issuer).or_default();
        issuer.issued.push(grant.clone());
        match grant.statement {
            Statement::KeyChange(_) => issuer.key_changes.push(grant.clone()),
            Statement::Amendment(..) => self.amendments.push(grant.clone()),
            _ => {}
        }
        self.grants.insert(grant.hash(), grant);
    }

    pub fn get(&self, hash: &Hash) -> Option<&Rc<Grant>> {
        self.grants.get(hash)
    }

    /// Everyone whom a grant names, member or not.
    pub fn operators(&self) -> impl Iterator<Item = OperatorId> {
        self.files.keys().copied()
    }

    pub fn identity(&self, operator: &OperatorId) -> Option<IdentityDocument> {
        self.files.get(operator)?.identity
    }

    pub fn by(&self, issuer: &OperatorId) -> &[Rc<Grant>] {
        self.files.get(issuer).map_or(&[], |file| &file.issued)
    }

    pub fn about(&self, subject: &OperatorId) -> &[Rc<Grant>] {
        self.files.get(subject).map_or(&[], |file| &file.received)
    }

    pub fn key_changes(&self, operator: &OperatorId) -> &[Rc<Grant>] {
        self.files.get(operator).map_or(&[], |file| &file.key_changes)
    }

    fn knows_signer(&self, grant: &Grant) -> bool {
        let certifies = |other: &Rc<Grant>| {
            other.as_certificate().is_some_and(|it| it.agent == grant.signer() && it.roles.contains(&Role::Serve))
        };
        match grant.statement {
            Statement::Introduction(_) => self.by(&grant.issuer).iter().any(certifies),
            _ => self.knows(&grant.issuer, grant.signer()),
        }
    }

    /// Whether the key has ever been named as the operator's.
    pub fn knows(&self, operator: &OperatorId, key: PublicKey) -> bool {
        self.is_in_document(operator, key) || self.introduction(operator, key).is_some()
    }

    /// The change that first named the key, unless the identity document does.
    pub(super) fn introduction(&self, operator: &OperatorId, key: PublicKey) -> Option<&Rc<Grant>> {
        let names_it = |change: &&Rc<Grant>| change.as_key_change().is_some_and(|it| it.new_key == key);
        self.key_changes(operator).iter().find(names_it).filter(|_| !self.is_in_document(operator, key))
    }

    fn is_in_document(&self, operator: &OperatorId, key: PublicKey) -> bool {
        self.identity(operator).is_some_and(|it| key == it.public_key || key == it.recovery_key)
    }

    /// Whether the pages list just these acts.
    pub fn lists(&self, pages: &[Hash], acts: &[Hash]) -> bool {
        self.kept(pages) == Kept(Some(acts.iter().copied().collect()))
    }

    /// Says whether the pages list all of these acts, and perhaps more.
    pub fn lists_all(&self, pages: &[Hash], acts: &[Hash]) -> bool {
        let kept = self.kept(pages);
        acts.iter().all(|act| kept.has(act))
    }

    /// Returns the operators whom a grant would put out: the target of a revocation, or the founders whom an amendment
    /// removes. An amendment that does anything else, or removes its own signer, names nobody.
    pub fn operators_revoked_by(&self, grant: &Grant) -> Vec<OperatorId> {
        let terms = match &grant.statement {
            Statement::Revocation(_) => return Vec::from_iter(grant.subject),
            Statement::Amendment(_, terms) => terms,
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

    fn terms_with_hash(&self, hash: Hash) -> Option<&Terms> {
        if hash == self.first_terms.parent {
            return Some(&self.first_terms);
        }
        self.amendments.iter().find_map(|grant| match &grant.statement {
            Statement::Amendment(amendment, terms) if amendment.terms_hash() == hash => Some(&**terms),
            _ => None,
        })
    }

    pub(super) fn kept(&self, pages: &[Hash]) -> Kept {
        let mut listed = HashSet::default();
        for page in pages {
            match self.get(page).map(|page| &page.statement) {
                Some(Statement::KeptActs(page)) => listed.extend(&page.hashes),
                _ => return Kept(None),
            }
        }
        Kept(Some(listed))
    }
}
