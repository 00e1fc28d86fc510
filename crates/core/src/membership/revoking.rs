//! Putting out an operator, or one of one's own agents. Revoking again changes what stays of it.

use std::{rc::Rc, time::Duration};

use nocturne_protocol::{
    Code, Error, Result,
    record::{Hash, OperatorId, PublicKey},
    trust::{Grant, KeptActs, MemberStatus, OperatorKeys, Revocation, Roster, Statement},
};
use serde::Deserialize;

use super::{
    Effect, Membership,
    effect::Motion,
    naming::{self, Named, Target},
};
use crate::replica::Ledger;

#[derive(Debug, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields))]
#[serde(rename_all = "camelCase")]
pub struct RevokeOptions {
    /// The name or id of an operator, or of one of your own agents. The start of an id is enough.
    pub id: String,
    pub reason: Option<String>,
    /// Whether its entries and votes stay, and the people whom it has endorsed. By default a device's stay and an
    /// operator's are hidden. Revoking again with `true` brings back what was hidden.
    pub keep: Option<bool>,
    /// Only shows what would change.
    pub dry_run: Option<bool>,
}

impl Membership {
    /// With `repeat`, an earlier try of this same request may have done it.
    pub async fn revoke(&self, options: RevokeOptions, repeat: bool) -> Result<Effect> {
        self.peers.refresh_trust().await;
        let (_turn, ledger) = self.begin().await?;
        let reason = options.reason.unwrap_or_default();
        let keeps_operator = options.keep.unwrap_or_default();
        self.require_operator_key(&ledger.roster, "revoking")?;
        let motion = match naming::find(&options.id, self.operator_id(), &ledger)? {
            Target::Agent(key, operator) => self.against_agent(key, operator, options.keep, reason, &ledger)?,
            Target::Operator(identity) if ledger.roster.is_founder(&identity.id()) => {
                self.against_founder(identity, keeps_operator, &ledger)?
            }
            Target::Operator(identity) => self.against_operator(identity.id(), keeps_operator, reason, &ledger)?,
        };
        // While a revocation may still be in the outbox, a repeat is told so and not that it is done.
        let is_done = motion.grants.is_empty() && motion.signatures >= motion.needed && !has_queued_revocation(&ledger);
        if is_done && !repeat {
            return Err(Code::AlreadyRevoked.error("that was revoked already, and this would change nothing"));
        }
        self.carry_out(self.readmitting_nobody(motion, &ledger)?, &ledger, options.dry_run.unwrap_or_default()).await
    }

    fn against_agent(
        &self,
        key: PublicKey,
        operator: OperatorId,
        keep: Option<bool>,
        reason: String,
        ledger: &Ledger,
    ) -> Result<Motion> {
        let roster = &ledger.roster;
        if operator != self.operator_id() {
            let owner = Named::operator(&operator, ledger);
            return Err(Error::untrusted(format!("that agent belongs to {owner}; ask them, or revoke that operator")));
        }
        if key == self.replica.agent() {
            return Err(Error::invalid(
                "that is this very device; if a thief has a copy of it, run `key recover` in a new home, and revoke it from there",
            ));
        }
        let own = self.require_operator_key(roster, "revoking")?;
        let is_kept = roster.author(&key).is_some();
        let changes_anything = match keep {
            _ if !roster.is_barred(&key) => true,
            None => false,
            Some(false) => is_kept,
            Some(true) => {
                let is_hidden = own.revoked_agents().any(|(agent, keep)| agent == key && !keep);
                is_hidden
                    || !introductions_by(key, operator, ledger).iter().all(|act| own.keeps_introduction(&key, act))
            }
        };
        let mut grants = Vec::new();
        if changes_anything {
            let keys = self.replica.identity.operator();
            grants = self.agent_revocation(key, keep.unwrap_or(true), reason, &keys, ledger)?;
        }
        Ok(Motion::own(format!("The revocation of the device {}", Named::agent(&key, ledger)), grants))
    }

    /// Signs the revocation of one of the operator's agents, in place of any earlier one. For a server it lists the outside
    /// authors introduced so far, since later introductions are void. The pages of that list come first.
    pub(super) fn agent_revocation(
        &self,
        agent: PublicKey,
        keep: bool,
        reason: String,
        keys: &OperatorKeys,
        ledger: &Ledger,
    ) -> Result<Vec<Rc<Grant>>> {
        let operator = keys.document.id();
        let (mut grants, keeps) = KeptActs::sign(operator, &introductions_by(agent, operator, ledger), &keys.key)?;
        let is_earlier = |grant: &&Rc<Grant>| grant.as_revocation().is_some_and(|earlier| earlier.agent == Some(agent));
        let revocation = Revocation {
            mesh: ledger.roster.mesh,
            revoker: operator,
            operator,
            agent: Some(agent),
            keep,
            keeps,
            replaces: ledger.acts.by(&operator).iter().filter(is_earlier).map(|grant| grant.hash()).collect(),
            reason,
            published: self.replica.runtime.now(),
        };
        grants.push(Grant::sign(&revocation, &keys.key)?);
        Ok(grants)
    }

