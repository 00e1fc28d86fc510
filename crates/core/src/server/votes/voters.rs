//! Decides which peers may vote and claim tasks.

use nocturne_protocol::{
    Error, Result,
    ports::PeerId,
    record::{OperatorId, PublicKey},
    trust::Role,
};

use crate::replica::TrustState;

pub fn agent_key_of(peer: &PeerId) -> Result<PublicKey> {
    PublicKey::from_peer_id(peer).ok_or_else(|| Error::untrusted("the peer has no agent's key"))
}

/// Returns the operator of an agent that may vote and claim tasks.
pub fn require_voter(trust: &TrustState, key: &PublicKey) -> Result<OperatorId> {
    match trust.require_ledger()?.roster.active_agent(key) {
        Some(agent) if agent.can(Role::Write) && !trust.is_operator_quarantined(&agent.operator) => Ok(agent.operator),
        _ => Err(trust.refusal_of(&key.peer_id())),
    }
}

/// Says whether the operator is in quarantine, or shares the vote of one that is.
pub fn is_vote_suspended(trust: &TrustState, operator: OperatorId) -> bool {
    trust.is_operator_quarantined(&operator) || trust.is_operator_quarantined(&trust.evaluator().voter_of(operator))
}
