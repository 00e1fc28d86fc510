//! Who is in the mesh, and on whose word.

use std::rc::Rc;

use serde::Serialize;

use super::{Membership, naming::find_operator};
use crate::{
    Error, Result,
    order::sorted_by_key,
    ports::Timestamp,
    record::{AgentId, OperatorId, PublicKey},
    replica::Ledger,
    trust::{Grant, Label, MemberStatus, Operator, Role},
};

/// An operator: a person or an organisation.
#[derive(Debug, Serialize)]
#[cfg_attr(test, derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub struct Member {
    pub operator_id: OperatorId,
    /// That of its first agent. `null` if it has been endorsed and has not connected since.
    pub label: Option<Label>,
    pub status: MemberStatus,
    /// Endorsements between it and the founders, who are at 0. `null` if too few endorsements count.
    pub depth: Option<u32>,
    pub endorsed_by: Vec<OperatorId>,
    /// Also while there are too few of them.
    pub revoked_by: Vec<Revoker>,
    pub agents: Vec<MemberAgent>,
    /// The first key comes first.
    pub keys: Vec<MemberKey>,
}

#[derive(Debug, Serialize)]
#[cfg_attr(test, derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub struct Revoker {
    pub operator_id: OperatorId,
    pub reason: String,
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

#[derive(Debug, Serialize)]
#[cfg_attr(test, derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub struct MemberKey {
    pub public_key: PublicKey,
    pub sequence: u32,
    pub origin: KeyOrigin,
    /// By the signer's clock. `null` for the first.
    pub since: Option<Timestamp>,
    pub current: bool,
}

#[derive(Debug, Serialize)]
#[cfg_attr(test, derive(ts_rs::TS))]
#[serde(rename_all = "lowercase")]
pub enum KeyOrigin {
    First,
    Rotation,
    Recovery,
}

impl Membership {
    /// By an operator key, or the start of the id of an operator or of one of its agents.
    pub async fn find_member(&self, text: &str) -> Result<OperatorId> {
        self.peers.ready().await;
        let ledger = self.replica.require_ledger()?;
        let id = Some(find_operator(text, &ledger)?.id()).filter(|id| ledger.roster.member(id).is_some());
        id.ok_or_else(|| Error::invalid("this operator is no member; `members` lists those who are"))
    }

    /// Founders first, and each member after those who endorsed it. `all` adds the revoked and the unendorsed.
    pub fn members(&self, all: bool) -> Vec<Member> {
        let Some(ledger) = self.replica.ledger() else { return Vec::new() };
        let placed = ledger.roster.operators().filter(|(_, it)| all || it.status() != MemberStatus::Revoked);
        let unplaced = ledger.acts.operators().filter(|id| all && ledger.roster.operator(id).is_none());
        let unplaced = sorted_by_key(unplaced, |id| *id).into_iter().map(|id| (id, None));
        placed.map(|(id, it)| (id, Some(it))).chain(unplaced).map(|(id, it)| Member::new(id, it, &ledger)).collect()
    }
}

impl Member {
    fn new(id: OperatorId, operator: Option<&Operator>, ledger: &Ledger) -> Self {
        let agent = |key: &PublicKey| {
            let agent = ledger.roster.agent(key)?;
            let (peer_id, label) = (key.peer_id().to_string(), agent.label.clone());
            Some(MemberAgent { agent_id: key.agent_id(), peer_id, label, server: agent.can(Role::Serve) })
        };
        let revoker = |grant: &Rc<Grant>| {
            Some(Revoker { operator_id: grant.issuer, reason: grant.as_revocation()?.reason.clone() })
        };
        let endorsements =
            operator.map_or_else(|| ledger.roster.endorsements_of(&id, &ledger.acts), |it| it.endorsements.clone());
        Self {
            operator_id: id,
            label: ledger.label_of(&id),
            status: ledger.roster.status(&id, &ledger.acts),
            depth: operator.map(|operator| operator.depth),
            endorsed_by: endorsements.iter().map(|grant| grant.issuer).collect(),
            revoked_by: ledger.roster.revocations_of(&id, &ledger.acts).iter().filter_map(revoker).collect(),
            agents: operator.iter().flat_map(|operator| &operator.agents).filter_map(agent).collect(),
            keys: keys(&id, operator.and_then(|operator| operator.keys.current()), ledger),
        }
    }
}

fn keys(id: &OperatorId, current: Option<PublicKey>, Ledger { acts, .. }: &Ledger) -> Vec<MemberKey> {
    let Some(identity) = acts.identity(id) else { return Vec::new() };
    let key = |public_key, sequence, origin, since| MemberKey {
        public_key,
        sequence,
        origin,
        since,
        current: current == Some(public_key),
    };
    let later = acts.key_changes(id).iter().filter_map(|grant| {
        let change = grant.as_key_change().filter(|it| !it.is_recovery() || grant.signer() == identity.recovery_key)?;
        let origin = if change.is_recovery() { KeyOrigin::Recovery } else { KeyOrigin::Rotation };
        Some(key(change.new_key, change.new_sequence, origin, Some(grant.published)))
    });
    let all = [key(identity.public_key, 1, KeyOrigin::First, None)].into_iter().chain(later);
    sorted_by_key(all, |key| (key.current, key.sequence, key.since))
}
