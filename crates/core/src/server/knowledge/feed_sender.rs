//! The sending side of the live feed. A server sends its subscribers each public entry, retraction and tally that it
//! stores. A subscriber that falls behind misses the oldest.

use std::{cell::RefCell, collections::VecDeque, rc::Rc, time::Duration};

use nocturne_protocol::{
    Result,
    hashing::HashMap,
    ports::{PeerId, Signal},
    record::Visibility,
};
use serde_json::value::RawValue;

use crate::{
    knowledge::{FeedUpdate, MAX_FEED_BACKLOG},
    registry::Services,
    replica::{Batch, Commit, MessageBudget, RecordChange, RecordSource, StoredRecord, View},
};

/// The pause between two updates to one subscriber, so that an import elsewhere does not keep it busy verifying.
const UPDATE_INTERVAL: Duration = Duration::from_millis(250);

/// For each subscriber, the records that it has yet to be sent.
#[derive(Default)]
pub struct FeedBacklogs {
    by_subscriber: RefCell<HashMap<PeerId, VecDeque<Rc<StoredRecord>>>>,
    changed: Signal,
}

impl FeedBacklogs {
    /// Returns whether the subscriber is new.
    fn add_subscriber(&self, subscriber: PeerId) -> bool {
        let mut backlogs = self.by_subscriber.borrow_mut();
        let is_new = !backlogs.contains_key(&subscriber);
        backlogs.entry(subscriber).or_default();
        is_new
    }

    fn remove_subscriber(&self, subscriber: &PeerId) {
        self.by_subscriber.borrow_mut().remove(subscriber);
    }

    fn has_records_for(&self, subscriber: &PeerId) -> bool {
        self.by_subscriber.borrow().get(subscriber).is_some_and(|backlog| !backlog.is_empty())
    }

    /// Removes as many of a subscriber's oldest records as fit in one message.
    fn take_page(&self, subscriber: &PeerId) -> Vec<Box<RawValue>> {
        let mut backlogs = self.by_subscriber.borrow_mut();
        let Some(backlog) = backlogs.get_mut(subscriber) else { return Vec::new() };
        let page = MessageBudget::page(backlog.iter().map(|record| &record.signed));
        backlog.drain(..page.len());
        page
    }

    /// Queues a stored record for every subscriber except the one that it came from.
    fn enqueue(&self, record: &Rc<StoredRecord>, source: RecordSource) {
        for (subscriber, backlog) in self.by_subscriber.borrow_mut().iter_mut() {
            if source != RecordSource::Peer(*subscriber) && source != RecordSource::Pulled(*subscriber) {
                backlog.push_back(record.clone());
            }
            if backlog.len() > MAX_FEED_BACKLOG {
                backlog.pop_front();
            }
        }
        self.changed.notify();
    }
}

impl View for FeedBacklogs {
    fn stage<'a>(&'a self, changes: &'a [RecordChange], _: &mut Batch) -> Result<Commit<'a>> {
        Ok(Box::new(move || {
            for change in changes {
                if let Some(record) = &change.after
                    && record.visibility() == Visibility::Public
                    && (record.review().is_none() || record.is_tally())
                {
                    self.enqueue(record, change.source);
                }
            }
        }))
    }
}

pub struct FeedSender {
    services: Rc<Services>,
    backlogs: Rc<FeedBacklogs>,
}

impl FeedSender {
    pub fn new(services: &Rc<Services>, backlogs: &Rc<FeedBacklogs>) -> Self {
        Self { services: services.clone(), backlogs: backlogs.clone() }
    }

    pub fn on_watch(self: &Rc<Self>, subscriber: PeerId) {
        if self.backlogs.add_subscriber(subscriber) {
            self.services.runtime.spawn(self.clone().run_updates(subscriber));
        }
    }

    /// Sends a subscriber its backlog for as long as it is linked.
    async fn run_updates(self: Rc<Self>, subscriber: PeerId) {
        while self.services.links.is_linked(&subscriber) {
            let has_work = || self.backlogs.has_records_for(&subscriber) || !self.services.links.is_linked(&subscriber);
            Signal::until_any(&[&self.backlogs.changed, self.services.links.changed()], has_work).await;
            _ = self.services.rpc.call(subscriber, &FeedUpdate { records: self.backlogs.take_page(&subscriber) }).await;
            self.services.runtime.sleep(UPDATE_INTERVAL).await;
        }
        self.backlogs.remove_subscriber(&subscriber);
    }
}
