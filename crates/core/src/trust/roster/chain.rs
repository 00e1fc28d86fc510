//! The few grants that prove a membership to someone who has only the genesis.

use std::rc::Rc;

use super::Roster;
use crate::{
    record::PublicKey,
    trust::{Acts, Grant},
};

impl Roster {
    /// For one that is no member, just the amendments.
    pub fn chain<'a>(&'a self, agent: &PublicKey, acts: &'a Acts) -> Vec<&'a Rc<Grant>> {
        let agent = self.agent(agent);
        let mut chain = self.support(Vec::from_iter(agent.and_then(|agent| acts.get(&agent.certificate))), acts);
        // Without the list of its operator's recovery, a thief's revocation of the agent would seem to stand.
        let recovery = agent.and_then(|agent| self.operator(&agent.operator)?.keys.recovery.as_ref()?.as_key_change());
        chain.extend(recovery.iter().flat_map(|change| &change.keeps).filter_map(|page| acts.get(page)));
        chain
    }

    /// The grants, with the amendments and with whatever makes the issuers members and the signers their keys.
    pub fn support<'a>(&'a self, mut unproven: Vec<&'a Rc<Grant>>, acts: &'a Acts) -> Vec<&'a Rc<Grant>> {
        unproven.extend(&self.charter.signatures);
        let mut chain = Vec::new();
        while let Some(grant) = unproven.pop() {
            if !chain.contains(&grant) {
                chain.push(grant);
                unproven.extend(acts.introduction(&grant.issuer, grant.signer()));
                unproven.extend(
                    self.operator(&grant.issuer).iter().flat_map(|it| it.proof.iter().chain(&it.keys.recovery)),
                );
            }
        }
        chain
    }
}
