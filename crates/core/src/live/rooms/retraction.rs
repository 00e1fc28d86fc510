//! Takes a room message back.
//!
//! A retraction is stored under the same id, and at the same position, as its message. Storing it therefore deletes the
//! text, and a reader who gets the message from one holder finds the retraction on the same page at another.

use std::{cell::RefCell, collections::VecDeque, rc::Rc};

use nocturne_protocol::{
    Code, Error, Result,
    live_message::{LiveMessage, MessageBody, MessageDraft, MessageId, MessageRetraction, RoomId, RoomType, Topic},
    record::{EntryId, PublicKey},
};
use serde::Serialize;

use super::{history::HistoryReader, notifier::RoomNotifier};
use crate::{
    pubsub::{MessageSigner, PubSubClient, Publisher},
    registry::Services,
    replica::{Replica, StoredRecord},
};

/// How many of its messages in ephemeral rooms a node remembers, and so can retract.
const MAX_EPHEMERAL_REMEMBERED: usize = 1000;
/// The command line shows a message by this many of the last digits of its id, since its start is only the time.
pub const SHORT_ID_DIGITS: usize = 8;
const SCAN_PAGE_SIZE: usize = 4096;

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

/// A message that the user may mean.
struct Candidate {
    id: MessageId,
    room: RoomId,
    room_type: RoomType,
    is_own: bool,
    /// The stored retraction, if the message has been retracted already.
    retraction: Option<Rc<StoredRecord>>,
}

pub struct MessageRetractor {
    own_key: PublicKey,
    replica: Rc<Replica>,
    signer: Rc<MessageSigner>,
    publisher: Rc<Publisher>,
    notifier: Rc<RoomNotifier>,
    history: Rc<HistoryReader>,
    /// The latest messages that this node has sent to ephemeral rooms. No store has them.
    ephemeral_messages: RefCell<VecDeque<(MessageId, RoomId)>>,
}

impl MessageRetractor {
    pub fn new(
        services: &Services,
        pubsub: &PubSubClient,
        notifier: Rc<RoomNotifier>,
        history: Rc<HistoryReader>,
    ) -> Self {
        Self {
            own_key: services.identity.agent.public(),
            replica: services.replica.clone(),
            signer: pubsub.signer.clone(),
            publisher: pubsub.publisher.clone(),
            notifier,
            history,
            ephemeral_messages: RefCell::default(),
        }
    }

    pub fn remember_ephemeral(&self, id: MessageId, room: RoomId) {
        let mut messages = self.ephemeral_messages.borrow_mut();
        messages.push_front((id, room));
        messages.truncate(MAX_EPHEMERAL_REMEMBERED);
    }

    /// Retracts the message that a whole or partial id refers to, in whichever room. Returns `None` if the id can only
    /// be an entry's. `repeat` says that the client has sent this request before.
    pub async fn retract_if_message(&self, id: &str, reason: &str, repeat: bool) -> Result<Option<RetractionReceipt>> {
        let typed = id.trim().to_ascii_lowercase();
        // A message's id is a UUID, so any part of it that is longer than the short form has a hyphen.
        let may_be_an_entry = !typed.contains('-');
        if typed.len() < SHORT_ID_DIGITS || (may_be_an_entry && typed.len() > SHORT_ID_DIGITS) {
            return Ok(None);
        }
        let candidates = self.find_candidates(&typed).await?;
        if may_be_an_entry && !candidates.iter().any(|candidate| candidate.is_own) {
            return Ok(None);
        }
        self.retract(only_own(candidates)?, reason, repeat).await.map(Some)
    }

    /// Retracts a message of one room. Its holders are asked for a message that this node no longer has.
    pub async fn retract_in_room(
        &self,
        room: &RoomId,
        id: MessageId,
        reason: &str,
        repeat: bool,
    ) -> Result<RetractionReceipt> {
        let mut candidates = self.find_candidates(&String::from(id)).await?;
        if candidates.is_empty() {
            let held = self.history.find_by_id(room, id, usize::MAX).await?;
            candidates.extend(held.iter().filter_map(|record| self.candidate_in(record)));
        }
        candidates.retain(|candidate| candidate.room == *room);
        self.retract(only_own(candidates)?, reason, repeat).await
    }

