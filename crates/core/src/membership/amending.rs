//! Changing the policy or the founders. Each founder asks for the same change, and with a majority it is in force.

use nocturne_protocol::{
    Error, Result,
    hashing::HashSet,
    record::{Hash, OperatorId, json},
    trust::{Amendment, IdentityDocument, KeptActs, MemberStatus, Policy, Proposal, Terms},
};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::{
    Effect, Membership,
    effect::Motion,
    naming::{self, Named},
    revoking::{can_be_kept, kept_acts},
};
use crate::replica::Ledger;

#[derive(Debug, Default, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields))]
#[serde(rename_all = "camelCase")]
pub struct AmendOptions {
    /// As in `max_depth=2`.
    pub set: Option<Vec<String>>,
    /// Operator keys, or the names or ids of members.
    pub add_founders: Option<Vec<String>>,
    /// They leave the mesh. Their entries stay, and so do the people whom they have endorsed.
    pub remove_founders: Option<Vec<String>>,
    /// Only shows what would change.
    pub dry_run: Option<bool>,
}

#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
pub struct Rules {
    pub policy: Policy,
    pub founders: Vec<OperatorId>,
    /// How many amendments are in force.
    pub amendments: u32,
    /// Those that wait for more founders.
    pub proposals: Vec<ProposedRules>,
}

#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub struct ProposedRules {
    pub policy: Policy,
    pub founders: Vec<OperatorId>,
    pub signed_by: Vec<OperatorId>,
}

impl Membership {
    pub fn rules(&self) -> Result<Rules> {
        let ledger = self.replica.require_ledger()?;
        let (charter, ids) =
            (&ledger.roster.charter, |terms: &Terms| terms.founders.iter().map(|it| it.id()).collect());
        let proposals = charter.proposals(&ledger.acts).into_iter().map(|proposal| ProposedRules {
            policy: proposal.terms.policy.clone(),
            founders: ids(proposal.terms),
            signed_by: proposal.signatures.iter().map(|grant| grant.issuer).collect(),
        });
        let (policy, amendments) = (charter.terms.policy.clone(), charter.terms.number);
        Ok(Rules { policy, founders: ids(&charter.terms), amendments, proposals: proposals.collect() })
    }

    pub async fn amend(&self, options: AmendOptions) -> Result<Effect> {
        let (_turn, ledger) = self.begin().await?;
        let (roster, named) = (&ledger.roster, |text: &String| naming::find_operator(text, &ledger));
        let mut founders = roster.charter.terms.founders.clone();
        for added in options.add_founders.iter().flatten().map(named) {
            let added = added?;
            if roster.status(&added.id(), &ledger.acts) == MemberStatus::Revoked {
                return Err(Error::invalid("an operator that was revoked cannot become a founder"));
            }
            founders.extend((!founders.contains(&added)).then_some(added));
        }
        for removed in options.remove_founders.iter().flatten().map(named) {
            let removed = removed?;
            if roster.operator(&removed.id()).is_none_or(|it| it.depth > 0) {
                return Err(Error::invalid("that operator is no founder; use `revoke`"));
            }
            founders.retain(|founder| *founder != removed);
        }
        let settings = options.set.unwrap_or_default();
        let motion = self.amendment("The amendment".into(), founders, &settings, true, None, &ledger)?;
        self.carry_out(self.readmitting_nobody(motion, &ledger)?, &ledger, options.dry_run.unwrap_or_default()).await
    }

    /// Removes a founder. For one who was removed before, it changes what stays of its acts.
    pub(super) fn against_founder(&self, founder: IdentityDocument, keep: bool, ledger: &Ledger) -> Result<Motion> {
        let mut founders = ledger.roster.charter.terms.founders.clone();
        let name = Named::operator(&founder.id(), ledger);
        if !founders.contains(&founder) {
            let verb = if keep { "brings back" } else { "hides" };
            let title = format!("The amendment that {verb} the work of the former founder {name}");
            return self.amendment(title, founders, &[], keep, Some(founder.id()), ledger);
        }
        founders.retain(|other| *other != founder);
        self.amendment(format!("The amendment that removes the founder {name}"), founders, &[], keep, None, ledger)
    }

