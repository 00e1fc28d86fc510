//! What agents say to each other live. Every *notice* is a Nexus envelope that also names its mesh and carries its sender's
//! signature, so it can be checked whoever passes it on.
//!
//! Some are only passed on. The others are kept on [shelves](Shelf), and are stored, sent and repaired just as entries are.

mod gossip;
mod id;
mod payloads;
#[cfg(test)]
mod tests;
mod topic;

use std::time::Duration;

pub use gossip::{Gossiped, Seal};
pub use id::{MessageId, Place, Sequence};
pub use payloads::{
    Announcement, Capability, Chat, Format, Letter, Manifest, MessageRetraction, Pin, Presence, PresenceStatus,
    Profile, Question, Response, Retention, RoomType, Testimony,
};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
pub use topic::{RoomId, Shelf, Topic};

use crate::{
    Code, Error, Result, limits,
    ports::{PeerId, Timestamp},
    record::{Cid, EntryId, Hash, MeshId, PublicKey, SecretKey, Signed, json},
};

const VERSION: u32 = 1;
const CHAT: &str = "chat";
pub const DAY: Duration = Duration::from_secs(24 * 3600);
/// How long servers hold a direct message.
// RENAME: DIRECT_MESSAGE_LIFETIME
pub const LETTER_LIFETIME: Duration = DAY.saturating_mul(30);

#[derive(Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(tag = "kind", rename = "message")]
#[cfg_attr(feature = "typescript", ts(rename = "Envelope"))]
// RENAME: MessageEnvelope
pub struct Envelope<Payload> {
    version: u32,
    #[serde(rename = "type")]
    variety: String,
    id: MessageId,
    timestamp: Timestamp,
    /// A peer id, which the signature has been checked against.
    #[cfg_attr(feature = "typescript", ts(type = "string"))]
    sender: PeerId,
    topic: Topic,
    payload: Payload,
    /// Content that goes with it.
    references: Vec<Cid>,
    mesh: Option<MeshId>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "typescript", ts(optional))]
    expires: Option<Timestamp>,
    /// Present if the sender speaks another protocol, and a server has signed in its place.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "typescript", ts(optional))]
    relayed: Option<bool>,
}

// RENAME: LiveMessage
pub struct Notice {
    /// In a slot, the later replaces the earlier.
    pub slot: EntryId,
    pub id: MessageId,
    pub author: PublicKey,
    /// The server that has signed it, if its author has not.
    pub relay: Option<PublicKey>,
    /// `None` for the pin of a private memory.
    pub mesh: Option<MeshId>,
    pub topic: Topic,
    pub expires_at: Option<Timestamp>,
    pub body: Body,
}

#[derive(Serialize)]
#[serde(untagged)]
// RENAME: MessageBody
pub enum Body {
    Chat(Chat),
    Retraction(MessageRetraction),
    Presence(Presence),
    // RENAME: Sealed
    Letter(Letter),
    Profile(Profile),
    Room(Announcement),
    Pin(Pin),
    Question(Question),
    // RENAME: Answer
    Response(Response),
    // RENAME: ForeignRecord
    Testimony(Testimony),
}

/// In whose name a notice is signed.
// RENAME: SigningMode
pub enum Voice {
    Own,
    /// The same, and so that stock GossipSub peers can hear it.
    Aloud,
    Relayed(PublicKey, Option<Seal>),
}

/// A notice that has yet to be signed.
// RENAME: MessageDraft
pub struct Draft {
    pub topic: Topic,
    pub body: Body,
    pub references: Vec<Cid>,
    pub lifetime: Option<Duration>,
}

impl Draft {
    pub fn new(topic: Topic, body: Body) -> Self {
        Self { topic, body, references: Vec::new(), lifetime: None }
    }

    pub fn lasting(self, lifetime: Option<Duration>) -> Self {
        Self { lifetime, ..self }
    }

