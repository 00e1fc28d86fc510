//! What a revocation, an amendment or a recovery does, worked out before it is signed into the ledger.

use std::rc::Rc;

use nocturne_protocol::{
    Result,
    record::{Hash, PublicKey},
    trust::{Grant, Roster},
};
use serde::Serialize;

use super::{Membership, naming::Named};
use crate::replica::{Batch, Ledger};

/// So many are named in a summary.
const NAMED: usize = 20;

#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub struct Effect {
    /// All of the rest, in a few lines for people.
    pub summary: String,
    /// With this operator's.
    pub signatures: usize,
    pub needed: usize,
    /// What is lost once it has enough signatures.
    pub lost: Difference,
    /// What comes in, or comes back, once it has enough signatures.
    pub gained: Difference,
    /// False in a dry run, while signatures are missing, and while it is queued.
    pub in_force: bool,
    /// Whether it waits in the outbox. Until a server has it, only this node acts on it.
    pub queued: bool,
    /// Whether a server has it.
    pub delivered: bool,
}

/// Who and what counts on one side of a change, and not on the other.
#[derive(Debug, Default, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
pub struct Difference {
    pub founders: Vec<Named>,
    pub people: Vec<Named>,
    pub devices: Vec<Named>,
    /// Federated nodes, by their node ids.
    pub outsiders: Vec<Named>,
    /// How many public entries; `null` if no server could say.
    pub entries: Option<u32>,
}

/// The roster before a change, compared with the one after it.
pub(super) struct Comparison {
    lost: Difference,
    gained: Difference,
    /// The policy's new values, each as `KEY=VALUE`.
    policy: Vec<String>,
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
    pub caveat: Option<String>,
}

impl Motion {
    /// One that needs nobody else.
    pub fn own(title: String, grants: Vec<Rc<Grant>>) -> Self {
        Self { title, grants, decisive: Vec::new(), signatures: 1, needed: 1, caveat: None }
    }
}

impl Membership {
    pub(super) async fn carry_out(&self, motion: Motion, ledger: &Ledger, dry_run: bool) -> Result<Effect> {
        let comparison = self.compare(ledger, &ledger.supposing(&motion.grants, &motion.decisive)).await?;
        if dry_run {
            return Ok(self.effect(motion, comparison, None));
        }
        self.issue(&motion.grants, Batch::default()).await?;
        Ok(self.effect(motion, comparison, Some(self.peers.deliver_grants().await)))
    }

    pub(super) async fn compare(&self, ledger: &Ledger, after: &Roster) -> Result<Comparison> {
        let before = &ledger.roster;
        Ok(Comparison {
            lost: self.difference(before, after, ledger).await,
            gained: self.difference(after, before, ledger).await,
            policy: before.policy().changes_in(after.policy())?,
        })
    }

    /// Returns what counts in `with` and not in `without`.
    async fn difference(&self, with: &Roster, without: &Roster, ledger: &Ledger) -> Difference {
        let mut difference = Difference::default();
        let mut authors = Vec::<PublicKey>::new();
        for founder in &with.charter.terms.founders {
            if !without.charter.terms.founders.contains(founder) {
                difference.founders.push(Named::operator(&founder.id(), ledger));
            }
        }
        for (id, operator) in with.operators() {
            if with.member(&id).is_some() && without.member(&id).is_none() {
                difference.people.push(Named::operator(&id, ledger));
            }
            for key in &operator.agents {
                if let Some(agent) = with.agent(key)
                    && without.agent(key).is_none()
                {
                    difference.devices.push(Named { id: key.agent_id().to_string(), label: Some(agent.label.clone()) });
                }
                if without.author(key).is_none() {
                    authors.push(*key);
                }
            }
        }
        for key in with.outside_keys().into_iter().filter(|key| without.outsider(key).is_none()) {
            if let Some(node) = with.outsider(&key).filter(|outsider| outsider.via.is_none()) {
                difference.outsiders.push(Named { id: key.node_id(), label: node.label.cloned() });
            }
            authors.push(key);
        }
        Difference { entries: self.knowledge.count_by(&authors).await, ..difference }
    }

    /// `delivery` is `None` for a dry run.
    pub(super) fn effect(&self, motion: Motion, comparison: Comparison, delivery: Option<Result<()>>) -> Effect {
        let Motion { title, signatures, needed, caveat, .. } = motion;
        let is_complete = signatures >= needed;
        let state = match &delivery {
            None if !is_complete => format!("would have {signatures} of {needed} signatures"),
            None if self.peers.is_cut_off() => "would be queued until a server is in reach".into(),
            None => "would take effect at once".into(),
            Some(_) if !is_complete => {
                format!("has {signatures} of {needed} signatures; the others sign by running the same command")
            }
            Some(Ok(())) => "is in force".into(),
            Some(Err(_)) => "is queued, and takes effect when a server has it".into(),
        };
        let mut lines = vec![format!("{title} {state}.")];
        lines.extend(comparison.describe());
        lines.extend(caveat);
        match &delivery {
            Some(Err(cause)) => lines.push(format!("So far it is only in this node's outbox: {cause}")),
            None if self.peers.is_cut_off() => {
                lines.push("No server is in reach, so more may be lost than this node knows of.".into());
            }
            _ => {}
        }
        let delivered = matches!(delivery, Some(Ok(())));
        Effect {
            summary: lines.join("\n"),
            signatures,
            needed,
            lost: comparison.lost,
            gained: comparison.gained,
            in_force: delivered && is_complete,
            queued: matches!(delivery, Some(Err(_))),
            delivered,
        }
    }
}

impl Comparison {
    fn describe(&self) -> Vec<String> {
        let mut lines = Vec::new();
        if self.lost.is_empty() {
            lines.push("Nobody is put out, and no entry is hidden.".into());
        } else {
            lines.extend(self.lost.describe("put out", "hidden"));
        }
        if !self.gained.is_empty() {
            lines.extend(self.gained.describe("let in", "brought back"));
        }
        if !self.policy.is_empty() {
            lines.push(format!("Policy changed: {}", self.policy.join(", ")));
        }
        lines
    }
}

impl Difference {
    fn lists(&self) -> [(&'static str, &[Named]); 4] {
        [
            ("Founders", &self.founders),
            ("People", &self.people),
            ("Devices", &self.devices),
            ("Outside nodes", &self.outsiders),
        ]
    }

    fn is_empty(&self) -> bool {
        self.lists().iter().all(|(_, list)| list.is_empty()) && self.entries == Some(0)
    }

    /// Takes the words for what happens to those who are listed, and to the entries.
    fn describe(&self, fate: &str, fate_of_entries: &str) -> Vec<String> {
        let lists = self.lists().into_iter().filter(|(_, list)| !list.is_empty());
        let mut lines = Vec::from_iter(lists.map(|(kind, list)| format!("{kind} {fate}: {}", name_all(list))));
        let entries = self.entries.map_or("not known, with no server in reach".into(), |count| count.to_string());
        lines.push(format!("Public entries {fate_of_entries}: {entries}"));
        lines
    }
}

pub(super) fn name_all(all: &[Named]) -> String {
    let names = all.iter().take(NAMED).map(Named::to_string).collect::<Vec<_>>().join(", ");
    match all.len().saturating_sub(NAMED) {
        0 => names,
        more => format!("{names} and {more} more"),
    }
}