    async fn retract(&self, target: Candidate, reason: &str, repeat: bool) -> Result<RetractionReceipt> {
        let reason = reason.trim();
        let reason = if reason.is_empty() { None } else { Some(reason.to_owned()) };
        let body = MessageBody::Retraction(MessageRetraction { message_id: target.id, reason });
        let draft = MessageDraft::new(Topic::Room(target.room.clone(), target.room_type), body);
        if target.room_type == RoomType::Ephemeral {
            let retraction = self.signer.sign(&draft, None)?;
            self.publisher.broadcast(&retraction).await?;
            self.notifier.emit(&target.room, &retraction, None);
            return Ok(RetractionReceipt { id: target.id, room_id: target.room, replicas: 0, queued: false });
        }
        let retraction = match target.retraction {
            Some(stored) if repeat => stored,
            Some(_) => return Err(Code::AlreadyRevoked.error("this message has been retracted already")),
            None => self.signer.sign_and_store(&draft, None).await?,
        };
        self.notifier.emit_retractions(std::slice::from_ref(&retraction)).await?;
        let replicas = self.publisher.broadcast_and_replicate(retraction).await;
        Ok(RetractionReceipt { id: target.id, room_id: target.room, replicas, queued: replicas == 0 })
    }

    /// Finds the messages known to this node whose ids match what the user has typed.
    async fn find_candidates(&self, typed: &str) -> Result<Vec<Candidate>> {
        let mut candidates = Vec::new();
        for (id, room) in self.ephemeral_messages.borrow().iter().filter(|(id, _)| matches_id(typed, *id)) {
            let room_type = RoomType::Ephemeral;
            candidates.push(Candidate { id: *id, room: room.clone(), room_type, is_own: true, retraction: None });
        }
        // The whole id of one of this agent's messages says where it is stored, which saves the scan.
        if let Ok(id) = MessageId::try_from(typed.to_owned()) {
            candidates.extend(self.stored_candidates(&[LiveMessage::message_slot(&self.own_key, id)]).await?);
            if !candidates.is_empty() {
                return Ok(candidates);
            }
        }
        let mut record_ids = Vec::new();
        let mut pages = self.replica.all_collection_pages(SCAN_PAGE_SIZE);
        while let Some(page) = pages.next().await? {
            let matching = page.into_iter().filter(|(position, _)| matches_id(typed, position.message_id()));
            record_ids.extend(matching.map(|(_, record_id)| record_id));
        }
        candidates.extend(self.stored_candidates(&record_ids).await?);
        Ok(candidates)
    }

    async fn stored_candidates(&self, record_ids: &[EntryId]) -> Result<Vec<Candidate>> {
        let stored = self.replica.existing_records(record_ids).await?;
        Ok(stored.iter().filter_map(|record| self.candidate_in(record)).collect())
    }

    fn candidate_in(&self, record: &Rc<StoredRecord>) -> Option<Candidate> {
        let message = record.message()?;
        let Topic::Room(room, room_type) = &message.topic else { return None };
        Some(Candidate {
            id: message.message_id(),
            room: room.clone(),
            room_type: *room_type,
            is_own: message.author == self.own_key,
            retraction: message.is_retraction().then(|| record.clone()),
        })
    }
}

/// Whether `typed`, in lower case, is the start or the short form of the id.
fn matches_id(typed: &str, id: MessageId) -> bool {
    let whole = String::from(id);
    whole.starts_with(typed) || (typed.len() == SHORT_ID_DIGITS && whole.ends_with(typed))
}

/// Returns the one candidate that this agent has sent, or says why there is not exactly one.
fn only_own(mut candidates: Vec<Candidate>) -> Result<Candidate> {
    if candidates.is_empty() {
        return Err(Code::UnknownLesson.error(
            "this agent has sent no room message with that id; `room history` shows the ids, and direct messages \
             cannot be retracted",
        ));
    }
    candidates.retain(|candidate| candidate.is_own);
    if candidates.len() > 1 {
        return Err(Error::invalid("several of this agent's messages have such an id; give the whole id"));
    }
    candidates.pop().ok_or_else(|| Error::untrusted("only the agent that sent a message can retract it"))
}
