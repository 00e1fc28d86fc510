//! Keeps this node subscribed to the topics that its features want, and hands them the messages that arrive.

use std::{
    cell::{Cell, RefCell},
    rc::{Rc, Weak},
    time::Duration,
};

use async_lock::Mutex;
use futures::{
    FutureExt,
    future::{LocalBoxFuture, join_all},
};
use nocturne_protocol::{
    Result,
    hashing::{HashMap, HashSet},
    live_message::{MessageBody, Topic},
    ports::{Backoff, PeerId, Signal},
    recent::RecentHashes,
    record::Hash,
};

use super::{
    brokers::brokers_for,
    requests::{DeliverMessages, UpdateSubscriptions},
    signer::MessageSigner,
    verifier::MessageVerifier,
};
use crate::{peers::Link, registry::Services, replica::StoredRecord};

const SUBSCRIBE_TIMEOUT: Duration = Duration::from_secs(3);
const MAX_RETRY_DELAY: Duration = Duration::from_secs(30);
/// How often a node asks the holders whether it has missed anything.
const CATCH_UP_INTERVAL: Duration = Duration::from_secs(5 * 60);

/// A feature that wants the messages of some topics. Each subscriber is shown the messages of all topics, with their
/// signatures and authors checked, and picks out its own.
pub trait Subscriber {
    /// Returns the topics that it wants now. It calls `Subscriptions::note_topics_changed` whenever they change.
    fn topics(&self) -> Vec<Topic>;

    /// Handles one message, without waiting for anything.
    fn on_message(self: Rc<Self>, _record: &Rc<StoredRecord>) {}

    /// Handles all the messages of one delivery, after `on_message` has seen them. It is for work that needs the
    /// store. The server sends no more until the future has ended, which keeps messages in order.
    fn on_delivery(self: Rc<Self>, _records: &[Rc<StoredRecord>]) -> Option<LocalBoxFuture<'static, Result<()>>> {
        None
    }

    /// Starts to fetch from the holders what was published on the topic, since this node may have missed some of it.
    fn catch_up(self: Rc<Self>, _topic: &Topic) {}
}

pub struct Subscriptions {
    services: Rc<Services>,
    signer: Rc<MessageSigner>,
    verifier: Rc<MessageVerifier>,
    /// They are held weakly because each of them holds this.
    subscribers: RefCell<Vec<Weak<dyn Subscriber>>>,
    confirmed: RefCell<HashMap<PeerId, ServerSubscription>>,
    sync_lock: Mutex<()>,
    /// Goes up whenever a subscriber's topics have changed.
    revision: Cell<u64>,
    changed: Signal,
    /// The hashes of the texts that have arrived, so that a second copy costs no signature check.
    received: RecentHashes,
}

/// The topics that one server has agreed to deliver. The server forgets them when the link ends.
struct ServerSubscription {
    link: Weak<Link>,
    topics: HashSet<Topic>,
}

impl Subscriptions {
    pub fn new(services: &Rc<Services>, signer: Rc<MessageSigner>, verifier: Rc<MessageVerifier>) -> Self {
        Self {
            services: services.clone(),
            signer,
            verifier,
            subscribers: RefCell::default(),
            confirmed: RefCell::default(),
            sync_lock: Mutex::default(),
            revision: Cell::default(),
            changed: Signal::default(),
            received: RecentHashes::default(),
        }
    }

    /// Adds a subscriber, for as long as someone else keeps it alive.
    pub fn add(&self, subscriber: Rc<dyn Subscriber>) {
        self.subscribers.borrow_mut().push(Rc::downgrade(&subscriber));
    }

    /// Has the background task tell the servers that a subscriber's topics have changed.
    pub fn note_topics_changed(&self) {
        self.revision.update(|revision| revision + 1);
        self.changed.notify();
    }

    /// Tells the servers that a subscriber's topics have changed, and returns once those in reach know.
    pub async fn update_now(&self) {
        self.note_topics_changed();
        self.services.connectivity.ready().await;
        self.sync().await;
    }

    /// Whether any subscriber wants any topic.
    pub fn is_active(&self) -> bool {
        !self.topics().is_empty()
    }

    /// Fires when the wanted topics have changed.
    pub fn changed(&self) -> &Signal {
        &self.changed
    }

    /// Syncs whenever the topics or the servers change, and again after a failure.
    pub async fn run_sync(self: Rc<Self>) {
        let inputs = || (self.revision.get(), self.services.links.server_revision(), self.services.links.is_server());
        let signals = [&self.changed, self.services.links.changed()];
        let mut backoff = Backoff::default();
        loop {
            let before = inputs();
            let is_synced = self.sync().await;
            let change = Signal::until_any(&signals, || inputs() != before);
            if is_synced {
                backoff = Backoff::default();
                change.await;
            } else {
                self.services.runtime.timeout(backoff.next(MAX_RETRY_DELAY, &self.services.runtime), change).await;
            }
        }
    }