    /// Joins the proposal that says the same, if there is one. `keep` is for the founders who leave, and for `revised`, who has
    /// left before.
    fn amendment(
        &self,
        title: String,
        founders: Vec<IdentityDocument>,
        settings: &[String],
        keep: bool,
        revised: Option<OperatorId>,
        ledger: &Ledger,
    ) -> Result<Motion> {
        let (Ledger { roster, acts, .. }, founder) = (ledger, self.operator_id());
        if self.require_operator_key(roster, "amending")?.depth > 0 {
            return Err(Error::untrusted("only founders can change the policy or remove a founder"));
        }
        if founders.is_empty() {
            return Err(Error::invalid("a mesh needs a founder; add another before the last one leaves"));
        }
        let (charter, policy) = (&roster.charter, roster.policy().amended(settings, founders.len())?);
        let says_it = |terms: &Terms| {
            let same_founders =
                terms.founders.len() == founders.len() && founders.iter().all(|it| terms.founders.contains(it));
            same_founders && terms.policy == policy
        };
        let kept = kept_under_old_terms(&founders, &policy, keep, revised, ledger);
        if says_it(&charter.terms) && revised.is_none_or(|former| keeps_just(&former, &kept, ledger)) {
            return Ok(Motion {
                caveat: Some("It asks for what is so already, so there is nothing to sign.".into()),
                ..Motion::own(title, Vec::new())
            });
        }
        let proposals = charter.proposals(acts);
        let revises = Vec::from_iter(revised);
        let is_same = |proposal: &&Proposal| {
            says_it(proposal.terms) && proposal.terms.revises == revises && acts.lists(&proposal.terms.keeps, &kept)
        };
        let same = proposals.iter().filter(is_same).max_by_key(|proposal| proposal.signatures.len());
        let (signed, needed) = (same.map_or(&[][..], |proposal| &proposal.signatures), charter.majority());
        if let Some(own) = signed.iter().find(|grant| grant.issuer == founder) {
            return Ok(Motion {
                title,
                grants: Vec::new(),
                decisive: vec![own.hash()],
                signatures: signed.len(),
                needed,
                caveat: None,
            });
        }
        let (mut grants, terms) = match same {
            Some(proposal) => (Vec::new(), proposal.amendment.terms.clone()),
            None => {
                let (pages, keeps) = KeptActs::sign(founder, &kept, &self.replica.identity.operator().key)?;
                let number = charter.terms.number + 1;
                let terms = Terms { number, parent: charter.hash, founders, policy, keeps, revises };
                (pages, RawValue::from_string(json::canonical(&json::to_value(&terms)?)?).map_err(Error::internal)?)
            }
        };
        let replaces =
            proposals.iter().filter(|it| it.is_signed_by(founder)).map(|it| it.amendment.terms_hash()).collect();
        let own = self.sign(&Amendment {
            mesh: roster.mesh,
            founder,
            terms,
            replaces,
            published: self.replica.runtime.now(),
        })?;
        let decisive = vec![own.hash()];
        grants.push(own);
        Ok(Motion { title, grants, decisive, signatures: signed.len() + 1, needed, caveat: None })
    }
}

/// Says whether the acts of a former founder that are valid now are just those in the list.
fn keeps_just(id: &OperatorId, kept: &[Hash], Ledger { roster, acts, .. }: &Ledger) -> bool {
    let Some(former) = roster.operator(id) else { return true };
    let kept: HashSet<&Hash> = kept.iter().collect();
    let mut listable = acts.by(id).iter().filter(|act| can_be_kept(act) && !act.is_amendment());
    listable.all(|act| former.stands_by(act) == kept.contains(&act.hash()))
}

/// What stays of founders who leave or have left, and what has met a threshold that is being raised.
fn kept_under_old_terms(
    founders: &[IdentityDocument],
    policy: &Policy,
    keep: bool,
    revised: Option<OperatorId>,
    ledger: &Ledger,
) -> Vec<Hash> {
    let (roster, old) = (&ledger.roster, &ledger.roster.charter.terms);
    let leavers: Vec<OperatorId> = old.founders.iter().filter(|it| !founders.contains(it)).map(|it| it.id()).collect();
    let mut kept: Vec<Hash> =
        leavers.iter().chain(&revised).flat_map(|leaver| kept_acts(leaver, keep, ledger)).collect();
    // Signatures under proposals come and go while founders agree on this list.
    kept.retain(|act| !ledger.acts.get(act).is_some_and(|grant| grant.is_amendment()));
    kept.extend(roster.charter.signatures.iter().filter(|_| !leavers.is_empty()).map(|signature| signature.hash()));
    if policy.min_endorsements > old.policy.min_endorsements
        || policy.revocation_threshold > old.policy.revocation_threshold
    {
        for (_, operator) in roster.operators() {
            let revocations = operator.revocations.iter().filter(|_| operator.status() == MemberStatus::Revoked);
            let judgements = operator.endorsements.iter().chain(revocations);
            kept.extend(judgements.filter(|grant| !leavers.contains(&grant.issuer)).map(|grant| grant.hash()));
        }
    }
    kept
}
