//! Decides which of an operator's revocations outlive a key recovery.
//!
//! A recovery voids what was signed since the key was lost. Unless this node knows all that its operator has signed, a
//! revocation from that time may be the owner's or a thief's. Letting a hostile member back in does more harm than
//! keeping an honest one out, so such revocations stay, and the owner names whoever is to come back.

use nocturne_protocol::{
    Error, Result,
    hashing::HashSet,
    record::{Hash, OperatorId, PublicKey},
    trust::{IdentityDocument, KeyHistory},
};

use crate::{
    membership::naming::{LabelledId, Principal, find_principal, list_names},
    replica::Ledger,
};

/// A grant of the recovering operator, with one operator or agent that it revokes.
struct Removal {
    grant: Hash,
    target: Principal,
}

/// The revocations by one operator that no earlier recovery has voided.
pub struct OwnRevocations<'a> {
    operator: OperatorId,
    removals: Vec<Removal>,
    ledger: &'a Ledger,
}

impl<'a> OwnRevocations<'a> {
    pub fn new(operator: IdentityDocument, ledger: &'a Ledger) -> Self {
        let mut removals = Vec::new();
        for grant in KeyHistory::decisions_since_recovery(&operator, &ledger.grant_set) {
            if let Some(agent) = grant.as_revocation().and_then(|revocation| revocation.agent) {
                removals.push(Removal { grant: grant.hash(), target: Principal::Agent(agent, operator.id()) });
            }
            for identity in
                ledger.grant_set.operators_revoked_by(grant).iter().filter_map(|id| ledger.grant_set.identity(id))
            {
                removals.push(Removal { grant: grant.hash(), target: Principal::Operator(identity) });
            }
        }
        Self { operator: operator.id(), removals, ledger }
    }

    /// Returns the revocations of those whom the user has named to come back.
    pub fn of_named(&self, names: &[String]) -> Result<Vec<Hash>> {
        let mut hashes = Vec::new();
        for name in names {
            let target = find_principal(name, self.operator, self.ledger)?;
            if !self.removals.iter().any(|removal| removal.target == target) {
                let name = LabelledId::principal(&target, self.ledger);
                return Err(Error::invalid(format!(
                    "this operator has not revoked {name}, so a recovery cannot readmit it; leave that name out"
                )));
            }
            hashes.extend(self.removals.iter().filter(|removal| removal.target == target).map(|removal| removal.grant));
        }
        Ok(hashes)
    }

    /// Adds to `kept` the revocations of those who would otherwise come back, and returns a sentence that names them.
    ///
    /// One whom a kept revocation covers already gets no further one, since a thief's could keep more of its grants.
    /// The device that recovers is never kept out.
    pub fn keep_out(&self, kept: &mut HashSet<Hash>, readmitted: &[Hash], own_agent: PublicKey) -> Option<String> {
        let covered = self.removals.iter().filter(|removal| kept.contains(&removal.grant));
        let mut skipped: Vec<Principal> = covered.map(|removal| removal.target).collect();
        skipped.push(Principal::Agent(own_agent, self.operator));
        let mut staying_out = Vec::new();
        for Removal { grant, target } in &self.removals {
            if skipped.contains(target) || readmitted.contains(grant) {
                continue;
            }
            kept.insert(*grant);
            if !staying_out.contains(target) {
                staying_out.push(*target);
            }
        }
        if staying_out.is_empty() {
            return None;
        }
        let names: Vec<_> = staying_out.iter().map(|target| LabelledId::principal(target, self.ledger)).collect();
        Some(format!(
            "Revocations that were signed since then stay: {}. If one is a thief's, undo it with --readmit ID.",
            list_names(&names)
        ))
    }
}