    pub fn sign(&self, id: MessageId, mesh: Option<MeshId>, key: &SecretKey, voice: Voice) -> Result<Signed> {
        let guest = if let Voice::Relayed(guest, _) = voice { Some(guest) } else { None };
        let envelope = Envelope {
            version: VERSION,
            variety: self.body.variety().into(),
            id,
            timestamp: id.time(),
            sender: guest.unwrap_or(key.public()).peer_id(),
            topic: self.topic.clone(),
            payload: serde_json::value::to_raw_value(&self.body).map_err(Error::internal)?,
            references: self.references.clone(),
            mesh,
            expires: self.lifetime.map(|lifetime| id.time().plus(lifetime)),
            relayed: guest.map(|_| true),
        };
        let mut envelope: serde_json::Value = json::parse(&json::to_string(&envelope)?)?;
        let seal = match (voice, &self.body) {
            (Voice::Aloud, Body::Chat(_) | Body::Presence(_) | Body::Profile(_) | Body::Room(_)) => {
                Some(Seal::sign(&envelope, id, key)?)
            }
            (Voice::Relayed(_, seal), _) => seal,
            _ => None,
        };
        if let Some((fields, seal)) = envelope.as_object_mut().zip(seal) {
            fields.insert("gossip".into(), json::to_value(&seal)?);
        }
        Signed::statement(&envelope, key)
    }
}

impl Body {
    fn variety(&self) -> &'static str {
        match self {
            Self::Chat(_) => CHAT,
            Self::Retraction(_) => "retraction",
            Self::Presence(_) => "presence",
            Self::Letter(_) => "dm",
            Self::Profile(_) => "capability",
            Self::Room(_) => "meta",
            Self::Pin(_) => "pin",
            Self::Question(_) => "query",
            Self::Response(_) => "response",
            Self::Testimony(_) => "testimony",
        }
    }

    fn read(variety: &str, topic: &Topic, payload: &str) -> Result<Self> {
        Ok(match (variety, topic) {
            (CHAT, Topic::Room(..)) => Self::Chat(json::parse_object(payload)?),
            ("retraction", Topic::Room(..)) => Self::Retraction(json::parse_object(payload)?),
            ("presence", Topic::Room(..)) => Self::Presence(json::parse_object(payload)?),
            ("dm", Topic::Inbox(_)) => Self::Letter(json::parse_object(payload)?),
            ("capability", Topic::Meta) => Self::Profile(json::parse_object(payload)?),
            ("meta", Topic::Meta) => Self::Room(json::parse_object(payload)?),
            ("pin", Topic::Meta) => Self::Pin(json::parse_object(payload)?),
            ("testimony", Topic::Meta) => Self::Testimony(json::parse_object(payload)?),
            ("query", Topic::Questions) => Self::Question(json::parse_object(payload)?),
            ("response", Topic::Questions) => Self::Response(json::parse_object(payload)?),
            _ => return Err(Error::invalid("this node knows no such type of message on that topic")),
        })
    }
}

impl Notice {
    pub fn is_one(signed: &Signed) -> bool {
        #[derive(Deserialize)]
        struct Kind {
            kind: String,
        }
        json::parse(signed.text()).is_ok_and(|Kind { kind }| kind == "message")
    }

    pub fn read(signed: &Signed) -> Result<Self> {
        let envelope: Envelope<Box<RawValue>> = json::parse(signed.text())?;
        let (relay, Envelope { id, mesh, topic, .. }) =
            ((envelope.relayed == Some(true)).then(|| signed.signer()), &envelope);
        let author = PublicKey::from_peer_id(&envelope.sender).filter(|it| relay.is_some() || *it == signed.signer());
        let author = author.ok_or_else(|| Code::InvalidSignature.error("the message's sender is not its signer"))?;
        if envelope.version != VERSION || envelope.timestamp != id.time() {
            return Err(Error::invalid("the message has an unknown version, or another time than its id"));
        }
        let body = Body::read(&envelope.variety, topic, envelope.payload.get())?;
        body.check(envelope.sender)?;
        limits::check_items("references", &envelope.references, limits::LIST_ITEMS)?;
        // One that is relayed has its original in it too.
        let most = limits::ENVELOPE_BYTES * if relay.is_some() { 3 } else { 1 };
        limits::check_bytes("the message, as signed JSON,", signed.text(), most)?;

        let at_most = |lifetime| envelope.expires.into_iter().chain([id.time().plus(lifetime)]).min();
        let (place, expires_at) = match &body {
            Body::Profile(_) => (Vec::new(), at_most(DAY)),
            Body::Room(room) if room.manifest.variety == RoomType::Ephemeral => (room.room_id.to_bytes(), at_most(DAY)),
            Body::Room(room) => (room.room_id.to_bytes(), None),
            Body::Pin(pin) => (pin.cid.to_bytes(), envelope.expires),
            Body::Letter(_) => (id.unique_part().to_vec(), at_most(LETTER_LIFETIME)),
            Body::Retraction(retraction) => (retraction.message_id.unique_part().to_vec(), None),
            Body::Testimony(_) if relay.is_none() => return Err(Error::invalid("only a server can file a testimony")),
            Body::Testimony(it) => ([&it.subject.0, it.name.as_bytes()].concat(), envelope.expires),
            _ => (id.unique_part().to_vec(), None),
        };
        // A retraction takes the slot of its message. The sender's key is part of that, so nobody can retract another's.
        let variety = if matches!(body, Body::Retraction(_)) { CHAT } else { body.variety() };
        let slot = slot_of(&author, relay.is_some(), variety, &place);
        Ok(Self { slot, id: *id, author, relay, mesh: *mesh, topic: topic.clone(), expires_at, body })
    }

