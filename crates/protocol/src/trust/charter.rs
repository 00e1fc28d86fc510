//! The founders and the policy: those of the genesis, as changed by each amendment that a majority of founders has signed.

use std::rc::Rc;

use super::{Acts, Amendment, Grant, IdentityDocument, KeyHistory, Policy, Statement, Terms, acts::Kept};
use crate::{
    order::sorted_by_key,
    ports::Timestamp,
    record::{Hash, OperatorId},
};

#[derive(Clone, Debug, PartialEq)]
// RENAME: Governance
pub struct Charter {
    pub terms: Terms,
    /// What the next terms name as their parent.
    pub hash: Hash,
    /// Earlier terms, each with the acts that are still judged by them.
    past: Vec<(Terms, Kept)>,
    /// Those that passed the amendments.
    pub signatures: Vec<Rc<Grant>>,
    pub(super) former_founders: Vec<FormerFounder>,
}

/// A founder whom an amendment has removed.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct FormerFounder {
    pub identity: IdentityDocument,
    /// Its acts that stay valid, as listed by that amendment or by the latest one that revised the list.
    pub kept: Kept,
    /// By the clock of the last founder to sign.
    pub removed_at: Timestamp,
}

/// Terms that could follow the present ones.
// RENAME: AmendmentProposal
pub struct Proposal<'a> {
    pub terms: &'a Terms,
    pub amendment: &'a Amendment,
    /// One for each founder who has signed.
    pub signatures: Vec<&'a Rc<Grant>>,
}

impl Charter {
    pub(super) fn new(acts: &Acts, decisive: &[Hash]) -> Self {
        let terms = acts.first_terms.clone();
        let mut charter =
            Self { hash: terms.parent, terms, past: Vec::new(), signatures: Vec::new(), former_founders: Vec::new() };
        loop {
            let mut passed = charter.proposals(acts);
            passed.retain(|it| {
                it.signatures.len() >= charter.majority()
                    || it.signatures.iter().any(|it| decisive.contains(&it.hash()))
            });
            let is_given_up = |proposal: &Proposal| passed.iter().any(|rival| rival.replaces(proposal));
            let Some(next) = passed.iter().find(|it| !is_given_up(it)).or(passed.first()) else { return charter };
            charter.signatures.extend(next.signatures.iter().copied().cloned());
            charter.hash = next.amendment.terms_hash();
            let kept = acts.kept(&next.terms.keeps);
            charter.update_former_founders(next, &kept);
            let earlier = std::mem::replace(&mut charter.terms, next.terms.clone());
            charter.past.push((earlier, kept));
        }
    }

    fn update_former_founders(&mut self, next: &Proposal, kept: &Kept) {
        let stays = |founder: &IdentityDocument| next.terms.founders.contains(founder);
        self.former_founders.retain(|former| !stays(&former.identity));
        for former in &mut self.former_founders {
            if next.terms.revises.contains(&former.identity.id()) {
                former.kept = kept.clone();
            }
        }
        let removed_at = next.signatures.iter().map(|grant| grant.published).max().unwrap_or_default();
        for founder in self.terms.founders.iter().filter(|founder| !stays(founder)) {
            self.former_founders.push(FormerFounder { identity: *founder, kept: kept.clone(), removed_at });
        }
    }

    pub fn majority(&self) -> usize {
        self.terms.founders.len() / 2 + 1
    }

    /// In order of hash.
    pub fn proposals<'a>(&self, acts: &'a Acts) -> Vec<Proposal<'a>> {
        let signatures = acts.amendments.iter().filter_map(|grant| match &grant.statement {
            Statement::Amendment(amendment, terms)
                if terms.parent == self.hash && terms.number == self.terms.number + 1 && self.counts(grant, acts) =>
            {
                Some((amendment.terms_hash(), grant, amendment, &**terms))
            }
            _ => None,
        });
        let signatures = sorted_by_key(signatures, |(terms, grant, ..)| (*terms, grant.issuer, grant.hash()));
        let proposals = signatures.chunk_by(|a, b| a.0 == b.0).filter_map(|same| {
            let &(_, _, amendment, terms) = same.first()?;
            let mut signatures: Vec<_> = same.iter().map(|(_, grant, ..)| *grant).collect();
            signatures.dedup_by_key(|grant| grant.issuer);
            Some(Proposal { terms, amendment, signatures })
        });
        proposals.collect()
    }

    /// A founder who has left could take back an old signature by changing its key, and so undo all that followed. The
    /// signature therefore also counts if a fellow founder has kept it in a later amendment.
    fn counts(&self, signature: &Grant, acts: &Acts) -> bool {
        let is_covered = |grant: &Grant| {
            self.founder(&grant.issuer).is_some_and(|it| KeyHistory::of(it, acts).covers(grant.signer(), &grant.hash()))
        };
        let keeps_it = |later: &Rc<Grant>| match &later.statement {
            Statement::Amendment(_, terms)
                if terms.number > self.terms.number + 1 && later.issuer != signature.issuer =>
            {
                is_covered(later) && acts.kept(&terms.keeps).has(&signature.hash())
            }
            _ => false,
        };
        is_covered(signature) || self.founder(&signature.issuer).is_some() && acts.amendments.iter().any(keeps_it)
    }

    fn founder(&self, id: &OperatorId) -> Option<&IdentityDocument> {
        self.terms.founders.iter().find(|founder| founder.id() == *id)
    }

    /// The fewest of the grants that meet a threshold, one for each issuer. Raising a threshold puts nobody out and lets
    /// nobody back in, since the amendment keeps what met the earlier one. The grants are in order of issuer.
    pub(super) fn quorum(&self, grants: &[Rc<Grant>], threshold: fn(&Policy) -> u32) -> Option<Vec<Rc<Grant>>> {
        let past = self.past.iter().map(|(terms, kept)| (terms, Some(kept)));
        let quorums = past.chain([(&self.terms, None)]).filter_map(|(terms, kept)| {
            let mut counted = grants.to_vec();
            counted.retain(|grant| kept.is_none_or(|kept| kept.has(&grant.hash())));
            counted.dedup_by_key(|grant| grant.issuer);
            counted.get(..threshold(&terms.policy).max(1) as usize).map(<[_]>::to_vec)
        });
        quorums.min_by_key(Vec::len)
    }
}

impl Proposal<'_> {
    pub fn is_signed_by(&self, founder: OperatorId) -> bool {
        self.signatures.iter().any(|grant| grant.issuer == founder)
    }

    /// Whether a founder who signed both has given the rival up.
    fn replaces(&self, rival: &Self) -> bool {
        self.signatures.iter().any(|grant| match &grant.statement {
            Statement::Amendment(it, _) => {
                it.replaces.contains(&rival.amendment.terms_hash()) && rival.is_signed_by(it.founder)
            }
            _ => false,
        })
    }
}
