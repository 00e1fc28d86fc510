//! Who is in the mesh, and on whose word.

use std::rc::Rc;

use nocturne_protocol::{
    Error, Result,
    order::sorted_by_key,
    ports::Timestamp,
    record::{AgentId, OperatorId, PublicKey},
    trust::{Grant, Label, MemberStatus, Operator, Role},
};
use serde::Serialize;

use super::{Membership, naming::find_operator};
use crate::replica::Ledger;

/// An operator: a person or an organisation.
#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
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
    /// The member whose vote it shares until a founder endorses it. `null` if it has a vote of its own.
    pub votes_with: Option<OperatorId>,
    /// Whether it was revoked with its entries hidden.
    pub hidden: bool,
    /// Whether this node can sign its revocation. For one who is revoked, that changes whether its entries stay.
    pub may_revoke: bool,
    /// Whether an endorsement from this node would help to make it a member, or give it a vote of its own.
    pub may_endorse: bool,
    pub agents: Vec<MemberAgent>,
    /// The devices that it has revoked.
    pub revoked_agents: Vec<RevokedAgent>,
    /// The first key comes first.
    pub keys: Vec<MemberKey>,
}

#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub struct Revoker {
    pub operator_id: OperatorId,
    pub reason: String,
}

#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub struct MemberAgent {
    pub agent_id: AgentId,
    pub peer_id: String,
    pub label: Label,
    /// Whether it is certified to hold entries.
    pub server: bool,
    /// Whether this node can revoke it.
    pub may_revoke: bool,
}

#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub struct RevokedAgent {
    pub agent_id: AgentId,
    pub label: Option<Label>,
    /// Whether its entries and votes are hidden.
    pub hidden: bool,
    /// Whether this node can revoke it again, which changes whether its entries stay.
    pub may_revoke: bool,
}

#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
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
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "lowercase")]
pub enum KeyOrigin {
    First,
    Rotation,
    Recovery,
}

impl Membership {
    /// By an operator key, or by the name or the start of the id of an operator or of one of its agents.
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
        let signer = self.require_operator_key(&ledger.roster, "").ok();
        let operators = placed.map(|(id, operator)| (id, Some(operator))).chain(unplaced);
        operators.map(|(id, operator)| self.member(id, operator, signer, &ledger)).collect()
    }

    /// `signer` is this node's operator, if this node can sign for it.
    fn member(
        &self,
        id: OperatorId,
        operator: Option<&Operator>,
        signer: Option<&Operator>,
        ledger: &Ledger,
    ) -> Member {
        let Ledger { roster, acts, .. } = ledger;
        let is_own = id == self.operator_id();
        let may_revoke_agent = |key: &PublicKey| is_own && signer.is_some() && *key != self.replica.agent();
        let agent = |key: &PublicKey| {
            let agent = roster.agent(key)?;
            Some(MemberAgent {
                agent_id: key.agent_id(),
                peer_id: key.peer_id().to_string(),
                label: agent.label.clone(),
                server: agent.can(Role::Serve),
                may_revoke: may_revoke_agent(key),
            })
        };
        let revoked_agent = |(key, keep): (PublicKey, bool)| RevokedAgent {
            agent_id: key.agent_id(),
            label: ledger.label_of_agent(&key),
            hidden: !keep,
            may_revoke: may_revoke_agent(&key),
        };
        let revoker = |grant: &Rc<Grant>| {
            Some(Revoker { operator_id: grant.issuer, reason: grant.as_revocation()?.reason.clone() })
        };
        let endorsements =
            operator.map_or_else(|| ledger.roster.endorsements_of(&id, &ledger.acts), |it| it.endorsements.clone());
        let status = roster.status(&id, acts);
        let votes_with = roster.voter_of(&id).filter(|voter| *voter != id && status != MemberStatus::Revoked);
        let would_help = |signer: &Operator| match status {
            MemberStatus::Unendorsed => signer.depth < roster.policy().max_depth,
            _ => signer.depth == 0 && votes_with.is_some(),
        };
        let has_lost_agents = |operator: &Operator| {
            acts.by(&id).iter().any(|grant| grant.as_certificate().is_some()) && operator.agents.is_empty()
        };
        Member {
            operator_id: id,
            label: ledger.label_of(&id),
            status,
            depth: operator.map(|operator| operator.depth),
            endorsed_by: endorsements.iter().map(|grant| grant.issuer).collect(),
            revoked_by: roster.revocations_of(&id, acts).iter().filter_map(revoker).collect(),
            votes_with,
            hidden: status == MemberStatus::Revoked && operator.is_none_or(has_lost_agents),
            may_revoke: !is_own && operator.is_some() && signer.is_some_and(|signer| roster.can_revoke(signer, &id)),
            may_endorse: signer.is_some_and(|signer| would_help(signer) && !self.has_endorsed(signer, &id, acts)),
            agents: operator.iter().flat_map(|operator| &operator.agents).filter_map(agent).collect(),
            revoked_agents: operator.iter().flat_map(|operator| operator.revoked_agents()).map(revoked_agent).collect(),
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
