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

pub use body::Body;
pub use collection::Shelf;
pub use draft::{Draft, Voice};
pub use envelope::Envelope;
pub use gossip::{Gossiped, Seal};
pub use id::{MessageId, Sequence};
pub use message::{DAY, LETTER_LIFETIME, Notice};
pub use payloads::{
    Announcement, Capability, Chat, Format, Letter, Manifest, MessageRetraction, Pin, Presence, PresenceStatus,
    Profile, Question, Response, Retention, Testimony,
};
pub use position::Place;
pub use topic::{RoomId, RoomType, Topic};
