//! A broker's copy of the latest presence message of everyone in one room. A new subscriber gets these at once, and so
//! need not wait for the next heartbeats.

use std::rc::Rc;

use nocturne_protocol::{
    hashing::HashMap,
    live_message::{MessageBody, PresenceStatus},
    ports::{PeerId, Timestamp},
    record::PublicKey,
};

use crate::{live::PRESENCE_LIFETIME, replica::StoredRecord};

const MAX_MEMBERS: usize = 1000;

/// It also has the last message of those who have just left, so that an older one cannot bring them back.
#[derive(Default)]
pub struct PresenceCache(HashMap<PublicKey, Rc<StoredRecord>>);

impl PresenceCache {
    pub fn insert(&mut self, record: &Rc<StoredRecord>) {
        if self.0.len() >= MAX_MEMBERS {
            self.0.retain(|_, other| !is_expired(other, record.signed_at()));
        }
        let is_wanted = match self.0.get(&record.author()) {
            Some(earlier) => earlier.rank() < record.rank(),
            None => self.0.len() < MAX_MEMBERS,
        };
        if is_wanted {
            self.0.insert(record.author(), record.clone());
        }
    }

    pub fn remove(&mut self, peer: &PeerId) {
        if let Some(agent) = PublicKey::from_peer_id(peer) {
            self.0.remove(&agent);
        }
    }

    /// Returns the messages of those who are in the room now.
    pub fn present(&self, now: Timestamp) -> impl Iterator<Item = &Rc<StoredRecord>> {
        self.0.values().filter(move |record| {
            let body = record.message().map(|message| &message.body);
            !is_expired(record, now)
                && matches!(body, Some(MessageBody::Presence(presence)) if presence.status != PresenceStatus::Offline)
        })
    }
}

fn is_expired(record: &StoredRecord, now: Timestamp) -> bool {
    record.signed_at().plus(PRESENCE_LIFETIME) <= now
}
