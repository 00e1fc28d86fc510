//! Tells the clients in a room of each message and each retraction once, whichever way it has arrived. What arrives
//! while no client is in the room waits for the next one.

use std::rc::Rc;

use nocturne_protocol::{
    Result,
    live_message::{CollectionId, LiveMessage, MessageBody, MessagePosition, RoomId},
    recent::RecentHashes,
    record::{EntryId, Hash},
};

use super::{room::Room, table::RoomTable};
use crate::{
    live::{
        events::{LiveEvent, RetractedMessage, RoomMessage},
        listeners::{ClientRef, Interest, Listeners},
    },
    registry::Services,
    replica::{Replica, StoredRecord, TrustState},
};

/// Of the messages that came while no client was in the room, the next client is told of the latest so many.
const MAX_UNREAD: usize = 1000;

pub struct RoomNotifier {
    replica: Rc<Replica>,
    trust: Rc<TrustState>,
    listeners: Rc<Listeners>,
    rooms: Rc<RoomTable>,
    /// The [`event_key`] of each message and retraction that clients have been told of.
    emitted: RecentHashes,
}

impl RoomNotifier {
    pub fn new(services: &Services, listeners: Rc<Listeners>, rooms: Rc<RoomTable>) -> Self {
        Self {
            replica: services.replica.clone(),
            trust: services.trust.clone(),
            listeners,
            rooms,
            emitted: RecentHashes::default(),
        }
    }

    /// Whether any client is in the room.
    pub fn has_listeners(&self, room: &Room) -> bool {
        self.listeners.has(&room.interest())
    }

    /// Emits a message or a retraction, unless that has been done before. `origin` is the client that has sent it.
    pub fn emit(&self, room: &RoomId, record: &StoredRecord, origin: Option<&ClientRef>) {
        let Some(message) = record.message() else { return };
        if !self.emitted.insert(event_key(message)) {
            return;
        }
        let event = if let MessageBody::Retraction(retraction) = &message.body {
            // The retracted message may yet arrive by a slower way, and must not be emitted then.
            self.emitted.insert(Hash(message.slot.0));
            LiveEvent::Retracted(RetractedMessage {
                id: retraction.message_id,
                room_id: room.clone(),
                sender: message.author.peer_id(),
                reason: retraction.reason.clone(),
            })
        } else {
            if let Some(room) = self.rooms.get(room) {
                room.remember_if_reply(message);
            }
            LiveEvent::Message(RoomMessage(record.signed.to_raw()))
        };
        self.listeners.emit_except(origin, &Interest::Room(room.clone()), &event);
    }

    /// Emits stored messages that were sent since this node joined. If no client is in the room, they are marked
    /// unread.
    pub async fn emit_or_mark_unread(&self, records: &[Rc<StoredRecord>]) -> Result<()> {
        for record in records {
            let Some(message) = record.message() else { continue };
            if self.emitted.contains(&event_key(message)) || !self.trust.accepts_message(message) {
                continue;
            }
            let Some(room) = self.rooms.get_by_topic(&message.topic) else { continue };
            if !room.was_joined_at(record.signed_at()) {
                continue;
            }
            if !self.has_listeners(&room) && !message.is_retraction() {
                self.rooms.update(&room, &|state| lower_to(&mut state.first_unread, message.position())).await?;
            }
            // A client may have joined during that write.
            if self.has_listeners(&room) {
                self.emit(&room.id, record, None);
            }
        }
        Ok(())
    }

    /// Emits the messages that came while no client was in the room, the oldest first.
    pub async fn emit_unread(&self, room: &Room) -> Result<()> {
        let Some(first_unread) = room.state().first_unread else { return Ok(()) };
        let mut unread =
            self.replica.list_collection(CollectionId::history(&room.id), MessagePosition::LAST, MAX_UNREAD).await?;
        unread.retain(|(position, _)| *position >= first_unread);
        let mut records = self.replica.read_listed(&unread).await?;
        records.retain(|record| record.author() != self.trust.own_agent() && !is_retraction(record));
        records.reverse();
        self.rooms.update(room, &|state| state.first_unread = None).await?;
        self.emit_or_mark_unread(&records).await
    }

    /// Emits the retractions among records that have just been stored, and has the next sync read their pages again.
    pub async fn emit_retractions(&self, records: &[Rc<StoredRecord>]) -> Result<()> {
        for record in records {
            if let Some(message) = record.message()
                && message.is_retraction()
                && let Some(room) = self.rooms.get_by_topic(&message.topic)
            {
                self.emit(&room.id, record, None);
                self.rooms.update(&room, &|state| lower_to(&mut state.earliest_retracted, message.position())).await?;
            }
        }
        Ok(())
    }

    /// Leaves out the messages whose retractions this node has stored, since a server that is behind may still send
    /// them.
    pub async fn without_retracted(&self, records: Vec<Rc<StoredRecord>>) -> Result<Vec<Rc<StoredRecord>>> {
        let ids: Vec<EntryId> = records.iter().map(|record| record.id()).collect();
        let mut kept = Vec::new();
        for (record, stored) in records.into_iter().zip(self.replica.records(&ids).await?) {
            if is_retraction(&record) || !stored.as_deref().is_some_and(is_retraction) {
                kept.push(record);
            }
        }
        Ok(kept)
    }
}

pub fn is_retraction(record: &StoredRecord) -> bool {
    record.message().is_some_and(LiveMessage::is_retraction)
}

/// A message and its retraction are stored under the same id, but are two events.
fn event_key(message: &LiveMessage) -> Hash {
    if message.is_retraction() { Hash::of(&[&message.slot.0]) } else { Hash(message.slot.0) }
}

fn lower_to(earliest: &mut Option<MessagePosition>, position: MessagePosition) {
    *earliest = Some(earliest.map_or(position, |earliest| earliest.min(position)));
}
