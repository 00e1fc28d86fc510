//! Signs revocations, and works out which of a revoked operator's grants stay valid.
//!
//! No date is trusted, since any signer can backdate. A revocation therefore lists the grants that stay valid, by hash.
//! That list is signed in pages, which precede the revocation in what these functions return.

use std::rc::Rc;

use nocturne_protocol::{
    Result,
    ports::Timestamp,
    record::{Hash, OperatorId, PublicKey},
    trust::{Grant, GrantBody, KeptGrantsPage, MemberStatus, OperatorKeys, Revocation},
};

use super::trust_change::TrustChange;
use crate::{membership::signer::OperatorSigner, replica::Ledger};

/// The parts of an operator's revocation that its signer chooses.
#[derive(Default)]
pub struct RevocationTerms {
    /// Whether the operator's entries, votes and invitees stay.
    pub keep: bool,
    /// The operator's grants that stay valid.
    pub kept_grants: Vec<Hash>,
    /// Other signers' revocations that this one overrides.
    pub replaces: Vec<Hash>,
    pub reason: String,
}

pub fn sign_operator_revocation(
    signer: &OperatorSigner,
    operator: OperatorId,
    terms: RevocationTerms,
    ledger: &Ledger,
) -> Result<Vec<Rc<Grant>>> {
    let revoker = signer.operator_id();
    let (mut grants, keeps) = KeptGrantsPage::sign(revoker, &terms.kept_grants, &signer.operator_keys().key)?;
    let earlier = ledger.grant_set.about(&operator).iter().filter(|grant| grant.issuer == revoker);
    grants.push(signer.sign(&Revocation {
        mesh: ledger.roster.mesh,
        revoker,
        operator,
        agent: None,
        keep: terms.keep,
        keeps,
        replaces: terms.replaces,
        reason: terms.reason,
        published: signer.date_after(earlier.map(|grant| grant.published).max()),
    })?);
    Ok(grants)
}

/// Signs the revocation of one of the agents of the operator with these keys, in place of any earlier one.
///
/// For a server it lists the outside authors that it has introduced so far, since later introductions are void.
pub fn sign_agent_revocation(
    keys: &OperatorKeys,
    agent: PublicKey,
    keep: bool,
    reason: String,
    published: Timestamp,
    ledger: &Ledger,
) -> Result<Vec<Rc<Grant>>> {
    let operator = keys.document.id();
    let (mut grants, keeps) = KeptGrantsPage::sign(operator, &introductions_by(agent, operator, ledger), &keys.key)?;
    let is_earlier = |grant: &&Rc<Grant>| grant.as_revocation().is_some_and(|earlier| earlier.agent == Some(agent));
    let revocation = Revocation {
        mesh: ledger.roster.mesh,
        revoker: operator,
        operator,
        agent: Some(agent),
        keep,
        keeps,
        replaces: ledger.grant_set.issued_by(&operator).iter().filter(is_earlier).map(|grant| grant.hash()).collect(),
        reason,
        published,
    };
    grants.push(Grant::sign(&revocation, &keys.key)?);
    Ok(grants)
}

/// Adds to the change a revocation of each operator that it would otherwise let back in. That happens when the
/// operator's revokers are put out, or are no longer closer to the founders than it is.
pub fn renew_voided_revocations(signer: &OperatorSigner, change: &mut TrustChange, ledger: &Ledger) -> Result<()> {
    let after = change.resulting_roster(ledger);
    for id in ledger.grant_set.operators() {
        if !ledger.is_revoked(&id) || after.status(&id, &ledger.grant_set) == MemberStatus::Revoked {
            continue;
        }
        let mut terms = RevocationTerms::default();
        if let Some(operator) = ledger.roster.operator(&id) {
            let valid = ledger
                .grant_set
                .issued_by(&id)
                .iter()
                .filter(|grant| can_be_kept(grant) && operator.is_valid_grant(grant));
            terms.kept_grants = valid.map(|grant| grant.hash()).collect();
            terms.keep = !operator.agents.is_empty();
        }
        let grants = sign_operator_revocation(signer, id, terms, ledger)?;
        if let Some(revocation) = grants.last() {
            change.assumed_complete.push(revocation.hash());
        }
        change.grants.extend(grants);
    }
    Ok(())
}

/// Returns the grants that stay valid when an operator leaves. Its revocations and amendments always do, or those whom
/// it put out would come back.
pub fn grants_to_keep(id: &OperatorId, keep: bool, ledger: &Ledger) -> Vec<Hash> {
    let Some(operator) = ledger.roster.operator(id) else { return Vec::new() };
    let stays = |grant: &&Rc<Grant>| match grant.body {
        GrantBody::Revocation(_) | GrantBody::Amendment(..) => operator.is_valid_grant(grant),
        GrantBody::Introduction(_) => keep,
        _ => {
            keep && grant.is_operator_decision()
                && (operator.is_valid_grant(grant) || operator.keys.is_valid_signature(grant.signer(), &grant.hash()))
        }
    };
    ledger.grant_set.issued_by(id).iter().filter(stays).map(|grant| grant.hash()).collect()
}

/// Says whether the grant is of a kind that an operator's revocation voids, unless it is listed.
pub fn can_be_kept(grant: &Grant) -> bool {
    grant.is_operator_decision() || grant.is_introduction()
}

/// Returns the grants by which one of the operator's servers has introduced outside authors.
pub fn introductions_by(server: PublicKey, operator: OperatorId, ledger: &Ledger) -> Vec<Hash> {
    let is_by_server = |grant: &&Rc<Grant>| grant.is_introduction() && grant.signer() == server;
    ledger.grant_set.issued_by(&operator).iter().filter(is_by_server).map(|grant| grant.hash()).collect()
}
