//! Builds the proofs of membership that tickets and backups carry: the few grants that lead from the genesis to a
//! member.

use std::rc::Rc;

use nocturne_protocol::{
    ports::Contact,
    record::{OperatorId, PublicKey},
    trust::{Grant, MembershipProof},
};

use crate::{registry::Services, replica::Ledger};

const MAX_ADDRESSES: usize = 3;

/// Returns the grants that prove this node's membership, each valid endorsement of the operator, and the membership
/// of each endorser.
pub fn grants_for_operator<'a>(services: &Services, id: &OperatorId, ledger: &'a Ledger) -> Vec<&'a Rc<Grant>> {
    let roster = &ledger.roster;
    let mut grants = roster.membership_chain(&services.identity.agent.public(), &ledger.grant_set);
    for grant in ledger.grant_set.about(id) {
        if grant.is_endorsement() && roster.operator(&grant.issuer).is_some_and(|issuer| issuer.is_valid_grant(grant)) {
            grants.push(grant);
        }
    }
    roster.with_proofs(grants, &ledger.grant_set)
}

pub fn proof_for_operator(services: &Services, id: &OperatorId, ledger: &Ledger) -> MembershipProof {
    proof(services, grants_for_operator(services, id, ledger), ledger)
}

pub fn proof_for_agent(services: &Services, agent: &PublicKey, ledger: &Ledger) -> MembershipProof {
    proof(services, ledger.roster.membership_chain(agent, &ledger.grant_set), ledger)
}

/// Adds the genesis and the addresses of a few servers to the grants.
fn proof(services: &Services, grants: Vec<&Rc<Grant>>, ledger: &Ledger) -> MembershipProof {
    let mut servers = Vec::new();
    if services.links.serving.listens() {
        servers.push(Contact::of(services.links.own, &services.links.serving.addresses));
    }
    servers.extend(services.connectivity.recommended_servers());
    MembershipProof {
        genesis: ledger.genesis.text().into(),
        chain: grants.iter().map(|grant| grant.signed.text().into()).collect(),
        addresses: servers.into_iter().filter_map(Contact::into_websocket).take(MAX_ADDRESSES).collect(),
    }
}