    fn against_operator(&self, id: OperatorId, keep: bool, reason: String, ledger: &Ledger) -> Result<Motion> {
        let Ledger { roster, acts, .. } = ledger;
        let own = self.require_operator_key(roster, "revoking")?;
        if acts.identity(&id).is_none() {
            return Err(Error::invalid("nobody in this mesh has endorsed that operator"));
        }
        let title = format!("The revocation of {}", Named::operator(&id, ledger));
        let is_out = ledger.is_revoked(&id);
        if !roster.can_revoke(own, &id) {
            if is_out && !keep {
                return Ok(Motion::own(title, Vec::new()));
            }
            return Err(Error::untrusted("only those who are closer to the founders than an operator can revoke it"));
        }
        let kept = kept_acts(&id, keep, ledger);
        let mut others = roster.revocations_of(&id, acts);
        let earlier = others.extract_if(.., |grant| grant.issuer == self.operator_id()).next();
        let hiding = Vec::from_iter(others.iter().filter(|other| keep && !acts.lists_all(other.pages(), &kept)));
        let keeps = |grant: &Rc<Grant>| grant.as_revocation().is_some_and(|revocation| revocation.keep);
        let signed = earlier.filter(|earlier| {
            keeps(earlier) == keep
                && acts.lists(earlier.pages(), &kept)
                && hiding.iter().all(|other| earlier.replaces(other))
        });
        let mut grants = Vec::new();
        if signed.is_none() {
            let replaces = hiding.iter().map(|other| other.hash()).collect();
            grants = self.revocation(id, &kept, keep, replaces, reason, ledger)?;
        }
        let signatures = others.len() + 1;
        let threshold = roster.policy().revocation_threshold as usize;
        let caveat = others.iter().any(|other| keeps(other) != keep).then(|| {
            "The signers differ on --keep. Entries and invitees go if as many sign without it as a revocation needs, \
             unless as many who are at least as close to the founders sign with it afterwards."
                .into()
        });
        Ok(Motion {
            title,
            decisive: Vec::from_iter(grants.last().or(signed.as_ref()).map(|grant| grant.hash())),
            grants,
            signatures,
            needed: if is_out { threshold.min(signatures) } else { threshold },
            caveat,
        })
    }

    /// The pages of its list come first.
    fn revocation(
        &self,
        operator: OperatorId,
        kept: &[Hash],
        keep: bool,
        replaces: Vec<Hash>,
        reason: String,
        ledger: &Ledger,
    ) -> Result<Vec<Rc<Grant>>> {
        let (mesh, revoker) = (ledger.roster.mesh, self.operator_id());
        let (mut grants, keeps) = KeptActs::sign(revoker, kept, &self.replica.identity.operator().key)?;
        let earlier = ledger.acts.about(&operator).iter().filter(|grant| grant.issuer == revoker);
        let published =
            earlier.fold(self.replica.runtime.now(), |now, it| now.max(it.published.plus(Duration::from_millis(1))));
        let revocation = Revocation { mesh, revoker, operator, agent: None, keep, keeps, replaces, reason, published };
        grants.push(self.sign(&revocation)?);
        Ok(grants)
    }

    /// Someone whose revokers would be lost, or would no longer be closer to the founders, is revoked anew.
    pub(super) fn readmitting_nobody(&self, mut motion: Motion, ledger: &Ledger) -> Result<Motion> {
        let (Ledger { roster, acts, .. }, after) = (ledger, ledger.supposing(&motion.grants, &motion.decisive));
        let is_revoked = |roster: &Roster, id: &OperatorId| roster.status(id, acts) == MemberStatus::Revoked;
        for id in acts.operators().filter(|id| is_revoked(roster, id) && !is_revoked(&after, id)) {
            let target = roster.operator(&id);
            let is_kept = |act: &&Rc<Grant>| can_be_kept(act) && target.is_some_and(|target| target.stands_by(act));
            let kept: Vec<Hash> = acts.by(&id).iter().filter(is_kept).map(|act| act.hash()).collect();
            let keep = target.is_some_and(|target| !target.agents.is_empty());
            let grants = self.revocation(id, &kept, keep, Vec::new(), String::new(), ledger)?;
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
        Statement::Introduction(_) => keep,
        _ => keep && act.is_act() && (operator.stands_by(act) || operator.keys.covers(act.signer(), &act.hash())),
    };
    acts.by(id).iter().filter(stays).map(|act| act.hash()).collect()
}

/// Says whether the grant is of a kind that an operator's revocation voids, unless it is listed.
pub(super) fn can_be_kept(grant: &Grant) -> bool {
    grant.is_act() || grant.is_introduction()
}

fn introductions_by(server: PublicKey, operator: OperatorId, ledger: &Ledger) -> Vec<Hash> {
    let is_its_own = |grant: &&Rc<Grant>| grant.is_introduction() && grant.signer() == server;
    ledger.acts.by(&operator).iter().filter(is_its_own).map(|grant| grant.hash()).collect()
}

fn has_queued_revocation(ledger: &Ledger) -> bool {
    ledger.queued_grants().iter().any(|grant| grant.as_revocation().is_some() || grant.is_amendment())
}
