//! What a node says of itself and of its connections.

use std::rc::Rc;

use nocturne_protocol::{
    Error,
    ports::Address,
    record::{AgentId, MeshId, OperatorId, PublicKey},
    trust::Label,
};
use serde::Serialize;

use super::Features;
use crate::{
    knowledge::SemanticStatus,
    registry::{NoArguments, RequestTable, Services},
};

#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub struct Status {
    /// `null` while the node is a private memory.
    pub mesh_id: Option<MeshId>,
    pub peer_id: String,
    pub agent_id: AgentId,
    pub operator_id: OperatorId,
    /// What others need in order to endorse this operator, or to name it as a founder. It is no secret.
    pub operator_key: String,
    pub label: Label,
    /// Whether the mesh takes this agent as a member. In an open mesh, one that it does not is a guest.
    pub member: bool,
    /// Whether it can invite, endorse, revoke and rotate.
    pub holds_operator_key: bool,
    /// True until the recovery key has been moved off this device.
    pub holds_recovery_key: bool,
    /// Where this node accepts connections. A client has none.
    pub addresses: Vec<Address>,
    /// Whether it carries circuits between other members.
    pub relay: bool,
    /// How many members it is connected to.
    pub peers: usize,
    /// How many entries wait for a holder.
    pub outbox: usize,
    /// How many copies of other people's entries it keeps for searching offline.
    pub cached: usize,
    /// `null` unless this node has a model of its own.
    pub semantic: Option<SemanticStatus>,
    /// Why it has no server, why entries wait, or that its clock is wrong.
    pub problem: Option<Error>,
}

/// A connected member.
#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
struct Peer {
    peer_id: String,
    agent_id: AgentId,
    operator_id: OperatorId,
    label: Label,
    /// Whether it accepts connections, and is certified to.
    server: bool,
    /// Whether it is reached through a relay.
    relayed: bool,
    addresses: Vec<Address>,
    /// The round trip of the last ping.
    latency_ms: Option<f64>,
}

pub fn register(features: &Rc<Features>, requests: &mut RequestTable) {
    requests.add("status", features, async |features, NoArguments {}, _| {
        features.services.connectivity.ready().await;
        Ok(status(features))
    });
    requests.add("peers", features, async |features, NoArguments {}, _| {
        features.services.connectivity.ready().await;
        Ok(linked_members(&features.services))
    });
}

pub fn status(features: &Features) -> Status {
    let Services { identity, replica, trust, links, replicator, .. } = &*features.services;
    let ledger = trust.ledger();
    let agent = identity.agent.public();
    // A second device belongs to the operator that certified it, and not to the one that its home was made with.
    let certifying_operator =
        ledger.as_ref().and_then(|ledger| ledger.grant_set.identity(&ledger.roster.author(&agent)?.operator));
    let operator = certifying_operator.unwrap_or(identity.document());
    Status {
        mesh_id: ledger.as_ref().map(|ledger| ledger.roster.mesh),
        peer_id: agent.peer_id().to_string(),
        agent_id: agent.agent_id(),
        operator_id: operator.id(),
        operator_key: operator.to_text(),
        member: trust.standing(&links.own).is_member(),
        holds_operator_key: features.membership.signer.holds_operator_key(),
        holds_recovery_key: features.membership.signer.holds_recovery_key(),
        label: identity.label(),
        relay: links.is_relaying(),
        addresses: links.serving.addresses.iter().map(|address| address.with_peer(Some(agent.peer_id()))).collect(),
        peers: links.count(),
        outbox: replicator.queued_count(),
        cached: replica.cached_count(),
        semantic: features.knowledge.semantic.status(),
        problem: links.clock_problem().or_else(|| replicator.problem()),
    }
}

fn linked_members(services: &Services) -> Vec<Peer> {
    let Services { trust, links, .. } = services;
    let Some(ledger) = trust.ledger() else { return Vec::new() };
    let members = links.all().into_iter().filter_map(|(peer, link)| {
        let key = PublicKey::from_peer_id(&peer)?;
        let agent = ledger.roster.active_agent(&key)?;
        Some(Peer {
            peer_id: peer.to_string(),
            agent_id: key.agent_id(),
            operator_id: agent.operator,
            label: agent.label.clone(),
            server: links.serves(&peer, &link),
            relayed: link.relayed,
            addresses: link.addresses.clone(),
            latency_ms: links.latency(&peer).map(|latency| latency.as_micros() as f64 / 1000.0),
        })
    });
    members.collect()
}
