//! What this node knows about one room that it has joined or mirrors.

use std::{
    cell::{Cell, Ref, RefCell},
    collections::VecDeque,
};

use nocturne_protocol::{
    live_message::{
        Chat, LiveMessage, MessageBody, MessageId, MessagePosition, PresenceStatus, Retention, RoomId, RoomManifest,
        RoomType, Topic,
    },
    ports::Timestamp,
    record::Cid,
};
use serde::{Deserialize, Serialize};

use super::members::MemberList;
use crate::live::listeners::Interest;

const MAX_REPLIES_REMEMBERED: usize = 1000;

/// The part of a room that is stored, if the room is persistent.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct RoomState {
    #[serde(rename = "variety")]
    pub room_type: RoomType,
    pub retention: Retention,
    pub joined_at: Option<Timestamp>,
    pub mirrored: bool,
    /// The pages at which a sync can stop, because this node has all that it wants from there back.
    #[serde(rename = "known")]
    pub synced_pages: Vec<Cid>,
    /// How many messages the holders had at the last sync.
    #[serde(rename = "total")]
    pub total_at_sync: u64,
    /// The newest message that this node had at the last sync.
    #[serde(rename = "newest")]
    pub newest_at_sync: Option<MessagePosition>,
    /// The earliest message that came while no client was in the room.
    #[serde(rename = "untold")]
    pub first_unread: Option<MessagePosition>,
    /// The earliest message that was retracted since the last sync. A synced page from there on may still have its
    /// text.
    pub earliest_retracted: Option<MessagePosition>,
}

impl RoomState {
    pub fn is_joined_or_mirrored(&self) -> bool {
        self.joined_at.is_some() || self.mirrored
    }

    pub fn apply_manifest(&mut self, manifest: &RoomManifest) {
        self.room_type = manifest.room_type;
        self.retention = manifest.retention.clone();
    }
}

pub struct Room {
    pub id: RoomId,
    pub(super) members: MemberList,
    pub(super) own_status: Cell<PresenceStatus>,
    pub(super) is_syncing: Cell<bool>,
    pub(super) needs_sync: Cell<bool>,
    pub(super) pruned_at: Cell<Timestamp>,
    state: RefCell<RoomState>,
    /// The latest replies, each with its thread. Only an ephemeral room has these, since it has no history to look in.
    replies: RefCell<VecDeque<(MessageId, MessageId)>>,
}

impl Room {
    pub fn new(id: RoomId, state: RoomState) -> Self {
        Self {
            id,
            members: MemberList::default(),
            own_status: Cell::default(),
            is_syncing: Cell::default(),
            needs_sync: Cell::default(),
            pruned_at: Cell::default(),
            state: RefCell::new(state),
            replies: RefCell::default(),
        }
    }

    pub fn state(&self) -> Ref<'_, RoomState> {
        self.state.borrow()
    }

    /// Only the room table calls this, once it has stored the state.
    pub(super) fn set_state(&self, state: RoomState) {
        self.state.replace(state);
    }

    pub fn room_type(&self) -> RoomType {
        self.state().room_type
    }

    pub fn is_joined(&self) -> bool {
        self.state().joined_at.is_some()
    }

    /// Whether this node had joined by then. Clients are not told of the messages from before.
    pub fn was_joined_at(&self, time: Timestamp) -> bool {
        self.state().joined_at.is_some_and(|joined_at| joined_at <= time)
    }

    pub fn topic(&self) -> Topic {
        Topic::Room(self.id.clone(), self.room_type())
    }

    pub fn interest(&self) -> Interest {
        Interest::Room(self.id.clone())
    }

    pub fn remember_if_reply(&self, message: &LiveMessage) {
        if self.room_type() == RoomType::Ephemeral
            && let MessageBody::Chat(Chat { thread_id: Some(thread), .. }) = message.body
        {
            let mut replies = self.replies.borrow_mut();
            replies.push_front((message.id, thread));
            replies.truncate(MAX_REPLIES_REMEMBERED);
        }
    }

    pub fn thread_of_reply(&self, reply: MessageId) -> Option<MessageId> {
        self.replies.borrow().iter().find(|(id, _)| *id == reply).map(|(_, thread)| *thread)
    }
}