    /// Catches up at intervals, since a broadcast can be lost without anyone noticing.
    pub async fn run_catch_up(self: Rc<Self>) {
        loop {
            self.changed.until(|| self.is_active()).await;
            self.services.runtime.sleep(CATCH_UP_INTERVAL).await;
            self.catch_up(&self.topics());
        }
    }

    /// Tells each server what has changed in the topics that it is to deliver. Returns whether all of them have agreed.
    pub async fn sync(&self) -> bool {
        let _lock = self.sync_lock.lock().await;
        self.confirmed.borrow_mut().retain(|server, subscription| {
            !subscription.topics.is_empty() && subscription.link.ptr_eq(&self.link_to(server))
        });

        // A server that is no longer the broker of any topic gets an empty set, which unsubscribes from it.
        let mut wanted: HashMap<PeerId, HashSet<Topic>> =
            self.confirmed.borrow().keys().map(|server| (*server, HashSet::default())).collect();
        for topic in self.topics() {
            for server in brokers_for(&self.services.links, &topic) {
                wanted.entry(server).or_default().insert(topic.clone());
            }
        }
        let are_all_servers_overdue =
            wanted.is_empty() && self.is_active() && !self.services.links.server_links().is_empty();

        let syncs = wanted.into_iter().map(|(server, topics)| self.sync_server(server, topics).boxed_local());
        let mut is_synced = !are_all_servers_overdue;
        for result in join_all(syncs).await {
            match result {
                Ok(new_topics) => self.catch_up(&new_topics),
                Err(_) => is_synced = false,
            }
        }
        is_synced
    }

    /// Has one server deliver exactly these topics, and returns those that are new there.
    async fn sync_server(&self, server: PeerId, topics: HashSet<Topic>) -> Result<Vec<Topic>> {
        let link = self.link_to(&server);
        let before = self.confirmed.borrow().get(&server).map(|confirmed| confirmed.topics.clone()).unwrap_or_default();
        let request = UpdateSubscriptions {
            subscribe: topics.difference(&before).cloned().collect(),
            unsubscribe: before.difference(&topics).cloned().collect(),
        };
        if request.subscribe.is_empty() && request.unsubscribe.is_empty() {
            return Ok(Vec::new());
        }
        let presences = self.services.rpc.call_within(SUBSCRIBE_TIMEOUT, server, &request).await?;
        self.confirmed.borrow_mut().insert(server, ServerSubscription { link, topics });
        for record in self.verifier.verify_all(server, &presences).await {
            if let Some(message) = record.message()
                && matches!(message.body, MessageBody::Presence(_))
                && self.services.trust.accepts_message(message)
            {
                self.dispatch(&record);
            }
        }
        Ok(request.subscribe)
    }

    pub async fn on_deliver(&self, server: PeerId, mut delivery: DeliverMessages) -> Result<()> {
        delivery.records.retain(|text| !self.received.contains(&Hash::of(&[text.get().as_bytes()])));
        let mut accepted = Vec::new();
        for record in self.verifier.verify_all(server, &delivery.records).await {
            if let Some(message) = record.message()
                && self.services.trust.accepts_message(message)
            {
                self.received.insert(Hash::of(&[record.signed.text().as_bytes()]));
                self.signer.observe(message);
                self.dispatch(&record);
                accepted.push(record);
            }
        }
        if delivery.missed {
            self.catch_up(&self.topics());
        }
        let mut result = Ok(());
        for subscriber in self.subscribers() {
            if let Some(work) = subscriber.on_delivery(&accepted) {
                result = result.and(work.await);
            }
        }
        result
    }

    fn dispatch(&self, record: &Rc<StoredRecord>) {
        for subscriber in self.subscribers() {
            subscriber.on_message(record);
        }
    }

    fn catch_up(&self, topics: &[Topic]) {
        for topic in topics {
            for subscriber in self.subscribers() {
                subscriber.catch_up(topic);
            }
        }
    }

    fn topics(&self) -> Vec<Topic> {
        self.subscribers().iter().flat_map(|subscriber| subscriber.topics()).collect()
    }

    fn subscribers(&self) -> Vec<Rc<dyn Subscriber>> {
        self.subscribers.borrow().iter().filter_map(Weak::upgrade).collect()
    }

    /// Identifies the current link to a server. A server has no link to itself, which gives an empty pointer.
    fn link_to(&self, server: &PeerId) -> Weak<Link> {
        self.services.links.get(server).as_ref().map_or(Weak::new(), Rc::downgrade)
    }
}
