//! Sends and receives the messages of rooms.

use std::rc::Rc;

use nocturne_protocol::{
    Error, Result,
    live_message::{
        Chat, CollectionId, LiveMessage, MessageBody, MessageDraft, MessageFormat, MessageId, MessagePosition, RoomId,
        RoomType, Topic,
    },
    record::{Cid, Hash},
};
use serde::Deserialize;

use super::parts::Rooms;
use crate::{live::listeners::ClientRef, pubsub::PubSubClient, registry::Services, replica::StoredRecord};

#[derive(Debug, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields, rename = "Saying"))]
#[serde(rename_all = "camelCase")]
pub struct NewRoomMessage {
    pub room_id: RoomId,
    pub content: String,
    pub format: Option<MessageFormat>,
    pub reply_to: Option<MessageId>,
    /// By default a reply is in the thread of what it replies to.
    pub thread_id: Option<MessageId>,
    /// The CIDs of content that goes with it.
    pub references: Option<Vec<Cid>>,
    /// The type that the sender believes the room to have. What is meant for an ephemeral room is never stored.
    pub presumed: Option<RoomType>,
}

pub struct RoomChat {
    services: Rc<Services>,
    pubsub: Rc<PubSubClient>,
    rooms: Rc<Rooms>,
}

impl RoomChat {
    pub fn new(services: &Rc<Services>, pubsub: &Rc<PubSubClient>, rooms: &Rc<Rooms>) -> Self {
        Self { services: services.clone(), pubsub: pubsub.clone(), rooms: rooms.clone() }
    }

    /// Sends a message to a room, which the node need not have joined. In a persistent room the message is stored, and
    /// waits in the outbox if no server is in reach.
    pub async fn send(&self, message: NewRoomMessage, token: Hash, sender: &ClientRef) -> Result<MessageId> {
        let NewRoomMessage { room_id, content, format, reply_to, thread_id, references, presumed } = message;
        self.services.trust.require_ledger()?;
        let mut chat = Chat { content, format: format.unwrap_or_default(), reply_to, thread_id };
        chat.check()?;
        let room_type = match self.rooms.table.get(&room_id) {
            Some(room) => room.room_type(),
            None => self.rooms.directory.find_or_create(&room_id, presumed).await?.room_type,
        };
        if presumed == Some(RoomType::Ephemeral) && room_type == RoomType::Persistent {
            return Err(Error::invalid(
                "this room is now a persistent one, which stores what is said; join it again first",
            ));
        }
        if thread_id.is_none()
            && let Some(parent) = reply_to
        {
            chat.thread_id = Some(self.thread_of(&room_id, parent).await?.unwrap_or(parent));
        }
        let topic = Topic::Room(room_id.clone(), room_type);
        let draft = MessageDraft {
            topic,
            body: MessageBody::Chat(chat),
            references: references.unwrap_or_default(),
            lifetime: None,
        };

        if room_type == RoomType::Ephemeral {
            let record = self.pubsub.signer.sign(&draft, Some(token))?;
            let id = message_id(&record)?;
            self.pubsub.publisher.broadcast(&record).await?;
            self.rooms.retractor.remember_ephemeral(id, room_id.clone());
            self.rooms.notifier.emit(&room_id, &record, Some(sender));
            return Ok(id);
        }
        let record = self.pubsub.signer.sign_and_store(&draft, Some(token)).await?;
        let id = message_id(&record)?;
        self.rooms.notifier.emit(&room_id, &record, Some(sender));
        self.pubsub.publisher.broadcast_and_replicate(record).await;
        Ok(id)
    }

    /// Takes in messages and retractions that a server has delivered. A fresh one is emitted before it is stored, which
    /// is quicker. A late one is emitted only if it proves to be new.
    pub async fn receive(&self, records: Vec<Rc<StoredRecord>>) -> Result<()> {
        let mut persistent = Vec::new();
        for record in self.rooms.notifier.without_retracted(records).await? {
            let Some(message) = record.message() else { continue };
            let Some(room) = self.rooms.table.get_by_topic(&message.topic) else { continue };
            if self.pubsub.verifier.is_fresh(message) && self.rooms.notifier.has_listeners(&room) {
                self.rooms.notifier.emit(&room.id, &record, None);
            }
            if room.room_type() == RoomType::Persistent {
                persistent.push(record);
            }
        }
        let stored = self.pubsub.collections.store_copies(persistent.clone()).await?;
        self.rooms.notifier.emit_retractions(&stored).await?;
        // A holder has stored the messages before they are delivered to it, so none of them is new to its store.
        let news = if self.services.links.is_holder() { &persistent } else { &stored };
        self.rooms.notifier.emit_or_mark_unread(news).await
    }

    /// Returns the thread that a message is a reply in, if it is one and can be found.
    async fn thread_of(&self, room_id: &RoomId, id: MessageId) -> Result<Option<MessageId>> {
        if let Some(room) = self.rooms.table.get(room_id)
            && room.room_type() == RoomType::Ephemeral
        {
            return Ok(room.thread_of_reply(id));
        }
        let history = CollectionId::history(room_id);
        let mut records = self.services.replica.read_collection(history, MessagePosition::after(id), 1).await?;
        records.retain(|record| record.message().is_some_and(|message| message.id == id));
        if records.is_empty() {
            records = self.rooms.history.find_by_id(room_id, id, 1).await.unwrap_or_default();
        }
        Ok(match records.first().and_then(|record| record.message()) {
            Some(LiveMessage { body: MessageBody::Chat(chat), .. }) => chat.thread_id,
            _ => None,
        })
    }
}

/// A repeated request may find its message retracted by now. The id is still that of the message.
fn message_id(record: &StoredRecord) -> Result<MessageId> {
    record.message().map(LiveMessage::message_id).ok_or_else(|| Error::internal("a signed message is of another kind"))
}
