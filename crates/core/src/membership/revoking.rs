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
    trust::{Grant, KeptActs, MemberStatus, Revocation, Roster, Statement},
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
        self.peers.refresh_trust().await;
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
            return Err(Code::AlreadyRevoked.error("that was revoked already, and this would change nothing"));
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
                "that is this very device; if a thief has a copy of it, run `key recover` in a new home, and revoke it from there",
            ));
        }
        let agent = roster.author(&key);
        let name = Named::agent(&key, agent.map(|agent| agent.label.clone()));
        let revocation = Revocation::of_agent(roster.mesh, operator, key, keep, reason, published);
        let changes_anything = !roster.is_barred(&key) || agent.is_some() && !keep;
        let grants = changes_anything.then(|| self.sign(&revocation)).transpose()?;
        Ok(Motion::own(format!("The revocation of the device {name}"), Vec::from_iter(grants)))
    }

    fn against_operator(&self, id: OperatorId, keep: bool, reason: String, ledger: &Ledger) -> Result<Motion> {
        let Ledger { roster, acts, .. } = ledger;
        let own = self.require_operator_key(roster, "revoking")?;
        if acts.identity(&id).is_none() {
            return Err(Error::invalid("nobody in this mesh has endorsed that operator"));
        }
        let title = format!("The revocation of {}", Named::operator(&id, ledger));
        let is_out = roster.status(&id, acts) == MemberStatus::Revoked;
        if roster.operator(&id).is_some_and(|target| target.depth <= own.depth) {
            return match is_out {
                true => Ok(Motion::own(title, Vec::new())),
                false => {
                    Err(Error::untrusted("only those who are closer to the founders than an operator can revoke it"))
                }
            };
        }
        let (mut others, kept) = (roster.revocations_of(&id, acts), kept_acts(&id, keep, ledger));
        let earlier = others.extract_if(.., |grant| grant.issuer == self.operator_id()).next();
        let keeps = |grant: &Rc<Grant>| grant.as_revocation().is_some_and(|it| it.keep);
        let signed = earlier.filter(|earlier| keeps(earlier) == keep && acts.lists(earlier.pages(), &kept));
        let grants = if signed.is_some() { Vec::new() } else { self.revocation(id, &kept, keep, reason, ledger)? };
        let (signatures, threshold) = (others.len() + 1, roster.policy().revocation_threshold as usize);
        Ok(Motion {
        title,
        decisive: Vec::from_iter(grants.last().or(signed.as_ref()).map(|grant| grant.hash())),
        grants,
        signatures,
        needed: if is_out { threshold.min(signatures) } else { threshold },
        caveat: others.iter().any(|other| keeps(other) != keep).then_some(
            "The signers differ on --keep. Entries and invitees go if as many sign without it as a revocation needs.",
        ),
    })
    }

    /// The pages of its list come first.
    fn revocation(
        &self,
        operator: OperatorId,
        kept: &[Hash],
        keep: bool,
        reason: String,
        ledger: &Ledger,
    ) -> Result<Vec<Rc<Grant>>> {
        let (mesh, revoker) = (ledger.roster.mesh, self.operator_id());
        let (mut grants, keeps) = KeptActs::sign(revoker, kept, &self.replica.identity.operator().key)?;
        let earlier = ledger.acts.about(&operator).iter().filter(|grant| grant.issuer == revoker);
        let published =
            earlier.fold(self.replica.runtime.now(), |now, it| now.max(it.published.plus(Duration::from_millis(1))));
        grants.push(self.sign(&Revocation { mesh, revoker, operator, agent: None, keep, keeps, reason, published })?);
        Ok(grants)
    }

    /// Someone whose revokers would be lost is revoked anew.
    pub(super) fn readmitting_nobody(&self, mut motion: Motion, ledger: &Ledger) -> Result<Motion> {
        let (Ledger { roster, acts, .. }, after) = (ledger, ledger.supposing(&motion.grants, &motion.decisive));
        let is_revoked = |roster: &Roster, id: &OperatorId| roster.status(id, acts) == MemberStatus::Revoked;
        for id in acts.operators().filter(|id| is_revoked(roster, id) && !is_revoked(&after, id)) {
            let target = roster.operator(&id);
            let standing = acts.by(&id).iter().filter(|act| act.is_act() && target.is_some_and(|it| it.stands_by(act)));
            let kept: Vec<Hash> = standing.map(|act| act.hash()).collect();
            let grants =
                self.revocation(id, &kept, target.is_some_and(|it| !it.agents.is_empty()), String::new(), ledger)?;
            motion.decisive.extend(grants.last().map(|grant| grant.hash()));
            motion.grants.extend(grants);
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