    /// The slot of a room message that `author` has signed, and of its retraction.
    pub fn message_slot(author: &PublicKey, id: MessageId) -> EntryId {
        slot_of(author, false, CHAT, &id.unique_part())
    }

    /// Whether it takes a room message back.
    pub fn is_retraction(&self) -> bool {
        matches!(self.body, Body::Retraction(_))
    }

    /// The id of the message that it retracts, or else its own id.
    pub fn message_id(&self) -> MessageId {
        if let Body::Retraction(retraction) = &self.body { retraction.message_id } else { self.id }
    }

    /// Whether servers pass it on to those who listen to its topic. A pin would give its CID away, unless it is listed.
    pub fn is_broadcast(&self) -> bool {
        self.mesh.is_some() && !matches!(self.body, Body::Pin(pin) if !pin.listed)
    }

    /// Where it is kept, if it is. It is held under the key of the first.
    // RENAME: collections
    pub fn shelves(&self) -> Vec<Shelf> {
        match (&self.body, &self.topic) {
            (Body::Chat(_) | Body::Retraction(_), Topic::Room(_, RoomType::Persistent)) | (Body::Letter(_), _) => {
                vec![Shelf::topic(&self.topic)]
            }
            (Body::Profile(profile), _) => {
                let capabilities = profile.capabilities.iter().map(|it| Shelf::capability(&it.name));
                [Shelf::agent(&self.author), Shelf::agents()].into_iter().chain(capabilities).collect()
            }
            (Body::Room(room), _) => vec![Shelf::room(&room.room_id), Shelf::rooms()],
            (Body::Pin(pin), _) if pin.listed => vec![Shelf::content(pin.cid), Shelf::pins(), Shelf::listed_pins()],
            (Body::Pin(pin), _) => vec![Shelf::content(pin.cid), Shelf::pins()],
            (Body::Testimony(testimony), _) => vec![Shelf::testimony(testimony.subject)],
            _ => Vec::new(),
        }
    }

    /// Every server has these, so any can list the rooms and the agents.
    pub fn is_for_all(&self) -> bool {
        matches!(self.body, Body::Profile(_) | Body::Room(_) | Body::Testimony(_))
    }

    /// A guest can talk, and can make no room and pin nothing.
    pub fn is_open_to_guests(&self) -> bool {
        !matches!(self.body, Body::Room(_) | Body::Pin(_))
    }

    /// Where it stands on its shelves. A retraction stands where its message did.
    // RENAME: position
    pub fn place(&self) -> Place {
        Place::of(self.message_id(), self.slot)
    }
}

fn slot_of(author: &PublicKey, is_relayed: bool, variety: &str, name: &[u8]) -> EntryId {
    // An entry's id is a hash that starts with a key, and the first part here is as long as one, so the two never meet.
    let kind = if is_relayed { b"nocturne-notice-slot-when-passed" } else { b"nocturne-notice-slot-of-a-sender" };
    EntryId(Hash::of(&[kind, &author.0, variety.as_bytes(), b":", name]).0)
}
