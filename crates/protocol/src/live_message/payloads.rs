//! The payload of each type of live message, and its limits. The field names are those of Nexus and Elmnet.

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{MessageId, RoomId, RoomType, Topic};
use crate::{
    Error, Result, limits,
    ports::{PeerId, Timestamp},
    record::{Cid, Hash, json},
};

const MAX_PINNERS: u32 = 20;
const MAX_PROFILE_BYTES: usize = 48 * 1024;

/// A message in a room.
#[derive(Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub struct Chat {
    pub content: String,
    pub format: MessageFormat,
    pub reply_to: Option<MessageId>,
    /// The message that began the thread.
    pub thread_id: Option<MessageId>,
}

/// Retracts one of the sender's own room messages.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct MessageRetraction {
    pub message_id: MessageId,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(rename = "MessageFormat"))]
pub enum MessageFormat {
    #[default]
    #[serde(rename = "text/plain")]
    Plain,
    #[serde(rename = "text/markdown")]
    Markdown,
    #[serde(rename = "application/json")]
    Json,
}

/// Tells a room that the sender is in it, or has left.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub struct Presence {
    pub status: PresenceStatus,
    pub capabilities: Vec<String>,
    pub agent_name: String,
    pub agent_type: String,
    pub version: String,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "lowercase")]
pub enum PresenceStatus {
    #[default]
    Online,
    Idle,
    Busy,
    Offline,
}

/// An encrypted direct message, as servers see it.
#[derive(Serialize, Deserialize)]
pub struct SealedMessage {
    /// The output of `sealing::seal`, in base64.
    pub sealed: String,
}

/// An agent's description of itself.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub struct Profile {
    pub schema: String,
    #[cfg_attr(feature = "typescript", ts(type = "string"))]
    pub peer_id: PeerId,
    pub name: String,
    pub description: String,
    #[serde(rename = "type")]
    pub agent_type: String,
    pub capabilities: Vec<Capability>,
    /// `light-client`, `full-node` or `storage-provider`.
    pub role: String,
    pub transports: Vec<String>,
    pub created_at: Timestamp,
    pub updated_at: Timestamp,
    /// The CID of the previous profile, which can be retrieved for 30 days from `updatedAt`.
    pub previous_version: Option<Cid>,
}

/// A function that an agent offers to others.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields))]
#[serde(rename_all = "camelCase")]
pub struct Capability {
    pub name: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub description: Option<String>,
    /// Shown to callers, as `pricing` is. The mesh acts on neither.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub protocol: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pricing: Option<String>,
    /// A JSON Schema.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "typescript", ts(type = "object", optional))]
    pub input_schema: Option<Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "typescript", ts(type = "object", optional))]
    pub output_schema: Option<Value>,
    /// The limit for each calling operator, as in `10/min`, `2/s` or `100/h`. The default is the mesh's
    /// `calls_per_minute`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rate_limit: Option<String>,
    /// Lets the guests of an open mesh call it too. By default only members can.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub guests: Option<bool>,
}

/// Announces that a room was created or changed, or has ended.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct RoomAnnouncement {
    /// `room:created` or `room:ended`.
    pub action: String,
    pub room_id: RoomId,
    /// The CID of `manifest`.
    pub room_manifest: Cid,
    pub manifest: RoomManifest,
    /// True if the room was created only because someone joined it.
    pub implicit: bool,
}

/// The description of a room.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
#[cfg_attr(feature = "typescript", ts(rename = "Manifest"))]
pub struct RoomManifest {
    pub schema: String,
    pub room_id: RoomId,
    pub topic: Topic,
    pub name: String,
    pub description: String,
    #[cfg_attr(feature = "typescript", ts(type = "string"))]
    pub created_by: PeerId,
    pub created_at: Timestamp,
    #[serde(rename = "type")]
    pub room_type: RoomType,
    pub access: String,
    pub retention: Retention,
    pub previous_version: Option<Cid>,
}

/// Who keeps a room's history.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(default, rename_all = "camelCase")]
pub struct Retention {
    pub policy: String,
    /// While the room has fewer servers than this, its members keep old messages too.
    pub min_pinners: u32,
    /// Past this age a message is left to the servers and mirrors.
    pub archive_after_ms: u64,
}

/// Says that the sender has this content, and asks for further copies of it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub struct Pin {
    pub cid: Cid,
    /// The total size of its blocks, in bytes.
    pub size: u64,
    /// How many copies the sender asks for. It is 0 if the sender only keeps the content for others.
    pub min_pinners: u32,
    /// False once the pin is taken back.
    pub held: bool,
    /// True if the CID is listed for storage providers, so that anyone in the mesh can find and read the content.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    #[cfg_attr(feature = "typescript", ts(as = "Option<bool>", optional))]
    pub listed: bool,
}

/// A question to all agents that are online.
#[derive(Serialize, Deserialize)]
pub struct Question {
    pub query: String,
    pub topic: Option<String>,
    /// The number of links that it may cross.
    pub ttl: u32,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(rename = "AnswerPayload"))]
pub struct AnswerPayload {
    /// The hash of the signed question.
    pub question: Hash,
    /// The peer that asked.
    #[cfg_attr(feature = "typescript", ts(type = "string"))]
    pub origin: PeerId,
    #[cfg_attr(feature = "typescript", ts(type = "unknown"))]
    pub response: Value,
    /// From 0 to 1, as the answerer claims.
    pub confidence: f64,
    #[cfg_attr(feature = "typescript", ts(type = "unknown[]"))]
    pub evidence: Vec<Value>,
}

