//! Which of an operator's revocations outlive a recovery.
//!
//! A recovery voids what was signed since the key was lost. Unless this node knows all that its operator has signed, a
//! revocation from that time may be the owner's or a thief's. Letting a hostile member back in does more harm than
//! keeping an honest one out, so such revocations stay, and the owner names whoever is to come back.

use std::rc::Rc;

use nocturne_protocol::{
    Error, Result,
    hashing::HashSet,
    record::{Hash, PublicKey},
    trust::{Grant, IdentityDocument, KeyHistory},
};

use super::{
    effect::name_all,
    naming::{self, Named, Target},
};
use crate::replica::Ledger;

/// A grant of the recovering operator, with one operator or agent that it puts out.
struct Removal<'a> {
    grant: &'a Rc<Grant>,
    target: Target,
}

/// The revocations by one operator that no earlier recovery has voided.
pub(super) struct Revocations<'a> {
    operator: IdentityDocument,
    removals: Vec<Removal<'a>>,
    ledger: &'a Ledger,
}

impl<'a> Revocations<'a> {
    pub fn by(operator: IdentityDocument, ledger: &'a Ledger) -> Self {
        let mut removals = Vec::new();
        for grant in KeyHistory::acts_since_recovery(&operator, &ledger.acts) {
            if let Some(agent) = grant.as_revocation().and_then(|revocation| revocation.agent) {
                removals.push(Removal { grant, target: Target::Agent(agent, operator.id()) });
            }
            for identity in ledger.acts.operators_revoked_by(grant).iter().filter_map(|id| ledger.acts.identity(id)) {
                removals.push(Removal { grant, target: Target::Operator(identity) });
            }
        }
        Self { operator, removals, ledger }
    }

    /// Returns the revocations of those whom the user has named to come back.
    pub fn of_named(&self, names: &[String]) -> Result<Vec<Hash>> {
        let mut hashes = Vec::new();
        for name in names {
            let target = naming::find(name, self.operator.id(), self.ledger)?;
            let removals = self.removals.iter().filter(|removal| removal.target == target);
            let of_target: Vec<Hash> = removals.map(|removal| removal.grant.hash()).collect();
            if of_target.is_empty() {
                let name = Named::target(&target, self.ledger);
                return Err(Error::invalid(format!(
                    "this operator has not revoked {name}, so a recovery cannot readmit it; leave that name out"
                )));
            }
            hashes.extend(of_target);
        }
        Ok(hashes)
    }

    /// Adds to `kept` the revocations of those who would otherwise come back, and returns a sentence that names them.
    ///
    /// One whom a kept revocation covers already gets no further one, since a thief's could keep more of its acts. The
    /// device that recovers is never kept out.
    pub fn keep_out(&self, kept: &mut HashSet<Hash>, readmitted: &[Hash], own_agent: PublicKey) -> Option<String> {
        let is_kept = |removal: &&Removal| kept.contains(&removal.grant.hash());
        let mut settled: Vec<Target> = self.removals.iter().filter(is_kept).map(|removal| removal.target).collect();
        settled.push(Target::Agent(own_agent, self.operator.id()));
        let mut staying_out = Vec::new();
        for Removal { grant, target } in &self.removals {
            if settled.contains(target) || readmitted.contains(&grant.hash()) {
                continue;
            }
            kept.insert(grant.hash());
            if !staying_out.contains(target) {
                staying_out.push(*target);
            }
        }
        if staying_out.is_empty() {
            return None;
        }
        let names: Vec<Named> = staying_out.iter().map(|target| Named::target(target, self.ledger)).collect();
        Some(format!(
            "Revocations that were signed since then stay: {}. If one is a thief's, undo it with --readmit ID.",
            name_all(&names)
        ))
    }
}
