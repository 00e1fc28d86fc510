//! The founders and the policy that are in force: those of the genesis, as changed by each amendment that a majority of
//! the founders has signed.

use std::rc::Rc;

use super::{
    Amendment, GovernanceTerms, Grant, GrantBody, GrantSet, IdentityDocument, KeyHistory, Policy, grant_set::KeptGrants,
};
use crate::{
    order::sorted_by_key,
    ports::Timestamp,
    record::{Hash, OperatorId},
};

#[derive(Clone, Debug, PartialEq)]
pub struct Governance {
    pub terms: GovernanceTerms,
    /// The hash of `terms`, which the next amendment names as its parent.
    pub hash: Hash,
    /// Earlier terms, each with the grants that are still judged by them.
    past_terms: Vec<(GovernanceTerms, KeptGrants)>,
    /// The founders' signatures that passed the amendments so far.
    pub signatures: Vec<Rc<Grant>>,
    pub(super) former_founders: Vec<FormerFounder>,
}

/// A founder whom an amendment has removed.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct FormerFounder {
    pub identity: IdentityDocument,
    /// Its grants that stay valid, as listed by that amendment or by the latest one that revised the list.
    pub kept: KeptGrants,
    /// When it was removed, by the clock of the last founder to sign.
    pub removed_at: Timestamp,
}

/// Terms that could follow the present ones, with the signatures that they have so far.
pub struct AmendmentProposal<'a> {
    pub terms: &'a GovernanceTerms,
    pub amendment: &'a Amendment,
    /// One for each founder who has signed.
    pub signatures: Vec<&'a Rc<Grant>>,
}

impl Governance {
    /// Applies each amendment that has passed. One with a signature in `assume_passed` is treated as if it had.
    pub(super) fn new(grants: &GrantSet, assume_passed: &[Hash]) -> Self {
        let mut governance = Self {
            terms: grants.genesis_terms.clone(),
            hash: grants.genesis_terms.parent,
            past_terms: Vec::new(),
            signatures: Vec::new(),
            former_founders: Vec::new(),
        };
        loop {
            let mut passed = governance.proposals(grants);
            passed.retain(|proposal| {
                proposal.signatures.len() >= governance.majority()
                    || proposal.signatures.iter().any(|signature| assume_passed.contains(&signature.hash()))
            });
            // Of several that have passed, the one with the lowest hash wins, unless a signer has given it up for
            // another.
            let is_given_up = |proposal: &AmendmentProposal| passed.iter().any(|rival| rival.replaces(proposal));
            let Some(next) = passed.iter().find(|proposal| !is_given_up(proposal)).or(passed.first()) else {
                return governance;
            };
            governance.apply(next, grants);
        }
    }

    fn apply(&mut self, next: &AmendmentProposal, grants: &GrantSet) {
        self.signatures.extend(next.signatures.iter().copied().cloned());
        self.hash = next.amendment.terms_hash();
        let kept = grants.kept(&next.terms.keeps);
        self.update_former_founders(next, &kept);
        let previous = std::mem::replace(&mut self.terms, next.terms.clone());
        self.past_terms.push((previous, kept));
    }

    fn update_former_founders(&mut self, next: &AmendmentProposal, kept: &KeptGrants) {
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

    /// Returns how many founders must sign an amendment.
    pub fn majority(&self) -> usize {
        self.terms.founders.len() / 2 + 1
    }

    /// Returns the amendments that could follow the present terms, sorted by the hash of their terms.
    pub fn proposals<'a>(&self, grants: &'a GrantSet) -> Vec<AmendmentProposal<'a>> {
        let mut proposals: Vec<AmendmentProposal> = Vec::new();
        for grant in sorted_by_key(&grants.amendments, |grant| (grant.issuer, grant.hash())) {
            let GrantBody::Amendment(amendment, terms) = &grant.body else { continue };
            let follows = terms.parent == self.hash && terms.number == self.terms.number + 1;
            if !follows || !self.is_valid_signature(grant, grants) {
                continue;
            }
            match proposals.iter_mut().find(|proposal| proposal.amendment.terms.get() == amendment.terms.get()) {
                Some(proposal) if proposal.is_signed_by(grant.issuer) => {}
                Some(proposal) => proposal.signatures.push(grant),
                None => proposals.push(AmendmentProposal { terms, amendment, signatures: vec![grant] }),
            }
        }
        sorted_by_key(proposals, |proposal| proposal.amendment.terms_hash())
    }

    /// Whether an amendment is signed by a valid key of a present founder.
    ///
    /// A founder who has left could withdraw an old signature by changing its key, and so undo all that followed. The
    /// signature therefore also counts if a fellow founder has kept it in a later amendment.
    fn is_valid_signature(&self, signature: &Grant, grants: &GrantSet) -> bool {
        let has_valid_key = |grant: &Grant| {
            let founder = self.founder(&grant.issuer);
            founder.is_some_and(|founder| {
                KeyHistory::of(founder, grants).is_valid_signature(grant.signer(), &grant.hash())
            })
        };
        let keeps_signature = |later: &Rc<Grant>| {
            let GrantBody::Amendment(_, terms) = &later.body else { return false };
            terms.number > self.terms.number + 1
                && later.issuer != signature.issuer
                && has_valid_key(later)
                && grants.kept(&terms.keeps).contains(&signature.hash())
        };
        has_valid_key(signature)
            || (self.founder(&signature.issuer).is_some() && grants.amendments.iter().any(keeps_signature))
    }

    fn founder(&self, id: &OperatorId) -> Option<&IdentityDocument> {
        self.terms.founders.iter().find(|founder| founder.id() == *id)
    }

    /// Returns the fewest of `grants` that meet a threshold of the policy, one for each issuer, or `None` if there are
    /// too few. `grants` must be sorted by issuer.
    ///
    /// A grant that an amendment has kept may also meet the threshold from before that amendment. Raising a threshold
    /// therefore removes nobody, and lets nobody back in.
    pub(super) fn quorum(&self, grants: &[Rc<Grant>], threshold: fn(&Policy) -> u32) -> Option<Vec<Rc<Grant>>> {
        let past_terms = self.past_terms.iter().map(|(terms, kept)| (terms, Some(kept)));
        let quorums = past_terms.chain([(&self.terms, None)]).filter_map(|(terms, kept)| {
            let mut counted = grants.to_vec();
            counted.retain(|grant| kept.is_none_or(|kept| kept.contains(&grant.hash())));
            counted.dedup_by_key(|grant| grant.issuer);
            counted.get(..threshold(&terms.policy).max(1) as usize).map(<[_]>::to_vec)
        });
        quorums.min_by_key(Vec::len)
    }
}

impl AmendmentProposal<'_> {
    pub fn is_signed_by(&self, founder: OperatorId) -> bool {
        self.signatures.iter().any(|grant| grant.issuer == founder)
    }

    /// Whether a founder who signed both has given up the rival for this one.
    fn replaces(&self, rival: &Self) -> bool {
        self.signatures.iter().any(|grant| match &grant.body {
            GrantBody::Amendment(amendment, _) => {
                amendment.replaces.contains(&rival.amendment.terms_hash()) && rival.is_signed_by(amendment.founder)
            }
            _ => false,
        })
    }
}
