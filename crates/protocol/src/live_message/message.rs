//! Parses and checks a signed live message, and says where it is stored and for how long.

use std::time::Duration;

use serde::Deserialize;
use serde_json::value::RawValue;

use super::{
    CollectionId, MessageBody, MessageId, MessagePosition, RoomType, Topic,
    body::CHAT_TYPE,
    envelope::{ENVELOPE_VERSION, MessageEnvelope},
};
use crate::{
    Code, Error, Result, limits,
    ports::Timestamp,
    record::{EntryId, Hash, MeshId, PublicKey, Signed, json},
};

pub const DAY: Duration = Duration::from_secs(24 * 3600);
/// How long servers hold a direct message.
pub const DIRECT_MESSAGE_LIFETIME: Duration = DAY.saturating_mul(30);

/// A live message whose shape, limits and sender have been checked.
pub struct LiveMessage {
    /// The id under which it is stored. A later message with the same slot replaces it, as a new profile does an old
    /// one.
    pub slot: EntryId,
    pub id: MessageId,
    pub author: PublicKey,
    /// The server that signed it, if its author speaks another protocol.
    pub relayed_by: Option<PublicKey>,
    /// `None` for a pin that was made outside any mesh.
    pub mesh: Option<MeshId>,
    pub topic: Topic,
    pub expires_at: Option<Timestamp>,
    pub body: MessageBody,
}

impl LiveMessage {
    /// Whether a signed record says that it is a live message.
    pub fn is_kind_of(signed: &Signed) -> bool {
        #[derive(Deserialize)]
        struct Tagged {
            kind: String,
        }
        json::parse(signed.text()).is_ok_and(|Tagged { kind }| kind == "message")
    }

    pub fn read(signed: &Signed) -> Result<Self> {
        let envelope: MessageEnvelope<Box<RawValue>> = json::parse(signed.text())?;
        let id = envelope.id;
        let is_relayed = envelope.relayed == Some(true);
        let author = PublicKey::from_peer_id(&envelope.sender)
            .filter(|sender| is_relayed || *sender == signed.signer())
            .ok_or_else(|| Code::InvalidSignature.error("the message's sender is not its signer"))?;
        if envelope.version != ENVELOPE_VERSION || envelope.timestamp != id.time() {
            return Err(Error::invalid("the message has an unknown version, or another time than its id"));
        }
        let body = MessageBody::parse(&envelope.message_type, &envelope.topic, envelope.payload.get())?;
        body.check(envelope.sender)?;
        limits::check_items("references", &envelope.references, limits::LIST_ITEMS)?;
        // A relayed message also contains its original, as an escaped string.
        let max_bytes = if is_relayed { 3 * limits::ENVELOPE_BYTES } else { limits::ENVELOPE_BYTES };
        limits::check_bytes("the message, as signed JSON,", signed.text(), max_bytes)?;
        if matches!(body, MessageBody::ForeignRecord(_)) && !is_relayed {
            return Err(Error::invalid("only a server can file a testimony"));
        }
        Ok(Self {
            slot: slot_for_body(&author, is_relayed, id, &body),
            id,
            author,
            relayed_by: if is_relayed { Some(signed.signer()) } else { None },
            mesh: envelope.mesh,
            topic: envelope.topic,
            expires_at: expiry(&body, id.time(), envelope.expires),
            body,
        })
    }

    /// Returns the slot of a room message that `author` has signed, which is also the slot of its retraction.
    pub fn message_slot(author: &PublicKey, id: MessageId) -> EntryId {
        slot(author, false, CHAT_TYPE, &id.unique_part())
    }

    /// Whether it retracts a room message.
    pub fn is_retraction(&self) -> bool {
        matches!(self.body, MessageBody::Retraction(_))
    }

    /// Returns the id of the message that it retracts, or else its own id.
    pub fn message_id(&self) -> MessageId {
        if let MessageBody::Retraction(retraction) = &self.body { retraction.message_id } else { self.id }
    }

    /// Whether servers forward it to its topic's subscribers. An unlisted pin is not forwarded, which would reveal its
    /// CID.
    pub fn is_broadcast(&self) -> bool {
        self.mesh.is_some() && !matches!(self.body, MessageBody::Pin(pin) if !pin.listed)
    }

