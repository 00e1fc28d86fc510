//! What a revocation, an amendment or a recovery does, worked out before it is signed into the ledger.

use std::rc::Rc;

use serde::Serialize;

use super::{Membership, naming::Named};
use crate::{
    Result,
    record::{Hash, PublicKey},
    replica::{Batch, Ledger},
    trust::{Grant, Roster},
};

/// So many are named in a summary.
const NAMED: usize = 20;

#[derive(Debug, Serialize)]
#[cfg_attr(test, derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub struct Effect {
    /// All of the rest, in a few lines for people.
    pub summary: String,
    /// With this operator's.
    pub signatures: usize,
    pub needed: usize,
    /// What is lost once it has enough signatures.
    pub lost: Loss,
    /// False in a dry run, and while signatures are missing.
    pub in_force: bool,
    /// Whether a server has it. If not, it is sent when one is in reach.
    pub delivered: bool,
}

#[derive(Debug, Default, Serialize)]
#[cfg_attr(test, derive(ts_rs::TS))]
pub struct Loss {
    pub people: Vec<Named>,
    pub devices: Vec<Named>,
    /// How many public entries are hidden; `null` if no server could say.
    pub entries: Option<u32>,
}

/// Signed, and not yet in the ledger.
pub(super) struct Motion {
    /// What it is, as the start of a sentence.
    pub title: String,
    pub grants: Vec<Rc<Grant>>,
    /// Those that are to be taken as having all their signatures.
    pub decisive: Vec<Hash>,
    pub signatures: usize,
    pub needed: usize,
    /// A sentence that the signer should read.
    pub caveat: Option<&'static str>,
}

impl Motion {
    /// One that needs nobody else.
    pub fn own(title: String, grants: Vec<Rc<Grant>>) -> Self {
        Self { title, grants, decisive: Vec::new(), signatures: 1, needed: 1, caveat: None }
    }
}

impl Membership {
    pub(super) async fn carry_out(&self, motion: Motion, ledger: &Ledger, dry_run: bool) -> Result<Effect> {
        let lost = self.loss(ledger, &ledger.supposing(&motion.grants, &motion.decisive)).await;
        if dry_run {
            return Ok(self.effect(motion, lost, None));
        }
        self.issue(&motion.grants, Batch::default()).await?;
        Ok(self.effect(motion, lost, Some(self.peers.deliver_grants().await)))
    }

    pub(super) async fn loss(&self, ledger: &Ledger, after: &Roster) -> Loss {
        let (before, mut loss, mut hidden) = (&ledger.roster, Loss::default(), Vec::<PublicKey>::new());
        for (id, operator) in before.operators() {
            if before.member(&id).is_some() && after.member(&id).is_none() {
                loss.people.push(Named::operator(&id, ledger));
            }
            for key in &operator.agents {
                if let Some(agent) = before.agent(key).filter(|_| after.agent(key).is_none()) {
                    loss.devices.push(Named::agent(key, agent.label.clone()));
                }
                hidden.extend(after.author(key).is_none().then_some(key));
            }
        }
        Loss { entries: self.knowledge.count_by(&hidden).await, ..loss }
    }
    /// `delivery` is `None` for a dry run.
    pub(super) fn effect(&self, motion: Motion, lost: Loss, delivery: Option<Result<()>>) -> Effect {
        let (Motion { title, signatures, needed, caveat, .. }, delivered) =
            (motion, delivery.as_ref().map(Result::is_ok));
        let in_force = delivered.is_some() && signatures >= needed;
        let state = match (delivered, needed.saturating_sub(signatures)) {
            (None, 0) => "would take effect at once".into(),
            (None, _) => format!("would have {signatures} of {needed} signatures"),
            (_, 0) => "is in force".into(),
            _ => format!("has {signatures} of {needed} signatures; the others sign by running the same command"),
        };
        let mut summary = format!("{title} {state}.\n{}", lost.describe());
        summary.extend(caveat.map(|caveat| format!("\n{caveat}")));
        match delivery {
            Some(Err(cause)) => summary += &format!("\nSo far only this node knows of it: {cause}"),
            None if self.peers.is_cut_off() => {
                summary += "\nNo server is in reach, so more may be lost than this node knows of."
            }
            _ => {}
        }
        Effect { summary, signatures, needed, lost, in_force, delivered: delivered == Some(true) }
    }
}

impl Loss {
    pub(super) fn is_empty(&self) -> bool {
        self.people.is_empty() && self.devices.is_empty() && self.entries == Some(0)
    }

    fn describe(&self) -> String {
        if self.is_empty() {
            return "Nobody is put out, and no entry is hidden.".into();
        }
        let line = |heading, all: &[Named]| {
            let names: Vec<String> = all.iter().take(NAMED).map(Named::to_string).collect();
            match all.len().saturating_sub(NAMED) {
                _ if all.is_empty() => String::new(),
                0 => format!("{heading} put out: {}\n", names.join(", ")),
                more => format!("{heading} put out: {} and {more} more\n", names.join(", ")),
            }
        };
        let entries = self.entries.map_or("not known, with no server in reach".into(), |count| count.to_string());
        format!("{}{}Public entries hidden: {entries}", line("People", &self.people), line("Devices", &self.devices))
    }
}
