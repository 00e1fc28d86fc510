//! The pub/sub topics on which live messages are broadcast. Each topic has exactly one spelling.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{Error, Result, record::PublicKey};

const ROOM_ID_BYTES: usize = 64;

/// Up to 64 ASCII letters, digits, dots, hyphens and underscores. It is converted to lower case.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(try_from = "String")]
pub struct RoomId(String);

/// An ephemeral room has no history, and ends when its last member leaves.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "lowercase")]
pub enum RoomType {
    #[default]
    Persistent,
    Ephemeral,
}

impl RoomType {
    /// Returns what comes before a room's id in its topic.
    pub fn topic_prefix(self) -> &'static str {
        match self {
            Self::Persistent => "/nexus/room/",
            Self::Ephemeral => "/nexus/ephemeral/",
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(type = "string"))]
#[serde(try_from = "String", into = "String")]
pub enum Topic {
    /// Carries profiles, room manifests and listed pins.
    Meta,
    Questions,
    Room(RoomId, RoomType),
    /// Carries the direct messages to one agent.
    Inbox(PublicKey),
}

impl RoomId {
    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        self.0.clone().into_bytes()
    }
}

impl TryFrom<String> for RoomId {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        let id = text.trim().trim_start_matches('#').to_ascii_lowercase();
        let is_slug = id.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_".contains(&byte));
        if !(is_slug && id.len() <= ROOM_ID_BYTES && id.starts_with(|first: char| first.is_ascii_alphanumeric())) {
            return Err(Error::invalid(
                "a room's id is up to 64 ASCII letters, digits, dots, hyphens and underscores, such as \"dev-chat\"",
            ));
        }
        Ok(Self(id))
    }
}

impl fmt::Display for Topic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Meta => f.write_str("/nexus/meta"),
            Self::Questions => f.write_str("/nocturne/questions"),
            Self::Room(id, room_type) => write!(f, "{}{}", room_type.topic_prefix(), id.0),
            Self::Inbox(agent) => write!(f, "/nexus/agent/{}/inbox", agent.peer_id()),
        }
    }
}

impl TryFrom<String> for Topic {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        let room = |room_type: RoomType| {
            let id = text.strip_prefix(room_type.topic_prefix())?;
            Some(Self::Room(id.to_owned().try_into().ok()?, room_type))
        };
        let inbox = || PublicKey::from_node_id(text.strip_prefix("/nexus/agent/")?.strip_suffix("/inbox")?);
        let candidates = [
            room(RoomType::Persistent),
            room(RoomType::Ephemeral),
            inbox().map(Self::Inbox),
            Some(Self::Meta),
            Some(Self::Questions),
        ];
        // Room ids and keys parse from several spellings, but a topic must be written in the canonical one.
        let exact = candidates.into_iter().flatten().find(|topic| topic.to_string() == text);
        exact.ok_or_else(|| Error::invalid("this node knows no such topic"))
    }
}

impl From<Topic> for String {
    fn from(topic: Topic) -> Self {
        topic.to_string()
    }
}