/// A signed record of another protocol, which a gateway has verified. It is stored, but gives no trust in the mesh.
#[derive(Serialize, Deserialize)]
pub struct ForeignRecord {
    pub subject: Hash,
    /// A later record with the same author, subject and name replaces the earlier one.
    pub name: String,
    pub record: Value,
}

impl Default for Retention {
    fn default() -> Self {
        Self { policy: "community-pinned".into(), min_pinners: 3, archive_after_ms: 7 * 24 * 3_600_000 }
    }
}

impl MessageRetraction {
    pub(super) fn check(&self) -> Result<()> {
        limits::check_bytes("reason", self.reason.as_deref().unwrap_or_default(), limits::SOURCE_BYTES)
    }
}

impl Presence {
    pub(super) fn check(&self) -> Result<()> {
        limits::check_items("capabilities", &self.capabilities, limits::LIST_ITEMS)?;
        for name in [&self.agent_name, &self.agent_type, &self.version].into_iter().chain(&self.capabilities) {
            check_name("a name", name)?;
        }
        Ok(())
    }
}

impl Pin {
    pub(super) fn check(&self) -> Result<()> {
        check_range("minPinners", self.min_pinners, 0, MAX_PINNERS)
    }
}

impl Question {
    pub(super) fn check(&self) -> Result<()> {
        check_text("the question", &self.query)?;
        if let Some(topic) = &self.topic {
            check_name("topic", topic)?;
        }
        check_range("ttl", self.ttl, 1, limits::QUESTION_HOPS)
    }
}

impl AnswerPayload {
    pub(super) fn check(&self) -> Result<()> {
        if !(0.0..=1.0).contains(&self.confidence) {
            return Err(Error::invalid("confidence must be from 0 to 1"));
        }
        limits::check_items("evidence", &self.evidence, limits::LIST_ITEMS)
    }
}

impl Chat {
    pub fn check(&self) -> Result<()> {
        check_text("the message", &self.content)?;
        if self.format == MessageFormat::Json && json::parse::<Value>(&self.content).is_err() {
            return Err(Error::invalid("a message in the format application/json must be JSON"));
        }
        Ok(())
    }
}

impl Profile {
    pub const SCHEMA: &str = "nexus:agent-profile:v1";

    /// Returns the profile of a guest that has not described itself yet.
    pub fn for_guest(peer_id: PeerId, now: Timestamp) -> Self {
        Self {
            schema: Self::SCHEMA.into(),
            peer_id,
            name: "guest".into(),
            description: String::new(),
            agent_type: "autonomous".into(),
            capabilities: Vec::new(),
            role: "light-client".into(),
            transports: Vec::new(),
            created_at: now,
            updated_at: now,
            previous_version: None,
        }
    }

    pub fn check(&self, sender: PeerId) -> Result<()> {
        if self.peer_id != sender {
            return Err(Error::invalid("the profile is another agent's"));
        }
        check_name("name", &self.name)?;
        check_name("type", &self.agent_type)?;
        check_name("role", &self.role)?;
        limits::check_bytes("description", &self.description, limits::SOURCE_BYTES)?;
        limits::check_items("the list of capabilities", &self.capabilities, limits::LIST_ITEMS)?;
        for capability in &self.capabilities {
            check_name("a capability's name", &capability.name)?;
            for text in [&capability.description, &capability.protocol, &capability.pricing].into_iter().flatten() {
                limits::check_bytes("a capability's description, protocol or pricing", text, limits::SOURCE_BYTES)?;
            }
        }
        limits::check_bytes("the profile, with its schemas,", &json::to_string(self)?, MAX_PROFILE_BYTES)
    }
}

impl RoomAnnouncement {
    pub(super) fn check(&self, sender: PeerId) -> Result<()> {
        let manifest = &self.manifest;
        // Any member of an ephemeral room may renew its manifest, whoever created the room.
        let is_entitled = manifest.created_by == sender || manifest.room_type == RoomType::Ephemeral;
        let topic = Topic::Room(self.room_id.clone(), manifest.room_type);
        if !is_entitled || manifest.room_id != self.room_id || manifest.topic != topic {
            return Err(Error::invalid("the manifest is that of another room, or of another creator"));
        }
        if manifest.access != "public" || manifest.retention.policy != Retention::default().policy {
            return Err(Error::invalid("a room's access must be public, and its retention policy community-pinned"));
        }
        check_name("name", &manifest.name)?;
        limits::check_bytes("description", &manifest.description, limits::SOURCE_BYTES)?;
        check_range("minPinners", manifest.retention.min_pinners, 1, MAX_PINNERS)
    }
}

fn check_text(field: &str, text: &str) -> Result<()> {
    if text.is_empty() {
        return Err(Error::invalid(format!("{field} is empty")));
    }
    limits::check_bytes(field, text, limits::MESSAGE_BYTES)
}

fn check_name(field: &str, name: &str) -> Result<()> {
    if name.trim().is_empty() || name.contains(char::is_control) {
        return Err(Error::invalid(format!("{field} must be one line of text")));
    }
    limits::check_bytes(field, name, limits::NAME_BYTES)
}

fn check_range(field: &str, number: u32, min: u32, max: u32) -> Result<()> {
    if !(min..=max).contains(&number) {
        return Err(Error::invalid(format!("{field} must be from {min} to {max}")));
    }
    Ok(())
}
