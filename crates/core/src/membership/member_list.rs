//! Lists the mesh's operators for clients: their devices and keys, who endorsed them, and what this node may do about
//! them.

use std::rc::Rc;

use nocturne_protocol::{
    order::sorted_by_key,
    ports::Timestamp,
    record::{AgentId, OperatorId, PublicKey},
    trust::{Grant, Label, MemberStatus, Operator, Role},
};
use serde::{Deserialize, Serialize};

use super::signer::OperatorSigner;
use crate::{
    peers::Connectivity,
    registry::{Registry, Services},
    replica::{Ledger, TrustState},
};

/// An operator: a person or an organisation.
#[derive(Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub struct Member {
    pub operator_id: OperatorId,
    /// The label of its first agent. `null` if it has been endorsed and has not connected since.
    pub label: Option<Label>,
    pub status: MemberStatus,
    /// The number of endorsements between it and the founders, who are at 0. `null` if too few endorsements count.
    pub depth: Option<u32>,
    pub endorsed_by: Vec<OperatorId>,
    /// Those who have signed its revocation, even if they are too few for that to take effect.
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
    /// All the keys that it has had, the oldest first.
    pub keys: Vec<MemberKey>,
}

#[derive(Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub struct Revoker {
    pub operator_id: OperatorId,
    pub reason: String,
}

#[derive(Debug, Serialize, Deserialize)]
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

#[derive(Debug, Serialize, Deserialize)]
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

#[derive(Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub struct MemberKey {
    pub public_key: PublicKey,
    pub sequence: u32,
    pub origin: KeyOrigin,
    /// When the key was made, by the signer's clock. `null` for the first.
    pub since: Option<Timestamp>,
    pub current: bool,
}

#[derive(Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "lowercase")]
pub enum KeyOrigin {
    First,
    Rotation,
    Recovery,
}

#[derive(Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields))]
pub struct MembersArguments {
    /// Also lists those who are revoked, or lack endorsements.
    pub all: Option<bool>,
}

pub struct MemberList {
    trust: Rc<TrustState>,
    connectivity: Rc<Connectivity>,
    signer: Rc<OperatorSigner>,
}

impl MemberList {
    pub fn new(services: &Services, signer: &Rc<OperatorSigner>) -> Self {
        Self { trust: services.trust.clone(), connectivity: services.connectivity.clone(), signer: signer.clone() }
    }

    pub fn register(self: &Rc<Self>, registry: &mut Registry) {
        registry.requests.add("members", self, async |list, MembersArguments { all }, _| {
            list.connectivity.ready().await;
            Ok(list.members(all.unwrap_or_default()))
        });
    }

    /// Lists the founders first, and each member after those who endorsed it. `all` adds the revoked and the
    /// unendorsed.
    pub fn members(&self, all: bool) -> Vec<Member> {
        let Some(ledger) = self.trust.ledger() else { return Vec::new() };
        let roster = &ledger.roster;
        let listed = roster.operators().filter(|(_, operator)| all || operator.status() != MemberStatus::Revoked);
        let mut ids: Vec<OperatorId> = listed.map(|(id, _)| id).collect();
        if all {
            ids.extend(sorted_by_key(ledger.grant_set.operators().filter(|id| roster.operator(id).is_none()), |id| {
                *id
            }));
        }
        let own = self.signer.require_operator_key(roster, "").ok();
        ids.into_iter().map(|id| self.describe(id, own, &ledger)).collect()
    }

    /// Describes one operator. `own` is this node's operator, if this node can sign for it.
    fn describe(&self, id: OperatorId, own: Option<&Operator>, ledger: &Ledger) -> Member {
        let Ledger { roster, grant_set: grants, .. } = ledger;
        let operator = roster.operator(&id);
        let status = roster.status(&id, grants);
        let is_own = id == self.signer.operator_id();
        let endorsements = match operator {
            Some(operator) => operator.endorsements.clone(),
            None => roster.endorsements_of(&id, grants),
        };
        let as_revoker = |grant: &Rc<Grant>| {
            Some(Revoker { operator_id: grant.issuer, reason: grant.as_revocation()?.reason.clone() })
        };
        let votes_with = roster.voter_of(&id).filter(|voter| *voter != id && status != MemberStatus::Revoked);
        let endorsement_helps = |own: &Operator| match status {
            MemberStatus::Unendorsed => own.depth < roster.policy().max_depth,
            _ => own.depth == 0 && votes_with.is_some(),
        };
        let has_lost_its_agents = |operator: &Operator| {
            operator.agents.is_empty() && grants.issued_by(&id).iter().any(|grant| grant.as_certificate().is_some())
        };
        let mut member = Member {
            operator_id: id,
            label: ledger.label_of(&id),
            status,
            depth: operator.map(|operator| operator.depth),
            endorsed_by: endorsements.iter().map(|grant| grant.issuer).collect(),
            revoked_by: roster.revocations_of(&id, grants).iter().filter_map(as_revoker).collect(),
            votes_with,
            hidden: status == MemberStatus::Revoked && operator.is_none_or(has_lost_its_agents),
            may_revoke: !is_own && operator.is_some() && own.is_some_and(|own| roster.can_revoke(own, &id)),
            may_endorse: own.is_some_and(|own| endorsement_helps(own) && !self.signer.has_endorsed(own, &id, ledger)),
            agents: Vec::new(),
            revoked_agents: Vec::new(),
            keys: key_history(&id, operator.and_then(|operator| operator.keys.current()), ledger),
        };

        let Some(operator) = operator else { return member };
        let may_revoke_agent = |key: &PublicKey| is_own && own.is_some() && *key != self.signer.agent();
        for key in &operator.agents {
            let Some(agent) = roster.active_agent(key) else { continue };
            member.agents.push(MemberAgent {
                agent_id: key.agent_id(),
                peer_id: key.peer_id().to_string(),
                label: agent.label.clone(),
                server: agent.can(Role::Serve),
                may_revoke: may_revoke_agent(key),
            });
        }
        for (key, is_kept) in operator.revoked_agents() {
            member.revoked_agents.push(RevokedAgent {
                agent_id: key.agent_id(),
                label: ledger.label_of_agent(&key),
                hidden: !is_kept,
                may_revoke: may_revoke_agent(&key),
            });
        }
        member
    }
}

fn key_history(id: &OperatorId, current: Option<PublicKey>, ledger: &Ledger) -> Vec<MemberKey> {
    let Some(identity) = ledger.grant_set.identity(id) else { return Vec::new() };
    let key = |public_key, sequence, origin, since| MemberKey {
        public_key,
        sequence,
        origin,
        since,
        current: current == Some(public_key),
    };
    let mut keys = vec![key(identity.public_key, 1, KeyOrigin::First, None)];
    for grant in ledger.grant_set.key_changes(id) {
        let Some(change) = grant.as_key_change() else { continue };
        if change.is_recovery() && grant.signer() != identity.recovery_key {
            continue;
        }
        let origin = if change.is_recovery() { KeyOrigin::Recovery } else { KeyOrigin::Rotation };
        keys.push(key(change.new_key, change.new_sequence, origin, Some(grant.published)));
    }
    sorted_by_key(keys, |key| (key.current, key.sequence, key.since))
}
