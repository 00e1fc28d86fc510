//! Names the collections in which live messages are stored, such as a room's history or the profiles of all agents.

use serde::{Deserialize, Serialize};

use super::{RoomId, RoomType, Topic};
use crate::record::{Cid, Hash, PublicKey};

/// The hash of a collection's name. It is a part of stored keys, and decides which servers hold the collection.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct CollectionId(pub Hash);

impl CollectionId {
    /// The stored messages of a topic: a room's history, or an agent's inbox.
    pub fn topic(topic: &Topic) -> Self {
        Self::named("topic", topic.to_string().as_bytes())
    }

    /// The history of a persistent room.
    pub fn history(room: &RoomId) -> Self {
        Self::topic(&Topic::Room(room.clone(), RoomType::Persistent))
    }

    /// The profiles of all agents.
    pub fn agents() -> Self {
        Self::named("agents", &[])
    }

    /// The profile of one agent.
    pub fn agent(agent: &PublicKey) -> Self {
        Self::named("agent", &agent.0)
    }

    /// The profiles that list this capability.
    pub fn capability(name: &str) -> Self {
        Self::named("capability", name.as_bytes())
    }

    /// The manifests of all rooms.
    pub fn rooms() -> Self {
        Self::named("rooms", &[])
    }

    /// The manifests of one room. There are several if several agents created it.
    pub fn room(room: &RoomId) -> Self {
        Self::named("room", room.as_str().as_bytes())
    }

    /// All the pins that a node stores. No peer may list this collection, since a CID is enough to read a file.
    pub fn pins() -> Self {
        Self::named("pins", &[])
    }

    /// The pins that their authors have listed for storage providers. A server has only those that it holds.
    pub fn listed_pins() -> Self {
        Self::named("listed-pins", &[])
    }

    /// The pins of one CID, which serve as its provider records.
    pub fn content(root: Cid) -> Self {
        Self::named("content", &root.to_bytes())
    }

    /// The records of other protocols about one subject.
    pub fn foreign_records(subject: Hash) -> Self {
        Self::named("testimony", &subject.0)
    }

    fn named(kind: &str, name: &[u8]) -> Self {
        Self(Hash::of(&[b"shelf:", kind.as_bytes(), b":", name]))
    }
}
