//! Revokes an operator, or one of this operator's own devices. Revoking again changes whether its work stays.

use std::rc::Rc;

use nocturne_protocol::{
    Code, Error, Result,
    record::{OperatorId, PublicKey},
    trust::{Grant, Operator},
};
use serde::{Deserialize, Serialize};

use super::{
    amender::Amender,
    change_executor::{ChangeExecutor, ChangeReport},
    revocations::{RevocationTerms, grants_to_keep, introductions_by, sign_agent_revocation, sign_operator_revocation},
    trust_change::TrustChange,
};
use crate::{
    membership::{
        naming::{LabelledId, Principal, find_principal},
        signer::OperatorSigner,
    },
    peers::GrantSync,
    registry::{Registry, Services},
    replica::Ledger,
};

#[derive(Debug, Serialize, Deserialize)]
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

struct MemberRevoker {
    grant_sync: Rc<GrantSync>,
    signer: Rc<OperatorSigner>,
    executor: Rc<ChangeExecutor>,
    amender: Rc<Amender>,
}

pub fn register(
    services: &Services,
    signer: &Rc<OperatorSigner>,
    executor: &Rc<ChangeExecutor>,
    amender: &Rc<Amender>,
    registry: &mut Registry,
) {
    let revoker = Rc::new(MemberRevoker {
        grant_sync: services.grant_sync.clone(),
        signer: signer.clone(),
        executor: executor.clone(),
        amender: amender.clone(),
    });
    registry.requests.add("revoke", &revoker, async |revoker, options: RevokeOptions, context| {
        context.check_shared("reason", options.reason.as_deref())?;
        revoker.revoke(options, context.is_repeat).await
    });
}

impl MemberRevoker {
    /// Revokes the operator or device. With `repeat`, an earlier try of this request may have done so, which is no
    /// error.
    async fn revoke(&self, options: RevokeOptions, repeat: bool) -> Result<ChangeReport> {
        self.grant_sync.refresh().await;
        let (_guard, ledger) = self.signer.begin().await?;
        let own = self.signer.require_operator_key(&ledger.roster, "revoking")?;
        let reason = options.reason.unwrap_or_default();
        let change = match find_principal(&options.id, self.signer.operator_id(), &ledger)? {
            Principal::Agent(key, operator) => {
                self.require_own_other_device(key, operator, &ledger)?;
                self.revoke_device(own, key, options.keep, reason, &ledger)?
            }
            Principal::Operator(identity) if ledger.roster.is_founder(&identity.id()) => {
                self.amender.remove_founder(identity, options.keep.unwrap_or(false), &ledger)?
            }
            Principal::Operator(identity) => {
                self.revoke_operator(own, identity.id(), options.keep.unwrap_or(false), reason, &ledger)?
            }
        };
        // While a revocation may still be in the outbox, the user is told that and not that it is done.
        let is_done = change.grants.is_empty() && change.has_enough_signatures() && !has_queued_revocation(&ledger);
        if is_done && !repeat {
            return Err(Code::AlreadyRevoked.error("that was revoked already, and this would change nothing"));
        }
        self.executor.execute(change, &ledger, options.dry_run.unwrap_or_default()).await
    }

    fn require_own_other_device(&self, key: PublicKey, operator: OperatorId, ledger: &Ledger) -> Result<()> {
        if operator != self.signer.operator_id() {
            let owner = LabelledId::operator(&operator, ledger);
            return Err(Error::untrusted(format!("that agent belongs to {owner}; ask them, or revoke that operator")));
        }
        if key == self.signer.agent() {
            return Err(Error::invalid(
                "that is this very device; if a thief has a copy of it, run `key recover` in a new home, and revoke it \
                 from there",
            ));
        }
        Ok(())
    }

    /// Signs the revocation of a device, unless it is revoked on these terms already.
    fn revoke_device(
        &self,
        own: &Operator,
        key: PublicKey,
        keep: Option<bool>,
        reason: String,
        ledger: &Ledger,
    ) -> Result<TrustChange> {
        let changes_what_stays = match keep {
            None => false,
            Some(false) => ledger.roster.author(&key).is_some(),
            Some(true) => {
                let is_hidden = own.revoked_agents().any(|(agent, is_kept)| agent == key && !is_kept);
                let introductions = introductions_by(key, self.signer.operator_id(), ledger);
                is_hidden || !introductions.iter().all(|grant| own.keeps_introduction(&key, grant))
            }
        };
        let mut grants = Vec::new();
        if !ledger.roster.is_barred(&key) || changes_what_stays {
            let keys = self.signer.operator_keys();
            grants = sign_agent_revocation(&keys, key, keep.unwrap_or(true), reason, self.signer.now(), ledger)?;
        }
        let title = format!("The revocation of the device {}", LabelledId::agent(&key, ledger));
        Ok(TrustChange::unilateral(title, grants))
    }

    /// Signs this operator's revocation of another, unless it has signed one on these terms already.
    fn revoke_operator(
        &self,
        own: &Operator,
        id: OperatorId,
        keep: bool,
        reason: String,
        ledger: &Ledger,
    ) -> Result<TrustChange> {
        if ledger.grant_set.identity(&id).is_none() {
            return Err(Error::invalid("nobody in this mesh has endorsed that operator"));
        }
        let title = format!("The revocation of {}", LabelledId::operator(&id, ledger));
        let mut change = TrustChange::unilateral(title, Vec::new());
        let is_revoked = ledger.is_revoked(&id);
        if !ledger.roster.can_revoke(own, &id) {
            if is_revoked && !keep {
                return Ok(change);
            }
            return Err(Error::untrusted("only those who are closer to the founders than an operator can revoke it"));
        }

        let kept_grants = grants_to_keep(&id, keep, ledger);
        let mut by_others = ledger.roster.revocations_of(&id, &ledger.grant_set);
        let by_self = by_others.extract_if(.., |grant| grant.issuer == self.signer.operator_id()).next();
        // To keep the operator's work, this revocation has to override those that hide some of it.
        let overridden: Vec<_> = by_others
            .iter()
            .filter(|other| keep && !ledger.grant_set.pages_list_all(other.kept_pages(), &kept_grants))
            .collect();
        let agrees_on_keep = |grant: &Rc<Grant>| grant.as_revocation().is_some_and(|other| other.keep) == keep;
        let already_signed = by_self.filter(|earlier| {
            agrees_on_keep(earlier)
                && ledger.grant_set.pages_list_exactly(earlier.kept_pages(), &kept_grants)
                && overridden.iter().all(|other| earlier.replaces(other))
        });
        if already_signed.is_none() {
            let replaces = overridden.iter().map(|other| other.hash()).collect();
            let terms = RevocationTerms { keep, kept_grants, replaces, reason };
            change.grants = sign_operator_revocation(&self.signer, id, terms, ledger)?;
        }
        if let Some(revocation) = change.grants.last().or(already_signed.as_ref()) {
            change.assumed_complete.push(revocation.hash());
        }

        let threshold = ledger.roster.policy().revocation_threshold as usize;
        change.signatures = by_others.len() + 1;
        change.needed = if is_revoked { threshold.min(change.signatures) } else { threshold };
        if !by_others.iter().all(agrees_on_keep) {
            change.caveat = Some(
                "The signers differ on --keep. Entries and invitees go if as many sign without it as a revocation needs, \
                 unless as many who are at least as close to the founders sign with it afterwards."
                    .into(),
            );
        }
        Ok(change)
    }
}

fn has_queued_revocation(ledger: &Ledger) -> bool {
    ledger.queued_grants().iter().any(|grant| grant.as_revocation().is_some() || grant.is_amendment())
}
