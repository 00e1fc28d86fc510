//! Parses and checks a signed live message, and says where it is stored and for how long.

use std::time::Duration;

use serde::Deserialize;
use serde_json::value::RawValue;

use super::{
    Body, MessageId, Place, RoomType, Shelf, Topic,
    body::CHAT_TYPE,
    envelope::{ENVELOPE_VERSION, Envelope},
};
use crate::{
    Code, Error, Result, limits,
    ports::Timestamp,
    record::{EntryId, Hash, MeshId, PublicKey, Signed, json},
};

pub const DAY: Duration = Duration::from_secs(24 * 3600);
/// How long servers hold a direct message.
// RENAME: DIRECT_MESSAGE_LIFETIME
pub const LETTER_LIFETIME: Duration = DAY.saturating_mul(30);

/// A live message whose shape, limits and sender have been checked.
// RENAME: LiveMessage
pub struct Notice {
    /// The id under which it is stored. A later message with the same slot replaces it, as a new profile does an old
    /// one.
    pub slot: EntryId,
    pub id: MessageId,
    pub author: PublicKey,
    /// The server that signed it, if its author speaks another protocol.
    // RENAME: relayed_by
    pub relay: Option<PublicKey>,
    /// `None` for a pin that was made outside any mesh.
    pub mesh: Option<MeshId>,
    pub topic: Topic,
    pub expires_at: Option<Timestamp>,
    pub body: Body,
}

impl Notice {
    /// Whether a signed record says that it is a live message.
    // RENAME: is_kind_of
    pub fn is_one(signed: &Signed) -> bool {
        #[derive(Deserialize)]
        struct Tagged {
            kind: String,
        }
        json::parse(signed.text()).is_ok_and(|Tagged { kind }| kind == "message")
    }

    pub fn read(signed: &Signed) -> Result<Self> {
        let envelope: Envelope<Box<RawValue>> = json::parse(signed.text())?;
        let id = envelope.id;
        let is_relayed = envelope.relayed == Some(true);
        let author = PublicKey::from_peer_id(&envelope.sender)
            .filter(|sender| is_relayed || *sender == signed.signer())
            .ok_or_else(|| Code::InvalidSignature.error("the message's sender is not its signer"))?;
        if envelope.version != ENVELOPE_VERSION || envelope.timestamp != id.time() {
            return Err(Error::invalid("the message has an unknown version, or another time than its id"));
        }
        let body = Body::parse(&envelope.message_type, &envelope.topic, envelope.payload.get())?;
        body.check(envelope.sender)?;
        limits::check_items("references", &envelope.references, limits::LIST_ITEMS)?;
        // A relayed message also contains its original, as an escaped string.
        let max_bytes = if is_relayed { 3 * limits::ENVELOPE_BYTES } else { limits::ENVELOPE_BYTES };
        limits::check_bytes("the message, as signed JSON,", signed.text(), max_bytes)?;
        if matches!(body, Body::Testimony(_)) && !is_relayed {
            return Err(Error::invalid("only a server can file a testimony"));
        }
        Ok(Self {
            slot: slot_for_body(&author, is_relayed, id, &body),
            id,
            author,
            relay: if is_relayed { Some(signed.signer()) } else { None },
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
        matches!(self.body, Body::Retraction(_))
    }

    /// Returns the id of the message that it retracts, or else its own id.
    pub fn message_id(&self) -> MessageId {
        if let Body::Retraction(retraction) = &self.body { retraction.message_id } else { self.id }
    }

    /// Whether servers forward it to its topic's subscribers. An unlisted pin is not forwarded, which would reveal its
    /// CID.
    pub fn is_broadcast(&self) -> bool {
        self.mesh.is_some() && !matches!(self.body, Body::Pin(pin) if !pin.listed)
    }

    /// Returns the collections in which it is stored, if any. The first one's id decides which servers hold it.
    // RENAME: collections
    pub fn shelves(&self) -> Vec<Shelf> {
        match (&self.body, &self.topic) {
            (Body::Chat(_) | Body::Retraction(_), Topic::Room(_, RoomType::Persistent)) | (Body::Letter(_), _) => {
                vec![Shelf::topic(&self.topic)]
            }
            (Body::Profile(profile), _) => {
                let mut collections = vec![Shelf::agent(&self.author), Shelf::agents()];
                collections.extend(profile.capabilities.iter().map(|capability| Shelf::capability(&capability.name)));
                collections
            }
            (Body::Room(room), _) => vec![Shelf::room(&room.room_id), Shelf::rooms()],
            (Body::Pin(pin), _) if pin.listed => vec![Shelf::content(pin.cid), Shelf::pins(), Shelf::listed_pins()],
            (Body::Pin(pin), _) => vec![Shelf::content(pin.cid), Shelf::pins()],
            (Body::Testimony(record), _) => vec![Shelf::testimony(record.subject)],
            _ => Vec::new(),
        }
    }

    /// Whether every server stores it, so that any of them can list the rooms and the agents.
    // RENAME: is_held_by_all_servers
    pub fn is_for_all(&self) -> bool {
        matches!(self.body, Body::Profile(_) | Body::Room(_) | Body::Testimony(_))
    }

    /// Whether a guest may send it. Guests can talk, but cannot create rooms or pin content.
    pub fn is_open_to_guests(&self) -> bool {
        !matches!(self.body, Body::Room(_) | Body::Pin(_))
    }

    /// Returns its position in its collections. A retraction has the position of the message that it retracts.
    // RENAME: position
    pub fn place(&self) -> Place {
        Place::new(self.message_id(), self.slot)
    }
}

/// Returns when a message expires. The expiry that its sender `requested` is capped for some types, and ignored for
/// others.
fn expiry(body: &Body, sent_at: Timestamp, requested: Option<Timestamp>) -> Option<Timestamp> {
    let max_lifetime = match body {
        Body::Profile(_) => DAY,
        Body::Room(room) if room.manifest.variety == RoomType::Ephemeral => DAY,
        Body::Letter(_) => LETTER_LIFETIME,
        Body::Pin(_) | Body::Testimony(_) => return requested,
        _ => return None,
    };
    let latest = sent_at.plus(max_lifetime);
    Some(requested.unwrap_or(latest).min(latest))
}

/// Decides which of one author's messages replace each other: its profiles, its manifests of one room, and so on.
fn slot_for_body(author: &PublicKey, is_relayed: bool, id: MessageId, body: &Body) -> EntryId {
    let name = match body {
        // A retraction takes its message's slot. That includes the author's key, so nobody can retract another's
        // message.
        Body::Retraction(retraction) => {
            return slot(author, is_relayed, CHAT_TYPE, &retraction.message_id.unique_part());
        }
        Body::Profile(_) => Vec::new(),
        Body::Room(room) => room.room_id.to_bytes(),
        Body::Pin(pin) => pin.cid.to_bytes(),
        Body::Testimony(record) => [&record.subject.0, record.name.as_bytes()].concat(),
        _ => id.unique_part().to_vec(),
    };
    slot(author, is_relayed, body.message_type(), &name)
}

fn slot(author: &PublicKey, is_relayed: bool, message_type: &str, name: &[u8]) -> EntryId {
    // An entry's id hashes a 32-byte key first. These prefixes have 32 bytes too, so a slot never equals an entry's id.
    let prefix = if is_relayed { b"nocturne-notice-slot-when-passed" } else { b"nocturne-notice-slot-of-a-sender" };
    EntryId(Hash::of(&[prefix, &author.0, message_type.as_bytes(), b":", name]).0)
}
