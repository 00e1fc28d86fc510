//! A server's side of pub/sub. It takes messages from its clients and from other servers' gossip, and delivers them to
//! its subscribers.
//!
//! Clients do not gossip themselves. A request tells them that a server has their message or will deliver the next one,
//! which GossipSub does not, and it keeps that protocol out of a browser's download.

use std::{rc::Rc, time::Duration};

use nocturne_protocol::{
    Code, Error, Result, limits,
    live_message::Topic,
    ports::{GossipValidation, PeerId},
    recent::RecentHashes,
    record::json,
};
use serde_json::value::RawValue;

use super::topic_table::{SubscriberSession, TopicTable};
use crate::{
    pubsub::{MessageVerifier, PubSubClient, PublishMessages, UpdateSubscriptions},
    registry::Services,
    replica::{RateClass, StoredRecord},
};

const DELIVERY_RETRY_DELAY: Duration = Duration::from_secs(1);
/// This is twice what a client may use, since one that has restarted names its topics again.
const MAX_TOPICS_PER_SUBSCRIBER: usize = 2 * limits::TOPICS;

/// Takes the text of each message for a subscriber that has no link, because it is behind a gateway.
pub type MessageCallback = Box<dyn Fn(&str)>;

pub struct Broker {
    services: Rc<Services>,
    verifier: Rc<MessageVerifier>,
    table: Rc<TopicTable>,
    /// The hashes of the messages that this server has put into gossip.
    gossiped: RecentHashes,
}

impl Broker {
    pub fn new(services: &Rc<Services>, pubsub: &PubSubClient, table: Rc<TopicTable>) -> Self {
        Self { services: services.clone(), verifier: pubsub.verifier.clone(), table, gossiped: RecentHashes::default() }
    }

    /// Adds a subscriber whose messages go to a callback, in place of any earlier session of that peer.
    pub fn add_gateway_subscriber(self: &Rc<Self>, peer: PeerId, callback: MessageCallback) {
        self.remove_subscriber(&peer);
        self.start_session(peer, Some(callback));
    }

    pub fn remove_subscriber(&self, peer: &PeerId) {
        self.table.remove_session(peer);
    }

    /// Changes a peer's topics, and returns the presence messages of those who are in the new ones.
    pub async fn on_update_subscriptions(
        self: &Rc<Self>,
        peer: PeerId,
        UpdateSubscriptions { subscribe, unsubscribe }: UpdateSubscriptions,
    ) -> Result<Vec<Box<RawValue>>> {
        let session = self.table.session(&peer);
        // No disconnection would ever end a session that began after the link had gone.
        if session.is_none() && peer != self.services.links.own && !self.services.links.is_linked(&peer) {
            return Err(Code::Unreachable.error("the connection was lost"));
        }
        if subscribe.iter().any(|topic| matches!(topic, Topic::Inbox(owner) if owner.peer_id() != peer)) {
            return Err(Error::untrusted("only its owner can listen to an inbox"));
        }
        let session = session.unwrap_or_else(|| self.start_session(peer, None));
        session.topics.borrow_mut().retain(|topic| !unsubscribe.contains(topic));
        let count = session.topics.borrow().len() + subscribe.len();
        limits::check("the list of topics", count, "items", MAX_TOPICS_PER_SUBSCRIBER)?;

        for topic in &subscribe {
            session.topics.borrow_mut().insert(topic.clone());
            self.table.subscribe(peer, topic.clone());
        }
        // Questions are flooded by request, and not gossiped.
        for topic in subscribe.iter().filter(|topic| **topic != Topic::Questions) {
            self.services.network.set_subscribed(topic.to_string(), true).await;
        }
        self.unsubscribe(peer, unsubscribe).await;
        Ok(self.table.presence_in(&subscribe, self.services.runtime.now()))
    }

