//! Checks that this agent may share entries, before it signs one that the servers would refuse.

use nocturne_protocol::{Error, Result, trust::Role};

use crate::{peers::Links, replica::TrustState};

/// Fails, with the reason, unless this node's agent may write to the mesh.
pub fn require_write_permission(trust: &TrustState, links: &Links) -> Result<()> {
    let ledger = trust.require_ledger()?;
    let key = trust.own_agent();
    // A client's knowledge of a quarantine may be stale, so it leaves that check to the servers.
    let is_quarantined = links.is_holder() && trust.is_agent_quarantined(&key);
    match ledger.roster.active_agent(&key) {
        Some(agent) if !is_quarantined && agent.can(Role::Write) => Ok(()),
        Some(_) if !is_quarantined => {
            Err(Error::untrusted("this server was provisioned to hold entries, and not to write any"))
        }
        _ => Err(trust.refusal_of(&links.own)),
    }
}
