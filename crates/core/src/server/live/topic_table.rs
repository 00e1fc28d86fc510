//! A broker's table of who subscribes to which topic. It queues each message for the subscribers of its topic, once.

use std::{cell::RefCell, rc::Rc};

use nocturne_protocol::{
    Result,
    hashing::{HashMap, HashSet},
    limits,
    live_message::{MessageBody, Topic},
    ports::{PeerId, Signal, Timestamp},
    recent::RecentHashes,
};
use serde_json::value::RawValue;

use super::{delivery_queue::DeliveryQueue, presence_cache::PresenceCache};
use crate::replica::{Batch, Commit, MessageBudget, RecordChange, RecordSource, StoredRecord, View};

#[derive(Default)]
pub struct TopicTable {
    sessions: RefCell<HashMap<PeerId, Rc<SubscriberSession>>>,
    topics: RefCell<HashMap<Topic, TopicState>>,
    /// The hashes of the messages that have been queued.
    queued: RecentHashes,
}

/// What the broker keeps for one subscriber, for as long as its link lasts.
#[derive(Default)]
pub struct SubscriberSession {
    pub topics: RefCell<HashSet<Topic>>,
    pub queue: RefCell<DeliveryQueue>,
    /// Fires when a message is queued, and when the session is removed.
    pub changed: Signal,
}

#[derive(Default)]
struct TopicState {
    subscribers: HashSet<PeerId>,
    presence: PresenceCache,
}

impl TopicTable {
    pub fn session(&self, peer: &PeerId) -> Option<Rc<SubscriberSession>> {
        self.sessions.borrow().get(peer).cloned()
    }

    pub fn add_session(&self, peer: PeerId) -> Rc<SubscriberSession> {
        let session = Rc::<SubscriberSession>::default();
        self.sessions.borrow_mut().insert(peer, session.clone());
        session
    }

    /// Removes a subscriber's session. Its delivery task then unsubscribes it from its topics.
    pub fn remove_session(&self, peer: &PeerId) {
        if let Some(session) = self.sessions.borrow_mut().remove(peer) {
            session.changed.notify();
        }
    }

    pub fn subscribe(&self, peer: PeerId, topic: Topic) {
        self.topics.borrow_mut().entry(topic).or_default().subscribers.insert(peer);
    }

    /// Takes a peer off a topic, and returns whether it was the last subscriber.
    pub fn unsubscribe(&self, peer: &PeerId, topic: &Topic) -> bool {
        let mut topics = self.topics.borrow_mut();
        let Some(state) = topics.get_mut(topic) else { return false };
        state.subscribers.remove(peer);
        state.presence.remove(peer);
        let was_last = state.subscribers.is_empty();
        if was_last {
            topics.remove(topic);
        }
        was_last
    }

    pub fn subscribers_of(&self, topic: &Topic) -> Vec<PeerId> {
        self.topics.borrow().get(topic).map(|state| state.subscribers.iter().copied().collect()).unwrap_or_default()
    }

    /// Queues a message for the subscribers of its topic, except its author.
    pub fn enqueue(&self, record: &Rc<StoredRecord>) {
        let Some(message) = record.message() else { return };
        let mut topics = self.topics.borrow_mut();
        let Some(state) = topics.get_mut(&message.topic) else { return };
        if !message.is_broadcast() || !self.queued.insert(record.signed.hash()) {
            return;
        }
        if matches!(message.body, MessageBody::Presence(_)) {
            state.presence.insert(record);
        }
        let author = message.author.peer_id();
        for peer in &state.subscribers {
            if *peer != author
                && let Some(session) = self.session(peer)
            {
                session.queue.borrow_mut().push(record.clone());
                session.changed.notify();
            }
        }
    }

    /// Returns the presence messages of those who are in these topics now, as many as fit in a reply.
    pub fn presence_in(&self, wanted: &[Topic], now: Timestamp) -> Vec<Box<RawValue>> {
        let topics = self.topics.borrow();
        let present = wanted.iter().filter_map(|topic| topics.get(topic)).flat_map(|state| state.presence.present(now));
        MessageBudget::page(present.map(|record| &record.signed))
    }

    /// Counts who is present in each room that has anyone.
    pub fn count_present(&self, now: Timestamp) -> Vec<(Topic, u32)> {
        let topics = self.topics.borrow();
        let counts = topics.iter().map(|(topic, state)| (topic.clone(), state.presence.present(now).count() as u32));
        counts.filter(|(_, count)| *count > 0).take(2 * limits::TOPICS).collect()
    }
}

/// A message that is stored without having been broadcast, because it came late from an outbox or by repair, reaches
/// the subscribers too. Profiles, manifests and pins are queued only if a peer has deposited them, so that repair does
/// not announce all the old ones again.
impl View for TopicTable {
    fn stage<'a>(&'a self, changes: &'a [RecordChange], _: &mut Batch) -> Result<Commit<'a>> {
        Ok(Box::new(move || {
            for change in changes {
                if let Some(record) = &change.after
                    && let Some(message) = record.message()
                    && (message.topic != Topic::Meta || matches!(change.source, RecordSource::Peer(_)))
                {
                    self.enqueue(record);
                }
            }
        }))
    }
}
