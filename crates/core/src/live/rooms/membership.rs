//! Joins, leaves and mirrors rooms, and keeps this node subscribed to them and present in them.

use std::rc::Rc;

use futures::future::{LocalBoxFuture, join_all};
use nocturne_protocol::{
    Result,
    live_message::{LiveMessage, MessageBody, MessagePosition, RoomId, RoomType, Topic},
    ports::Timestamp,
};
use serde::Serialize;

use super::{
    chat::RoomChat,
    local_history,
    members::HEARTBEAT_INTERVAL,
    parts::Rooms,
    room::{Room, RoomState},
    sync::RoomSync,
};
use crate::{
    live::{
        events::RoomMember,
        listeners::{ClientRef, Interest, Listeners},
    },
    pubsub::{PubSubClient, Subscriber, Subscriptions, log_failure},
    registry::Services,
    replica::StoredRecord,
};

#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(rename = "Joined"))]
#[serde(rename_all = "camelCase")]
pub struct JoinedRoom {
    pub room_id: RoomId,
    #[serde(rename = "type")]
    pub room_type: RoomType,
    pub members: Vec<RoomMember>,
    /// The client is told of the messages from this time on.
    pub since: Timestamp,
}

pub struct RoomMembership {
    services: Rc<Services>,
    rooms: Rc<Rooms>,
    subscriptions: Rc<Subscriptions>,
    listeners: Rc<Listeners>,
    sync: Rc<RoomSync>,
    chat: Rc<RoomChat>,
}

impl RoomMembership {
    pub fn new(
        services: &Rc<Services>,
        pubsub: &PubSubClient,
        rooms: &Rc<Rooms>,
        listeners: Rc<Listeners>,
        sync: Rc<RoomSync>,
        chat: Rc<RoomChat>,
    ) -> Self {
        Self {
            services: services.clone(),
            rooms: rooms.clone(),
            subscriptions: pubsub.subscriptions.clone(),
            listeners,
            sync,
            chat,
        }
    }

    /// Joins a room for a client, and creates the room if it does not exist. `presumed` is the room's type then, and
    /// for as long as no server can say.
    pub async fn join(&self, id: RoomId, presumed: Option<RoomType>, client: &ClientRef) -> Result<JoinedRoom> {
        self.services.trust.require_ledger()?;
        let since = self.services.links.mesh_time();
        let manifest = self.rooms.directory.find_or_create(&id, presumed).await?;
        let join = |state: &mut RoomState| {
            state.apply_manifest(&manifest);
            state.joined_at.get_or_insert(since);
        };
        let room = self.rooms.table.upsert(&id, &join).await?;
        self.listeners.set(room.interest(), client, true);
        self.subscriptions.update_now().await;
        self.rooms.notifier.emit_unread(&room).await?;
        self.rooms.presence.announce(&room).await;
        self.sync.request(&id);
        Ok(JoinedRoom { room_id: id, room_type: manifest.room_type, members: room.members.present(), since })
    }

    /// Takes a client out of a room. The node stays for as long as another of its clients is there.
    pub async fn leave(&self, id: RoomId, client: &ClientRef) -> Result<()> {
        self.listeners.set(Interest::Room(id.clone()), client, false);
        match self.rooms.table.get(&id) {
            Some(room) if !self.rooms.notifier.has_listeners(&room) => self.leave_as_node(&room).await,
            _ => Ok(()),
        }
    }

    /// Starts or stops keeping a room's whole history.
    pub async fn set_mirrored(&self, id: &RoomId, mirrored: bool) -> Result<()> {
        let change = |state: &mut RoomState| {
            if state.mirrored != mirrored {
                state.mirrored = mirrored;
                state.synced_pages.clear();
            }
        };
        self.rooms.table.upsert(id, &change).await?;
        self.sync.request(id);
        self.delete_history_if_unused(id).await
    }

    pub async fn run_heartbeat(self: Rc<Self>) {
        loop {
            self.rooms.table.changed().until(|| !self.rooms.table.is_empty()).await;
            self.services.runtime.sleep(HEARTBEAT_INTERVAL).await;
            join_all(self.rooms.table.all().iter().map(|room| self.send_heartbeat(room))).await;
        }
    }

    /// Repeats this agent's presence. An ephemeral room is kept alive too, or left if its last client has closed.
    async fn send_heartbeat(&self, room: &Room) {
        self.rooms.presence.expire_members(room);
        if room.room_type() == RoomType::Ephemeral {
            if !self.rooms.notifier.has_listeners(room) {
                return log_failure("leave a room", self.leave_as_node(room).await);
            }
            log_failure("renew a room", self.rooms.directory.renew_ephemeral(&room.id).await);
        }
        self.rooms.presence.announce(room).await;
    }

    async fn leave_as_node(&self, room: &Room) -> Result<()> {
        if !room.is_joined() {
            return Ok(());
        }
        let is_last_member = room.members.present().iter().all(|member| member.peer_id == self.services.links.own);
        let leave = |state: &mut RoomState| {
            state.joined_at = None;
            state.first_unread = None;
        };
        self.rooms.table.upsert(&room.id, &leave).await?;
        self.rooms.presence.announce_offline(room).await;
        match room.room_type() {
            RoomType::Ephemeral if is_last_member => self.rooms.directory.end_ephemeral(&room.id).await,
            RoomType::Ephemeral => Ok(()),
            RoomType::Persistent => self.delete_history_if_unused(&room.id).await,
        }
    }

    async fn delete_history_if_unused(&self, id: &RoomId) -> Result<()> {
        if self.rooms.table.get(id).is_some() {
            return Ok(());
        }
        local_history::delete_before(&self.services, id, MessagePosition::LAST).await
    }
}

impl Subscriber for RoomMembership {
    fn topics(&self) -> Vec<Topic> {
        self.rooms.table.all().iter().map(|room| room.topic()).collect()
    }

    fn on_message(self: Rc<Self>, record: &Rc<StoredRecord>) {
        if let Some(message) = record.message() {
            self.rooms.presence.on_message(message);
        }
    }

    fn on_delivery(self: Rc<Self>, records: &[Rc<StoredRecord>]) -> Option<LocalBoxFuture<'static, Result<()>>> {
        let is_chat = |message: &LiveMessage| matches!(message.body, MessageBody::Chat(_) | MessageBody::Retraction(_));
        let mut records = records.to_vec();
        records.retain(|record| record.message().is_some_and(is_chat));
        if records.is_empty() {
            return None;
        }
        Some(Box::pin(async move { self.chat.receive(records).await }))
    }

    fn catch_up(self: Rc<Self>, topic: &Topic) {
        if let Topic::Room(id, _) = topic {
            self.sync.request(id);
        }
    }
}