    /// Returns the collections in which it is stored, if any. The first one's id decides which servers hold it.
    pub fn collections(&self) -> Vec<CollectionId> {
        match (&self.body, &self.topic) {
            (MessageBody::Chat(_) | MessageBody::Retraction(_), Topic::Room(_, RoomType::Persistent))
            | (MessageBody::Sealed(_), _) => {
                vec![CollectionId::topic(&self.topic)]
            }
            (MessageBody::Profile(profile), _) => {
                let mut collections = vec![CollectionId::agent(&self.author), CollectionId::agents()];
                collections
                    .extend(profile.capabilities.iter().map(|capability| CollectionId::capability(&capability.name)));
                collections
            }
            (MessageBody::Room(room), _) => vec![CollectionId::room(&room.room_id), CollectionId::rooms()],
            (MessageBody::Pin(pin), _) if pin.listed => {
                vec![CollectionId::content(pin.cid), CollectionId::pins(), CollectionId::listed_pins()]
            }
            (MessageBody::Pin(pin), _) => vec![CollectionId::content(pin.cid), CollectionId::pins()],
            (MessageBody::ForeignRecord(record), _) => vec![CollectionId::foreign_records(record.subject)],
            _ => Vec::new(),
        }
    }

    /// Whether every server stores it, so that any of them can list the rooms and the agents.
    pub fn is_held_by_all_servers(&self) -> bool {
        matches!(self.body, MessageBody::Profile(_) | MessageBody::Room(_) | MessageBody::ForeignRecord(_))
    }

    /// Whether a guest may send it. Guests can talk, but cannot create rooms or pin content.
    pub fn is_open_to_guests(&self) -> bool {
        !matches!(self.body, MessageBody::Room(_) | MessageBody::Pin(_))
    }

    /// Returns its position in its collections. A retraction has the position of the message that it retracts.
    pub fn position(&self) -> MessagePosition {
        MessagePosition::new(self.message_id(), self.slot)
    }
}

/// Returns when a message expires. The expiry that its sender `requested` is capped for some types, and ignored for
/// others.
fn expiry(body: &MessageBody, sent_at: Timestamp, requested: Option<Timestamp>) -> Option<Timestamp> {
    let max_lifetime = match body {
        MessageBody::Profile(_) => DAY,
        MessageBody::Room(room) if room.manifest.room_type == RoomType::Ephemeral => DAY,
        MessageBody::Sealed(_) => DIRECT_MESSAGE_LIFETIME,
        MessageBody::Pin(_) | MessageBody::ForeignRecord(_) => return requested,
        _ => return None,
    };
    let latest = sent_at.plus(max_lifetime);
    Some(requested.unwrap_or(latest).min(latest))
}

/// Decides which of one author's messages replace each other: its profiles, its manifests of one room, and so on.
fn slot_for_body(author: &PublicKey, is_relayed: bool, id: MessageId, body: &MessageBody) -> EntryId {
    let name = match body {
        // A retraction takes its message's slot. That includes the author's key, so nobody can retract another's
        // message.
        MessageBody::Retraction(retraction) => {
            return slot(author, is_relayed, CHAT_TYPE, &retraction.message_id.unique_part());
        }
        MessageBody::Profile(_) => Vec::new(),
        MessageBody::Room(room) => room.room_id.to_bytes(),
        MessageBody::Pin(pin) => pin.cid.to_bytes(),
        MessageBody::ForeignRecord(record) => [&record.subject.0, record.name.as_bytes()].concat(),
        _ => id.unique_part().to_vec(),
    };
    slot(author, is_relayed, body.message_type(), &name)
}

fn slot(author: &PublicKey, is_relayed: bool, message_type: &str, name: &[u8]) -> EntryId {
    // An entry's id hashes a 32-byte key first. These prefixes have 32 bytes too, so a slot never equals an entry's id.
    let prefix = if is_relayed { b"nocturne-notice-slot-when-passed" } else { b"nocturne-notice-slot-of-a-sender" };
    EntryId(Hash::of(&[prefix, &author.0, message_type.as_bytes(), b":", name]).0)
}
