//! Takes a room message back.
//!
//! A retraction is a notice with the slot and the place of its message. Storing it therefore deletes the text, and a
//! reader who gets the message from one holder finds the retraction on the same page at another.

use std::{collections::VecDeque, rc::Rc};

use nocturne_protocol::{
    Code, Error, Result,
    notice::{Body, Draft, MessageId, MessageRetraction, Notice, Place, RoomId, RoomType, Topic},
    ports::PeerId,
    record::EntryId,
};
use serde::Serialize;

use crate::{
    live::Live,
    replica::{Table, Version},
};

/// How many of its messages in ephemeral rooms a node remembers, and so can retract.
const EPHEMERAL_MESSAGES_REMEMBERED: usize = 1000;
/// The command line shows a message by this many of the last digits of its id.
const SHORT_ID_DIGITS: usize = 8;
const ROWS_READ_AT_ONCE: usize = 4096;

/// The answer to the retraction of a room message.
#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub struct RetractionReceipt {
    pub id: MessageId,
    pub room_id: RoomId,
    /// How many holders have replaced the message. An ephemeral room has none.
    pub replicas: u32,
    /// True while no holder has the retraction. It is kept, and sent when one is in reach.
    pub queued: bool,
}

/// Tells the clients in a room that a message was taken back.
#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub struct RetractedMessage {
    pub id: MessageId,
    pub room_id: RoomId,
    /// Anyone can copy an id, so only the message with both this id and this sender is meant.
    #[cfg_attr(feature = "typescript", ts(type = "string"))]
    pub sender: PeerId,
    pub reason: Option<String>,
}

/// The latest messages that this node has sent to ephemeral rooms. No store has them.
#[derive(Default)]
pub(super) struct EphemeralMessages(VecDeque<(MessageId, RoomId)>);

impl EphemeralMessages {
    pub fn remember(&mut self, id: MessageId, room: RoomId) {
        self.0.push_front((id, room));
        self.0.truncate(EPHEMERAL_MESSAGES_REMEMBERED);
    }
}

/// A message that an id may refer to.
struct Target {
    id: MessageId,
    room: RoomId,
    room_type: RoomType,
    is_own: bool,
    /// The stored retraction, if the message has been retracted already.
    retraction: Option<Rc<Version>>,
}

pub(super) fn is_retraction(version: &Version) -> bool {
    version.notice().is_some_and(Notice::is_retraction)
}

/// Whether `given`, in lower case, is the start or the short form of the id.
fn refers_to(given: &str, id: MessageId) -> bool {
    let whole = String::from(id);
    whole.starts_with(given) || given.len() == SHORT_ID_DIGITS && whole.ends_with(given)
}

fn unknown_message() -> Error {
    Code::UnknownLesson.error(
        "this agent has sent no room message with that id; `room history` shows the ids, and direct messages cannot \
         be retracted",
    )
}

impl Live {
    /// Retracts the message that `id` refers to, in whichever room. Returns `None` if `id` can only be an entry's.
    pub async fn retract_if_message(
        self: &Rc<Self>,
        id: &str,
        reason: &str,
        repeat: bool,
    ) -> Result<Option<RetractionReceipt>> {
        let given = id.trim().to_ascii_lowercase();
        let may_be_an_entry = !given.contains('-');
        if given.len() < SHORT_ID_DIGITS || may_be_an_entry && given.len() > SHORT_ID_DIGITS {
            return Ok(None);
        }
        let targets = self.find_targets(&given).await?;
        if may_be_an_entry && !targets.iter().any(|target| target.is_own) {
            return Ok(None);
        }
        self.retract_one_of(targets, reason, repeat).await.map(Some)
    }

    /// Retracts a message of one room. Its holders are asked for a message that this node no longer has.
    pub async fn retract_message(
        self: &Rc<Self>,
        room: &RoomId,
        id: MessageId,
        reason: &str,
        repeat: bool,
    ) -> Result<RetractionReceipt> {
        let mut targets = self.find_targets(&String::from(id)).await?;
        if targets.is_empty() {
            let span = (Place::before(Some(id)), Place::after(id));
            let held = self.read_history(room, span, usize::MAX, &|_| true).await?;
            targets.extend(held.iter().filter_map(|version| self.target_in(version)));
        }
        targets.retain(|target| target.room == *room);
        self.retract_one_of(targets, reason, repeat).await
    }