    pub async fn on_publish(
        &self,
        peer: PeerId,
        PublishMessages { records }: PublishMessages,
    ) -> Result<Vec<Option<Error>>> {
        limits::check_items("the list of messages", &records, limits::PUBLISH_BATCH)?;
        let mut refusals = Vec::new();
        for text in records {
            refusals.push(self.publish_for(peer, text).await.err());
        }
        Ok(refusals)
    }

    /// Takes a message that another server has gossiped, and tells GossipSub whether to pass it on.
    pub async fn on_gossip(&self, server: PeerId, topic: String, bytes: Vec<u8>) {
        let verified = match str::from_utf8(&bytes).map_err(Error::internal).and_then(json::parse) {
            Ok(text) => self.verifier.verify_fresh(server, text).await,
            Err(error) => Err(error),
        };
        let verdict = match verified {
            Ok(record) if record.message().is_some_and(|message| message.topic.to_string() == topic) => {
                self.table.enqueue(&record);
                GossipValidation::Accept
            }
            Err(error) if error.code == Code::InvalidSignature => GossipValidation::Reject,
            _ => GossipValidation::Ignore,
        };
        self.services.network.report_validation(&bytes, server, verdict).await;
    }

    /// Passes a verified message on to this server's subscribers, and to the other servers.
    pub async fn broadcast(&self, record: &Rc<StoredRecord>, topic: &Topic) {
        self.table.enqueue(record);
        if self.gossiped.insert(record.signed.hash()) {
            self.services.network.publish(topic.to_string(), record.signed.text().into()).await;
        }
    }

    /// Counts who is present in each room that has subscribers here.
    pub fn count_present(&self) -> Vec<(Topic, u32)> {
        self.table.count_present(self.services.runtime.now())
    }

    async fn publish_for(&self, peer: PeerId, text: Box<RawValue>) -> Result<()> {
        self.services.rates.charge(&peer, RateClass::Broadcast)?;
        let record = self.verifier.verify_fresh(peer, text).await?;
        match record.message() {
            Some(message) if message.author.peer_id() == peer && message.topic != Topic::Questions => {
                self.broadcast(&record, &message.topic).await;
                Ok(())
            }
            _ => Err(Error::invalid("a node can publish only its own messages")),
        }
    }

    fn start_session(self: &Rc<Self>, peer: PeerId, callback: Option<MessageCallback>) -> Rc<SubscriberSession> {
        let session = self.table.add_session(peer);
        self.services.runtime.spawn(self.clone().run_delivery(peer, session.clone(), callback));
        session
    }

    /// Delivers with one request at a time, so that messages arrive in order and a slow subscriber gets them in
    /// batches.
    async fn run_delivery(
        self: Rc<Self>,
        peer: PeerId,
        session: Rc<SubscriberSession>,
        callback: Option<MessageCallback>,
    ) {
        let is_removed = || self.table.session(&peer).is_none_or(|current| !Rc::ptr_eq(&current, &session));
        loop {
            session.changed.until(|| is_removed() || session.queue.borrow().has_delivery()).await;
            if is_removed() {
                return self.unsubscribe(peer, session.topics.take().into_iter().collect()).await;
            }
            let delivery = session.queue.borrow_mut().take_delivery();
            if let Some(callback) = &callback {
                for text in &delivery.records {
                    callback(text.get());
                }
            } else if self.services.rpc.call(peer, &delivery).await.is_err() {
                session.queue.borrow_mut().mark_missed();
                self.services.runtime.sleep(DELIVERY_RETRY_DELAY).await;
            }
        }
    }

    /// Takes a peer off these topics, except those that its current session has subscribed to again.
    async fn unsubscribe(&self, peer: PeerId, topics: Vec<Topic>) {
        for topic in topics {
            if self.table.session(&peer).is_some_and(|session| session.topics.borrow().contains(&topic)) {
                continue;
            }
            let was_last = self.table.unsubscribe(&peer, &topic);
            if was_last {
                self.services.network.set_subscribed(topic.to_string(), false).await;
            }
        }
    }
}
