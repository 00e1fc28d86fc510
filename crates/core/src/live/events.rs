//! The events that a node sends to its own clients, and the values that they carry.

use nocturne_protocol::{
    live_message::{MessageId, PresenceStatus, Profile, RoomId},
    ports::{PeerId, Timestamp},
    record::{Cid, Hash, OperatorId, PublicKey},
    trust::Label,
};
use serde::{Deserialize, Serialize};
use serde_json::{Value, value::RawValue};

use crate::replica::TrustState;

#[derive(Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub enum LiveEvent {
    Message(RoomMessage),
    Retracted(RetractedMessage),
    Presence(RoomMember),
    Sync(SyncProgress),
    Direct(DirectMessage),
    Discovered(Box<AgentProfile>),
    Invocation {
        id: Hash,
        name: String,
        #[cfg_attr(feature = "typescript", ts(type = "unknown"))]
        input: Value,
        caller: AgentIdentity,
    },
    /// The caller of this invocation waits no longer.
    Abandoned(Hash),
    Question {
        id: Hash,
        question: String,
        topic: Option<String>,
        asker: AgentIdentity,
    },
}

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

/// A message in a room: its envelope, exactly as it was signed.
#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(rename = "Message"))]
pub struct RoomMessage(
    #[cfg_attr(
        feature = "typescript",
        ts(as = "nocturne_protocol::live_message::MessageEnvelope<nocturne_protocol::live_message::Chat>")
    )]
    pub Box<RawValue>,
);

/// Tells the clients in a room that a message was taken back.
#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub struct RetractedMessage {
    pub id: MessageId,
    pub room_id: RoomId,
    /// Anyone can copy an id, so only the message with both this id and this sender is meant.
    #[cfg_attr(feature = "typescript", ts(type = "string"))]
    pub sender: PeerId,
    pub reason: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub struct RoomMember {
    pub room_id: RoomId,
    #[cfg_attr(feature = "typescript", ts(type = "string"))]
    pub peer_id: PeerId,
    /// `null` for a guest.
    pub operator_id: Option<OperatorId>,
    /// The name that the agent has chosen for itself.
    pub name: String,
    #[serde(rename = "type")]
    pub agent_type: String,
    pub status: PresenceStatus,
    pub capabilities: Vec<String>,
}

#[derive(Clone, Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub struct SyncProgress {
    pub room_id: RoomId,
    /// How many messages have been fetched that this node lacked.
    pub received: u64,
    /// How many messages the room has.
    pub total: u64,
    /// The CID of the newest page.
    pub history_root: Option<Cid>,
    pub done: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
pub struct DirectMessage {
    pub id: MessageId,
    pub timestamp: Timestamp,
    /// A peer id, which the signature has been checked against.
    #[cfg_attr(feature = "typescript", ts(type = "string"))]
    pub sender: PeerId,
    #[cfg_attr(feature = "typescript", ts(type = "string"))]
    pub recipient: PeerId,
    pub payload: DirectPayload,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
pub struct DirectPayload {
    pub content: String,
}

impl DirectMessage {
    pub fn new(id: MessageId, sender: PeerId, recipient: PeerId, content: String) -> Self {
        Self { id, timestamp: id.time(), sender, recipient, payload: DirectPayload { content } }
    }
}

#[derive(Clone, Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub struct AgentProfile {
    #[serde(flatten)]
    pub profile: Profile,
    /// The CID of this version of the profile.
    pub cid: Cid,
    /// `null` for a guest.
    pub operator_id: Option<OperatorId>,
}