    async fn retract_one_of(
        self: &Rc<Self>,
        mut targets: Vec<Target>,
        reason: &str,
        repeat: bool,
    ) -> Result<RetractionReceipt> {
        if targets.is_empty() {
            return Err(unknown_message());
        }
        targets.retain(|target| target.is_own);
        let target =
            targets.pop().ok_or_else(|| Error::untrusted("only the agent that sent a message can retract it"))?;
        if !targets.is_empty() {
            return Err(Error::invalid("several of this agent's messages have such an id; give the whole id"));
        }

        let reason = Some(reason.trim().to_owned()).filter(|reason| !reason.is_empty());
        let body = Body::Retraction(MessageRetraction { message_id: target.id, reason });
        let draft = Draft::new(Topic::Room(target.room.clone(), target.room_type), body);
        if target.room_type == RoomType::Ephemeral {
            let retraction = self.sign(&draft, self.fresh_seed())?;
            self.broadcast(&retraction).await?;
            self.announce(&target.room, &retraction, None);
            return Ok(RetractionReceipt { id: target.id, room_id: target.room, replicas: 0, queued: false });
        }
        let retraction = match target.retraction {
            Some(stored) if repeat => stored,
            Some(_) => return Err(Code::AlreadyRevoked.error("this message has been retracted already")),
            None => self.keep(&draft, self.fresh_seed()).await?,
        };
        self.note_retractions(std::slice::from_ref(&retraction)).await?;
        let replicas = self.dispatch(retraction).await;
        Ok(RetractionReceipt { id: target.id, room_id: target.room, replicas, queued: replicas == 0 })
    }

    /// Finds the messages known to this node that `given` refers to.
    async fn find_targets(&self, given: &str) -> Result<Vec<Target>> {
        let mut targets = Vec::new();
        for (id, room) in self.rooms.ephemeral_messages.borrow().0.iter().filter(|(id, _)| refers_to(given, *id)) {
            let room_type = RoomType::Ephemeral;
            targets.push(Target { id: *id, room: room.clone(), room_type, is_own: true, retraction: None });
        }
        // The whole id of one of this agent's messages gives its slot, which saves the search.
        if let Ok(id) = MessageId::try_from(given.to_owned()) {
            targets.extend(self.stored_targets(&[Notice::message_slot(&self.replica.agent(), id)]).await?);
            if !targets.is_empty() {
                return Ok(targets);
            }
        }
        let mut slots = Vec::new();
        let visit = |(key, slot): (Vec<u8>, Vec<u8>)| {
            if key.last_chunk().is_some_and(|place| refers_to(given, Place(*place).reversed().message_id())) {
                slots.extend(slot.first_chunk().copied().map(EntryId));
            }
            Ok(())
        };
        self.replica.storage.for_each(Table::Shelf, ROWS_READ_AT_ONCE, visit).await?;
        targets.extend(self.stored_targets(&slots).await?);
        Ok(targets)
    }

    async fn stored_targets(&self, slots: &[EntryId]) -> Result<Vec<Target>> {
        let stored = self.replica.versions(slots).await?;
        Ok(stored.iter().flatten().filter_map(|version| self.target_in(version)).collect())
    }

    fn target_in(&self, version: &Rc<Version>) -> Option<Target> {
        let notice = version.notice()?;
        let Topic::Room(room, room_type) = &notice.topic else { return None };
        Some(Target {
            id: notice.message_id(),
            room: room.clone(),
            room_type: *room_type,
            is_own: notice.author == self.replica.agent(),
            retraction: notice.is_retraction().then(|| version.clone()),
        })
    }

    /// Tells the clients of the retractions among newly stored versions, and has the next sync look at their pages.
    pub(super) async fn note_retractions(&self, versions: &[Rc<Version>]) -> Result<()> {
        for version in versions.iter().filter(|version| is_retraction(version)) {
            let Some(notice) = version.notice() else { continue };
            let Some(room) = self.rooms.on(&notice.topic) else { continue };
            self.announce(&room.id, version, None);
            let place = notice.place();
            self.amend_seat(&room, &|seat| {
                seat.earliest_retracted = Some(seat.earliest_retracted.map_or(place, |earlier| earlier.min(place)));
            })
            .await?;
        }
        Ok(())
    }

    /// Leaves out the messages whose retractions this node has stored, since a server that is behind may still send them.
    pub(super) async fn without_retracted(&self, versions: Vec<Rc<Version>>) -> Result<Vec<Rc<Version>>> {
        let slots: Vec<EntryId> = versions.iter().map(|version| version.id()).collect();
        let stored = self.replica.versions(&slots).await?;
        let standing = versions
            .into_iter()
            .zip(stored)
            .filter(|(version, stored)| is_retraction(version) || !stored.as_deref().is_some_and(is_retraction));
        Ok(standing.map(|(version, _)| version).collect())
    }
}
