//! The few grants that prove a membership to someone who has only the genesis.

use std::{collections::VecDeque, rc::Rc};

use super::Roster;
use crate::{
    hashing::HashSet,
    record::PublicKey,
    trust::{Acts, Grant},
};

impl Roster {
    /// For one that is no member, just the amendments.
    pub fn chain<'a>(&'a self, agent: &PublicKey, acts: &'a Acts) -> Vec<&'a Rc<Grant>> {
        let agent = self.agent(agent);
        let mut chain = self.support(Vec::from_iter(agent.and_then(|agent| acts.get(&agent.certificate))), acts);
        let Some((id, operator)) = agent.and_then(|it| Some((it.operator, self.operator(&it.operator)?))) else {
            return chain;
        };
        // Without the list of its operator's recovery, a thief's revocation of the agent would seem to stand.
        let recovery = operator.keys.recovery.iter().flat_map(|recovery| recovery.pages());
        chain.extend(recovery.filter_map(|page| acts.get(page)));
        // Without the revocations that made room for it, the agent would seem to be one too many. A node that has only its
        // ticket cannot count the agents, and passes on those that it was given.
        let is_crowded = operator.agent_count() + operator.retired.len() > self.policy().max_agents as usize;
        if is_crowded || operator.retired.iter().any(|retired| !self.is_barred(&retired.key)) {
            chain
                .extend(acts.by(&id).iter().rev().filter(|it| it.as_revocation().is_some_and(|it| it.agent.is_some())));
        }
        chain
    }

    /// The grants, with the amendments and with whatever makes the issuers members and the signers their keys. What is
    /// nearest to the given grants comes first, since that is what a peer is likeliest to lack.
    pub fn support<'a>(&'a self, grants: Vec<&'a Rc<Grant>>, acts: &'a Acts) -> Vec<&'a Rc<Grant>> {
        let (mut unproven, mut amendments) = (VecDeque::from(grants), self.charter.signatures.iter());
        let (mut chain, mut seen) = (Vec::new(), HashSet::default());
        while let Some(grant) = unproven.pop_front().or_else(|| amendments.next_back()) {
            if seen.insert(grant.hash()) {
                chain.push(grant);
                unproven.extend(acts.introduction(&grant.issuer, grant.signer()));
                unproven.extend(
                    self.operator(&grant.issuer).iter().flat_map(|it| it.proof.iter().chain(&it.keys.recovery)),
                );
            }
        }
        chain
    }

    /// What can have put out an agent with this chain: the revocations and changes of key of the operators in it, and
    /// the amendments.
    pub fn case_against<'a>(&'a self, agent: &PublicKey, chain: &[Rc<Grant>], acts: &'a Acts) -> Vec<&'a Rc<Grant>> {
        let mut grants = Vec::new();
        for issuer in chain.iter().filter_map(|grant| Some(&acts.get(&grant.hash())?.issuer)) {
            grants.extend(self.operator(issuer).iter().flat_map(|operator| &operator.revocations));
            grants.extend(
                acts.by(issuer).iter().filter(|it| it.as_revocation().is_some_and(|it| it.agent == Some(*agent))),
            );
            grants.extend(acts.key_changes(issuer));
        }
        let mut grants = self.support(grants, acts);
        let pages: Vec<_> = grants.iter().flat_map(|grant| grant.pages()).filter_map(|page| acts.get(page)).collect();
        grants.extend(pages);
        grants
    }
}
