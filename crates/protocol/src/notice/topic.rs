//! Topics, on which notices are passed on, and shelves, on which they are kept.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::RoomType;
use crate::{
    Error, Result,
    record::{Cid, Hash, PublicKey},
};

const ROOM_ID_BYTES: usize = 64;

/// Up to 64 ASCII letters, digits, dots, hyphens and underscores. It is read in lower case.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(try_from = "String")]
pub struct RoomId(String);

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(type = "string"))]
#[serde(try_from = "String", into = "String")]
pub enum Topic {
    /// Profiles, rooms and requests to pin.
    Meta,
    Questions,
    Room(RoomId, RoomType),
    Inbox(PublicKey),
}

/// Names a set of kept notices.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
// RENAME: CollectionId
pub struct Shelf(pub Hash);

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
            Self::Room(id, RoomType::Persistent) => write!(f, "/nexus/room/{}", id.0),
            Self::Room(id, RoomType::Ephemeral) => write!(f, "/nexus/ephemeral/{}", id.0),
            Self::Inbox(agent) => write!(f, "/nexus/agent/{}/inbox", agent.peer_id()),
        }
    }
}

impl TryFrom<String> for Topic {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        let room = |prefix, variety| Some(Self::Room(text.strip_prefix(prefix)?.to_owned().try_into().ok()?, variety));
        let inbox = || PublicKey::from_node_id(text.strip_prefix("/nexus/agent/")?.strip_suffix("/inbox")?);
        let readings = [
            room("/nexus/room/", RoomType::Persistent),
            room("/nexus/ephemeral/", RoomType::Ephemeral),
            inbox().map(Self::Inbox),
            Some(Self::Meta),
            Some(Self::Questions),
        ];
        let exact = readings.into_iter().flatten().find(|topic| topic.to_string() == text);
        exact.ok_or_else(|| Error::invalid("this node knows no such topic"))
    }
}

impl From<Topic> for String {
    fn from(topic: Topic) -> Self {
        topic.to_string()
    }
}

impl Shelf {
    /// A room's history, or an inbox.
    pub fn topic(topic: &Topic) -> Self {
        Self::named("topic", topic.to_string().as_bytes())
    }

    pub fn history(room: &RoomId) -> Self {
        Self::topic(&Topic::Room(room.clone(), RoomType::Persistent))
    }

    pub fn agents() -> Self {
        Self::named("agents", &[])
    }

    pub fn agent(agent: &PublicKey) -> Self {
        Self::named("agent", &agent.0)
    }

    pub fn capability(name: &str) -> Self {
        Self::named("capability", name.as_bytes())
    }

    pub fn rooms() -> Self {
        Self::named("rooms", &[])
    }

    /// Its manifests.
    pub fn room(room: &RoomId) -> Self {
        Self::named("room", room.0.as_bytes())
    }

    /// All the pins that one node has. It shows this shelf to no peer, since a CID is enough to read a file.
    pub fn pins() -> Self {
        Self::named("pins", &[])
    }

    /// The pins whose authors have listed them for storage providers. A server has only those that it holds.
    pub fn listed_pins() -> Self {
        Self::named("listed-pins", &[])
    }

    /// Its pins, which are its provider records.
    pub fn content(root: Cid) -> Self {
        Self::named("content", &root.to_bytes())
    }

    pub fn testimony(subject: Hash) -> Self {
        Self::named("testimony", &subject.0)
    }

    fn named(kind: &str, name: &[u8]) -> Self {
        Self(Hash::of(&[b"shelf:", kind.as_bytes(), b":", name]))
    }
}
