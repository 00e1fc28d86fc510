//! Putting out an operator, or one of one's own agents.

use std::{rc::Rc, time::Duration};

use serde::Deserialize;

use super::{
    Effect, Membership,
    effect::Motion,
    naming::{self, Named, Target},
};
use crate::{
    Code, Error, Result,
    record::{Hash, OperatorId, PublicKey},
    replica::Ledger,
    trust::{Grant, KeptActs, MemberStatus, Operator, Revocation, Statement},
};

#[derive(Debug, Deserialize)]
#[cfg_attr(test, derive(ts_rs::TS), ts(optional_fields))]
#[serde(rename_all = "camelCase")]
pub struct RevokeOptions {
    /// Of an operator, or of one of your own agents. Its start is enough.
    pub id: String,
    pub reason: Option<String>,
    /// Keeps its entries, and the people whom it has endorsed.
    pub keep: Option<bool>,
    /// Only shows what would be lost.
    pub dry_run: Option<bool>,
}

impl Membership {
    /// With `repeat`, an earlier try of this same request may have done it.
    pub async fn revoke(&self, options: RevokeOptions, repeat: bool) -> Result<Effect> {
        let (_turn, ledger) = self.begin().await?;
        let (keep, reason) = (options.keep.unwrap_or_default(), options.reason.unwrap_or_default());
        self.require_operator_key(&ledger.roster, "revoking")?;
        let motion = match naming::find(&options.id, &ledger)? {
            Target::Agent(key, operator) => self.against_agent(key, operator, keep, reason, &ledger)?,
            Target::Operator(identity) if ledger.roster.charter.terms.founders.contains(&identity) => {
                self.against_founder(identity, keep, &ledger)?
            }
            Target::Operator(identity) => self.against_operator(identity.id(), keep, reason, &ledger)?,
        };
        if motion.grants.is_empty() && motion.signatures >= motion.needed && !repeat {
            return Err(Code::AlreadyRevoked.error("that was revoked already"));
        }
        self.carry_out(self.readmitting_nobody(motion, &ledger)?, &ledger, options.dry_run.unwrap_or_default()).await
    }

    fn against_agent(
        &self,
        key: PublicKey,
        operator: OperatorId,
        keep: bool,
        reason: String,
        ledger: &Ledger,
    ) -> Result<Motion> {
        let (roster, published) = (&ledger.roster, self.replica.runtime.now());
        if operator != self.operator_id() {
            let owner = Named::operator(&operator, ledger);
            return Err(Error::untrusted(format!("that agent belongs to {owner}; ask them, or revoke that operator")));
        }
        if key == self.replica.agent() {
            return Err(Error::invalid(
                "that is this very device, which has the operator key; revoking it would lock you out",
            ));
        }
        let agent = roster.author(&key);
        let name = Named { id: key.agent_id().to_string(), label: agent.map(|agent| agent.label.clone()) };
        let (mesh, keeps) = (roster.mesh, Vec::new());
        let revocation =
            Revocation { mesh, revoker: operator, operator, agent: Some(key), keep, keeps, reason, published };
        let changes_anything = !roster.is_barred(&key) || agent.is_some() && !keep;
        let grants = changes_anything.then(|| self.sign(&revocation)).transpose()?;
        Ok(Motion::own(format!("The revocation of the device {name}"), Vec::from_iter(grants)))
    }

    fn against_operator(&self, id: OperatorId, keep: bool, reason: String, ledger: &Ledger) -> Result<Motion> {
        let (roster, own_id) = (&ledger.roster, self.operator_id());
        let own = self.require_operator_key(roster, "revoking")?;
        let target = roster.operator(&id).ok_or_else(|| Error::invalid("that operator is no member of this mesh"))?;
        let (title, is_out) =
            (format!("The revocation of {}", Named::operator(&id, ledger)), target.status() == MemberStatus::Revoked);
        if target.depth <= own.depth {
            return match is_out {
                true => Ok(Motion::own(title, Vec::new())),
                false => {
                    Err(Error::untrusted("only those who are closer to the founders than an operator can revoke it"))
                }
            };
        }
        let earlier = target.revocations.iter().find(|grant| grant.issuer == own_id);
        let is_signed = earlier.and_then(|grant| grant.as_revocation()).is_some_and(|earlier| earlier.keep == keep);
        let grants = match is_signed {
            true => Vec::new(),
            false => self.revocation(id, target, &kept_acts(&id, keep, ledger), keep, reason, ledger)?,
        };
        let signatures = target.revocations.len() + usize::from(earlier.is_none());
        let threshold = roster.policy().revocation_threshold as usize;
        let decisive = grants.last().or(earlier).map(|grant| grant.hash()).filter(|_| !is_out);
        let needed = if is_out { threshold.min(signatures) } else { threshold };
        Ok(Motion { title, grants, decisive: Vec::from_iter(decisive), signatures, needed })
    }

    /// The pages of its list come first.
    fn revocation(
        &self,
        operator: OperatorId,
        target: &Operator,
        kept: &[Hash],
        keep: bool,
        reason: String,
        ledger: &Ledger,
    ) -> Result<Vec<Rc<Grant>>> {
        let (mesh, revoker) = (ledger.roster.mesh, self.operator_id());
        let (mut grants, keeps) = KeptActs::sign(revoker, kept, &self.replica.identity.operator().key)?;
        let earlier = target.revocations.iter().filter(|grant| grant.issuer == revoker);
        let published =
            earlier.fold(self.replica.runtime.now(), |now, it| now.max(it.published.plus(Duration::from_millis(1))));
        grants.push(self.sign(&Revocation { mesh, revoker, operator, agent: None, keep, keeps, reason, published })?);
        Ok(grants)
    }

    /// Someone whose revokers would be lost is revoked anew.
    pub(super) fn readmitting_nobody(&self, mut motion: Motion, ledger: &Ledger) -> Result<Motion> {
        let after = ledger.supposing(&motion.grants, &motion.decisive);
        for (id, target) in ledger.roster.operators() {
            if target.status() == MemberStatus::Revoked && after.member(&id).is_some() {
                let standing = ledger.acts.by(&id).iter().filter(|act| act.is_act() && target.stands_by(act));
                let kept: Vec<Hash> = standing.map(|act| act.hash()).collect();
                let grants = self.revocation(id, target, &kept, !target.agents.is_empty(), String::new(), ledger)?;
                motion.decisive.extend(grants.last().map(|grant| grant.hash()));
                motion.grants.extend(grants);
            }
        }
        Ok(motion)
    }
}

/// What stays of an operator that leaves. Its revocations and amendments always do, or others would come back with it gone.
pub(super) fn kept_acts(id: &OperatorId, keep: bool, Ledger { roster, acts, .. }: &Ledger) -> Vec<Hash> {
    let Some(operator) = roster.operator(id) else { return Vec::new() };
    let stays = |act: &&Rc<Grant>| match act.statement {
        Statement::Revocation(_) | Statement::Amendment(..) => operator.stands_by(act),
        _ => keep && act.is_act() && operator.keys.covers(act.signer(), &act.hash()),
    };
    acts.by(id).iter().filter(stays).map(|act| act.hash()).collect()
}
