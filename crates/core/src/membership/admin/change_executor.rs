//! Applies a [`TrustChange`], or only previews it, and reports who is lost or gained by it.

use std::rc::Rc;

use nocturne_protocol::{Error, Result, trust::Roster};
use serde::{Deserialize, Serialize};

use super::{
    revocations::renew_voided_revocations,
    roster_comparison::{RosterComparison, RosterDifference},
    trust_change::TrustChange,
};
use crate::{
    knowledge::DomainCounter,
    membership::signer::OperatorSigner,
    registry::Services,
    replica::{Batch, Ledger},
};

#[derive(Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(rename = "Effect"))]
#[serde(rename_all = "camelCase")]
pub struct ChangeReport {
    /// The other fields, in a few lines for people.
    pub summary: String,
    /// How many operators have signed the change, counting this one.
    pub signatures: usize,
    pub needed: usize,
    /// What is lost once it has enough signatures.
    pub lost: RosterDifference,
    /// What comes in, or comes back, once it has enough signatures.
    pub gained: RosterDifference,
    /// False in a dry run, while signatures are missing, and while it is queued.
    pub in_force: bool,
    /// Whether it waits in the outbox. Until a server has it, only this node acts on it.
    pub queued: bool,
    /// Whether a server has it.
    pub delivered: bool,
}

/// How far a change has got.
pub enum ChangeProgress {
    DryRun,
    /// It is in this node's ledger, and the error says why no server has it.
    Queued(Error),
    Delivered,
}

pub struct ChangeExecutor {
    services: Rc<Services>,
    domains: Rc<DomainCounter>,
    signer: Rc<OperatorSigner>,
}

impl ChangeExecutor {
    pub fn new(services: &Rc<Services>, domains: &Rc<DomainCounter>, signer: &Rc<OperatorSigner>) -> Self {
        Self { services: services.clone(), domains: domains.clone(), signer: signer.clone() }
    }

    /// Issues a revocation or an amendment, with whatever it takes to keep revoked operators out.
    pub async fn execute(&self, mut change: TrustChange, ledger: &Ledger, dry_run: bool) -> Result<ChangeReport> {
        renew_voided_revocations(&self.signer, &mut change, ledger)?;
        let comparison = self.compare(ledger, &change.resulting_roster(ledger)).await?;
        if dry_run {
            return Ok(self.report(change, comparison, ChangeProgress::DryRun));
        }
        self.signer.issue(&change.grants, Batch::default()).await?;
        Ok(self.report(change, comparison, self.deliver().await))
    }

    pub async fn deliver(&self) -> ChangeProgress {
        match self.signer.deliver().await {
            Ok(()) => ChangeProgress::Delivered,
            Err(cause) => ChangeProgress::Queued(cause),
        }
    }

    pub async fn compare(&self, ledger: &Ledger, after: &Roster) -> Result<RosterComparison> {
        let before = &ledger.roster;
        Ok(RosterComparison {
            lost: self.difference(before, after, ledger).await,
            gained: self.difference(after, before, ledger).await,
            policy_changes: before.policy().changes_in(after.policy())?,
        })
    }

    async fn difference(&self, with: &Roster, without: &Roster, ledger: &Ledger) -> RosterDifference {
        let (mut difference, authors) = RosterDifference::between(with, without, ledger);
        difference.entries = self.domains.count_by_authors(&authors).await;
        difference
    }

    pub fn report(&self, change: TrustChange, comparison: RosterComparison, progress: ChangeProgress) -> ChangeReport {
        let is_complete = change.has_enough_signatures();
        let TrustChange { title, signatures, needed, caveat, .. } = change;
        let state = match &progress {
            ChangeProgress::DryRun if !is_complete => format!("would have {signatures} of {needed} signatures"),
            ChangeProgress::DryRun if self.services.connectivity.is_cut_off() => {
                "would be queued until a server is in reach".into()
            }
            ChangeProgress::DryRun => "would take effect at once".into(),
            _ if !is_complete => {
                format!("has {signatures} of {needed} signatures; the others sign by running the same command")
            }
            ChangeProgress::Delivered => "is in force".into(),
            ChangeProgress::Queued(_) => "is queued, and takes effect when a server has it".into(),
        };
        let mut lines = vec![format!("{title} {state}.")];
        let why_uncounted = if self.services.links.is_holder() {
            "since this server may lack some, as it does when its storage is full"
        } else {
            "with no server in reach"
        };
        lines.extend(comparison.describe(why_uncounted));
        if let Some(caveat) = caveat {
            lines.push(caveat);
        }
        match &progress {
            ChangeProgress::Queued(cause) => lines.push(format!("So far it is only in this node's outbox: {cause}")),
            ChangeProgress::DryRun if self.services.connectivity.is_cut_off() => {
                lines.push("No server is in reach, so more may be lost than this node knows of.".into());
            }
            _ => {}
        }
        let delivered = matches!(progress, ChangeProgress::Delivered);
        ChangeReport {
            summary: lines.join("\n"),
            signatures,
            needed,
            lost: comparison.lost,
            gained: comparison.gained,
            in_force: delivered && is_complete,
            queued: matches!(progress, ChangeProgress::Queued(_)),
            delivered,
        }
    }
}
