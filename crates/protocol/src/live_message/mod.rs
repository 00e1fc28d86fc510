//! Live messages: room messages, presence, direct messages, profiles, pins and questions.
//!
//! Each is an envelope of the Nexus specification that also names its mesh and carries its sender's signature, so it
//! can be verified whoever forwards it. Some are only broadcast. The others belong to *collections*, such as a room's
//! history, and are stored, sent and repaired just as entries are.

mod body;
mod collection;
mod draft;
mod envelope;
mod gossip;
mod id;
mod message;
mod payloads;
mod position;
#[cfg(test)]
mod tests;
mod topic;

pub use body::MessageBody;
pub use collection::CollectionId;
pub use draft::{MessageDraft, SigningMode};
pub use envelope::MessageEnvelope;
pub use gossip::{GossipSignature, StockGossipMessage};
pub use id::{MessageId, MessageIdGenerator};
pub use message::{DAY, DIRECT_MESSAGE_LIFETIME, LiveMessage};
pub use payloads::{
    AnswerPayload, Capability, Chat, ForeignRecord, MessageFormat, MessageRetraction, Pin, Presence, PresenceStatus,
    Profile, Question, Retention, RoomAnnouncement, RoomManifest, SealedMessage,
};
pub use position::MessagePosition;
pub use topic::{RoomId, RoomType, Topic};
