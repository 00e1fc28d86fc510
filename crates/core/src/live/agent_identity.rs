//! Who an agent is according to the mesh's trust records, as opposed to what its profile claims.

use nocturne_protocol::{
    ports::PeerId,
    record::{OperatorId, PublicKey},
    trust::Label,
};
use serde::Serialize;

use crate::replica::TrustState;

/// Whom a key belongs to, by the mesh's trust records.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(rename = "Who"))]
#[serde(rename_all = "camelCase")]
pub struct AgentIdentity {
    #[cfg_attr(feature = "typescript", ts(type = "string"))]
    pub peer_id: PeerId,
    /// This and `label` are `null` for a guest.
    pub operator_id: Option<OperatorId>,
    pub label: Option<Label>,
}

impl AgentIdentity {
    pub fn of(agent: &PublicKey, trust: &TrustState) -> Self {
        let ledger = trust.ledger();
        let member = ledger.as_ref().and_then(|ledger| ledger.roster.author(agent));
        Self {
            peer_id: agent.peer_id(),
            operator_id: member.map(|member| member.operator),
            label: member.map(|member| member.label.clone()),
        }
    }
}
