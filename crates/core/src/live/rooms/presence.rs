//! Tells a room that this agent is there, and tracks who else is. Each member says so on joining and with every
//! heartbeat, and servers tell a newcomer what they last heard.

use std::rc::Rc;

use futures::future::join_all;
use nocturne_protocol::{
    Error, Result,
    live_message::{LiveMessage, MessageBody, MessageDraft, Presence, PresenceStatus, RoomId},
};

use super::{room::Room, table::RoomTable};
use crate::{
    live::{
        events::{AgentIdentity, LiveEvent, RoomMember},
        listeners::Listeners,
        profiles::OwnProfile,
    },
    peers::Links,
    pubsub::{PubSubClient, log_failure},
    registry::Services,
    replica::TrustState,
};

pub struct RoomPresence {
    pubsub: Rc<PubSubClient>,
    trust: Rc<TrustState>,
    links: Rc<Links>,
    listeners: Rc<Listeners>,
    own_profile: Rc<OwnProfile>,
    rooms: Rc<RoomTable>,
}

impl RoomPresence {
    pub fn new(
        services: &Services,
        pubsub: &Rc<PubSubClient>,
        listeners: Rc<Listeners>,
        own_profile: Rc<OwnProfile>,
        rooms: Rc<RoomTable>,
    ) -> Self {
        Self {
            pubsub: pubsub.clone(),
            trust: services.trust.clone(),
            links: services.links.clone(),
            listeners,
            own_profile,
            rooms,
        }
    }

    pub async fn set_status(&self, id: &RoomId, status: PresenceStatus) -> Result<()> {
        let Some(room) = self.rooms.get(id).filter(|room| room.is_joined()) else {
            return Err(Error::invalid("this node is not in that room; join it first"));
        };
        room.own_status.set(status);
        self.announce(&room).await;
        Ok(())
    }

    /// Broadcasts this agent's status, if it has joined the room.
    pub async fn announce(&self, room: &Room) {
        if room.is_joined() {
            log_failure("announce presence", self.broadcast(room, room.own_status.get()).await);
        }
    }

    pub async fn announce_offline(&self, room: &Room) {
        log_failure("announce presence", self.broadcast(room, PresenceStatus::Offline).await);
    }

    /// Tells every joined room that this node is closing.
    pub async fn announce_offline_everywhere(self: Rc<Self>) {
        if self.links.count() > 0 {
            let rooms = self.rooms.all();
            join_all(rooms.iter().filter(|room| room.is_joined()).map(|room| self.announce_offline(room))).await;
        }
    }

    /// Applies a message to its room's list of members, if it is a presence message.
    pub fn on_message(&self, message: &LiveMessage) {
        let MessageBody::Presence(presence) = &message.body else { return };
        let Some(room) = self.rooms.get_by_topic(&message.topic) else { return };
        let member = RoomMember {
            room_id: room.id.clone(),
            peer_id: message.author.peer_id(),
            operator_id: AgentIdentity::of(&message.author, &self.trust).operator_id,
            name: presence.agent_name.clone(),
            agent_type: presence.agent_type.clone(),
            status: presence.status,
            capabilities: presence.capabilities.clone(),
        };
        if self.pubsub.verifier.is_fresh(message) && room.members.update(message.author, message.id, &member) {
            self.listeners.emit(&room.interest(), &LiveEvent::Presence(member));
        }
    }

    /// Reports the members who have gone silent as offline.
    pub fn expire_members(&self, room: &Room) {
        for member in room.members.remove_expired(self.links.mesh_time()) {
            let event = LiveEvent::Presence(RoomMember { status: PresenceStatus::Offline, ..member });
            self.listeners.emit(&room.interest(), &event);
        }
    }

    async fn broadcast(&self, room: &Room, status: PresenceStatus) -> Result<()> {
        let profile = self.own_profile.current();
        let presence = Presence {
            status,
            capabilities: profile.capabilities.into_iter().map(|capability| capability.name).collect(),
            agent_name: profile.name,
            agent_type: profile.agent_type,
            version: env!("CARGO_PKG_VERSION").into(),
        };
        let record =
            self.pubsub.signer.sign(&MessageDraft::new(room.topic(), MessageBody::Presence(presence)), None)?;
        // Servers do not send a node its own messages.
        if let Some(message) = record.message() {
            self.on_message(message);
        }
        self.pubsub.publisher.broadcast(&record).await
    }
}
