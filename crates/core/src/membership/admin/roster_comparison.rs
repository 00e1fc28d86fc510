//! Compares the roster before a change with the one after it, and describes the difference to people.

use nocturne_protocol::{record::PublicKey, trust::Roster};
use serde::{Deserialize, Serialize};

use crate::{
    membership::naming::{LabelledId, list_names},
    replica::Ledger,
};

/// Who and what counts on one side of a change, and not on the other.
#[derive(Debug, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(rename = "Difference"))]
pub struct RosterDifference {
    pub founders: Vec<LabelledId>,
    pub people: Vec<LabelledId>,
    pub devices: Vec<LabelledId>,
    /// Federated nodes, by their node ids.
    pub outsiders: Vec<LabelledId>,
    /// How many public entries; `null` if no server could say.
    pub entries: Option<u32>,
}

pub struct RosterComparison {
    pub lost: RosterDifference,
    pub gained: RosterDifference,
    /// The policy's new values, each as `KEY=VALUE`.
    pub policy_changes: Vec<String>,
}

impl RosterComparison {
    /// Returns a few lines for people. `why_uncounted` says why a number of entries is missing, if one is.
    pub fn describe(&self, why_uncounted: &str) -> Vec<String> {
        let mut lines = Vec::new();
        if self.lost.is_empty() {
            lines.push("Nobody is put out, and no entry is hidden.".into());
        } else {
            lines.extend(self.lost.describe("put out", "hidden", why_uncounted));
        }
        if !self.gained.is_empty() {
            lines.extend(self.gained.describe("let in", "brought back", why_uncounted));
        }
        if !self.policy_changes.is_empty() {
            lines.push(format!("Policy changed: {}", self.policy_changes.join(", ")));
        }
        lines
    }
}

impl RosterDifference {
    /// Returns who counts in `with` and not in `without`. The caller fills in `entries`, by counting those of the
    /// authors that are returned second.
    pub fn between(with: &Roster, without: &Roster, ledger: &Ledger) -> (Self, Vec<PublicKey>) {
        let mut difference = Self::default();
        let mut authors = Vec::new();
        for founder in &with.governance.terms.founders {
            if !without.governance.terms.founders.contains(founder) {
                difference.founders.push(LabelledId::operator(&founder.id(), ledger));
            }
        }
        for (id, operator) in with.operators() {
            if with.active_operator(&id).is_some() && without.active_operator(&id).is_none() {
                difference.people.push(LabelledId::operator(&id, ledger));
            }
            for key in &operator.agents {
                if let Some(agent) = with.active_agent(key)
                    && without.active_agent(key).is_none()
                {
                    let label = Some(agent.label.clone());
                    difference.devices.push(LabelledId { id: key.agent_id().to_string(), label });
                }
                if without.author(key).is_none() {
                    authors.push(*key);
                }
            }
        }
        for key in with.outside_keys().into_iter().filter(|key| without.outside_key(key).is_none()) {
            if let Some(node) = with.outside_key(&key).filter(|outsider| outsider.via.is_none()) {
                difference.outsiders.push(LabelledId { id: key.node_id(), label: node.label.cloned() });
            }
            authors.push(key);
        }
        (difference, authors)
    }

    fn lists(&self) -> [(&'static str, &[LabelledId]); 4] {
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
    fn describe(&self, member_verb: &str, entry_verb: &str, why_uncounted: &str) -> Vec<String> {
        let mut lines = Vec::new();
        for (kind, list) in self.lists() {
            if !list.is_empty() {
                lines.push(format!("{kind} {member_verb}: {}", list_names(list)));
            }
        }
        let entries = self.entries.map_or(format!("not known, {why_uncounted}"), |count| count.to_string());
        lines.push(format!("Public entries {entry_verb}: {entries}"));
        lines
    }
}
