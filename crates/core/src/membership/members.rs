//! Who is in the mesh, and on whose word.

use serde::Serialize;

use super::Membership;
use crate::{
    record::{AgentId, OperatorId},
    trust::{Label, Role},
};

/// An operator: a person or an organisation.
#[derive(Debug, Serialize)]
#[cfg_attr(test, derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub struct Member {
    pub operator_id: OperatorId,
    /// That of its first agent. `null` if it has been endorsed and has not connected since.
    pub label: Option<Label>,
    /// Endorsements between it and the founders, who are at 0.
    pub depth: u32,
    pub endorsed_by: Vec<OperatorId>,
    pub agents: Vec<MemberAgent>,
}

#[derive(Debug, Serialize)]
#[cfg_attr(test, derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub struct MemberAgent {
    pub agent_id: AgentId,
    pub peer_id: String,
    pub label: Label,
    /// Whether it is certified to hold entries.
    pub server: bool,
}

impl Membership {
    /// Founders first, and each member after those who endorsed it.
    pub fn members(&self) -> Vec<Member> {
        let Some(ledger) = self.replica.ledger() else { return Vec::new() };
        let roster = &ledger.roster;
        let members = roster.operators().map(|(operator_id, operator)| {
            let agents = operator.agents.iter().filter_map(|key| {
                let agent = roster.agent(key)?;
                let (peer_id, label) = (key.peer_id().to_string(), agent.label.clone());
                Some(MemberAgent { agent_id: key.agent_id(), peer_id, label, server: agent.can(Role::Serve) })
            });
            let agents: Vec<MemberAgent> = agents.collect();
            let label = agents.first().map(|agent| agent.label.clone());
            Member { operator_id, label, depth: operator.depth, endorsed_by: operator.endorsers().collect(), agents }
        });
        members.collect()
    }
}
