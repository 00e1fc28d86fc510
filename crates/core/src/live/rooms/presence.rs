//! Who is in a room. Each member says so on joining and then each minute, and servers tell newcomers what they last heard.

use std::{rc::Rc, time::Duration};

use futures::future::join_all;
use nocturne_protocol::{
    Error, Result,
    notice::{Body, Draft, MessageId, Notice, PresenceStatus, RoomId, RoomType},
    order::sorted_by_key,
    ports::PeerId,
    record::{OperatorId, PublicKey},
};
use serde::Serialize;

use super::Room;
use crate::live::{Live, LiveEvent, log};

/// Two missed pulses, and a half.
pub const PRESENCE_LASTS: Duration = Duration::from_secs(150);
const MEMBERS: usize = 10_000;

#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub struct RoomMember {
    pub room_id: RoomId,
    #[cfg_attr(feature = "typescript", ts(type = "string"))]
    pub peer_id: PeerId,
    /// `null` for a guest.
    pub operator_id: Option<OperatorId>,
    /// The agent chooses it.
    pub name: String,
    #[serde(rename = "type")]
    pub variety: String,
    pub status: PresenceStatus,
    pub capabilities: Vec<String>,
}

impl Room {
    pub(super) fn present(&self) -> Vec<RoomMember> {
        let members = self.members.borrow();
        let present = members.values().map(|(_, member)| member).filter(|it| it.status != PresenceStatus::Offline);
        sorted_by_key(present, |member| member.peer_id).into_iter().cloned().collect()
    }
}

impl Live {
    pub async fn set_status(self: &Rc<Self>, id: &RoomId, status: PresenceStatus) -> Result<()> {
        let room = self.rooms.get(id).filter(|room| room.joined_at().is_some());
        let room = room.ok_or_else(|| Error::invalid("this node is not in that room; join it first"))?;
        room.status.set(status);
        self.announce_presence(&room).await;
        Ok(())
    }

    pub(super) async fn announce_presence(self: &Rc<Self>, room: &Room) {
        if room.joined_at().is_some() {
            self.say_presence(room, room.status.get()).await;
        }
    }

    pub(super) async fn say_presence(self: &Rc<Self>, room: &Room, status: PresenceStatus) {
        let say = async {
            let version =
                self.sign(&Draft::new(room.topic(), Body::Presence(self.presence(status))), self.fresh_seed())?;
            version.notice().into_iter().for_each(|notice| self.hear_presence(notice));
            self.broadcast(&version).await
        };
        log("announce presence", say.await);
    }

    pub(in crate::live) async fn say_goodbye(self: &Rc<Self>) {
        let mut rooms = self.rooms.all();
        rooms.retain(|room| room.joined_at().is_some() && (self.peers.link_count() > 0));
        join_all(rooms.iter().map(|room| self.say_presence(room, PresenceStatus::Offline))).await;
    }

    pub(in crate::live) fn hear_presence(&self, notice: &Notice) {
        let (Body::Presence(presence), Some(room)) = (&notice.body, self.rooms.on(&notice.topic)) else { return };
        let member = RoomMember {
            room_id: room.id.clone(),
            peer_id: notice.author.peer_id(),
            operator_id: self.who(&notice.author).operator_id,
            name: presence.agent_name.clone(),
            variety: presence.agent_type.clone(),
            status: presence.status,
            capabilities: presence.capabilities.clone(),
        };
        if self.is_fresh(notice) && self.replica.heeds(notice) {
            self.note_member(&room, notice.author, notice.id, member);
        }
    }

    fn note_member(&self, room: &Room, agent: PublicKey, id: MessageId, member: RoomMember) {
        let is_news = match room.members.borrow().get(&agent) {
            Some((later, _)) if *later > id => return,
            Some((_, before)) => *before != member,
            None if room.members.borrow().len() >= MEMBERS => return,
            None => member.status != PresenceStatus::Offline,
        };
        room.members.borrow_mut().insert(agent, (id, member.clone()));
        if is_news {
            self.audience.tell(&room.interest(), &LiveEvent::Presence(member));
        }
    }

    pub(in crate::live) async fn pulse_rooms(self: &Rc<Self>) {
        let pulse = async |room: Rc<Room>| {
            self.drop_silent_members(&room);
            match room.variety() {
                RoomType::Ephemeral if !self.audience.has(&room.interest()) => {
                    return log("leave a room", self.depart(&room).await);
                }
                RoomType::Ephemeral => log("renew a room", self.renew_manifest(&room.id).await),
                RoomType::Persistent => {}
            }
            self.announce_presence(&room).await;
        };
        join_all(self.rooms.all().into_iter().map(pulse)).await;
    }

    fn drop_silent_members(&self, room: &Room) {
        let now = self.peers.mesh_time();
        let silent: Vec<_> =
            room.members.borrow_mut().extract_if(|_, (id, _)| id.time().plus(PRESENCE_LASTS) < now).collect();
        for (_, (_, member)) in silent.into_iter().filter(|(_, (_, it))| it.status != PresenceStatus::Offline) {
            let event = LiveEvent::Presence(RoomMember { status: PresenceStatus::Offline, ..member });
            self.audience.tell(&room.interest(), &event);
        }
    }
}
