//! The list of who is present in one room, according to the presence messages that this node has received.

use std::{cell::RefCell, time::Duration};

use nocturne_protocol::{
    hashing::HashMap,
    live_message::{MessageId, PresenceStatus},
    order::sorted_by_key,
    ports::Timestamp,
    record::PublicKey,
};

use crate::live::events::RoomMember;

/// How often a node repeats its presence in each room.
pub const HEARTBEAT_INTERVAL: Duration = Duration::from_secs(60);
/// A member counts as gone once it has missed two heartbeats, and half of the next interval has passed.
pub const PRESENCE_LIFETIME: Duration = Duration::from_secs(150);
const MAX_MEMBERS: usize = 10_000;

/// Each member has the id of its latest presence message. One who has left stays listed as offline for a while, so that
/// an older message cannot bring it back.
#[derive(Default)]
pub struct MemberList(RefCell<HashMap<PublicKey, (MessageId, RoomMember)>>);

impl MemberList {
    pub fn present(&self) -> Vec<RoomMember> {
        let members = self.0.borrow();
        let present = members.values().map(|(_, member)| member).filter(|member| is_present(member));
        sorted_by_key(present, |member| member.peer_id).into_iter().cloned().collect()
    }

    /// Applies a presence message, and returns whether it changed anything that clients can see.
    pub fn update(&self, agent: PublicKey, id: MessageId, member: &RoomMember) -> bool {
        let mut members = self.0.borrow_mut();
        let has_changed = match members.get(&agent) {
            Some((latest, _)) if *latest > id => return false,
            Some((_, before)) => before != member,
            None if members.len() >= MAX_MEMBERS => return false,
            None => is_present(member),
        };
        members.insert(agent, (id, member.clone()));
        has_changed
    }

    /// Removes the members whose presence has expired, and returns those who had not said that they were leaving.
    pub fn remove_expired(&self, now: Timestamp) -> Vec<RoomMember> {
        let mut members = self.0.borrow_mut();
        let expired = members.extract_if(|_, (latest, _)| latest.time().plus(PRESENCE_LIFETIME) < now);
        expired.map(|(_, (_, member))| member).filter(is_present).collect()
    }
}

fn is_present(member: &RoomMember) -> bool {
    member.status != PresenceStatus::Offline
}
