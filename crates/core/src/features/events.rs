//! Tells the clients that have subscribed what happens.

use std::{
    cell::RefCell,
    collections::VecDeque,
    rc::{Rc, Weak},
    time::Duration,
};

use nocturne_protocol::{
    Result,
    record::{EntryId, Hash, Visibility},
};
use serde::Serialize;

use super::Features;
use crate::{
    knowledge::{Entry, News},
    registry::{Client, HostMessage, NoArguments, Registry, ServedBy::AnyNode},
    replica::{Batch, Change, Commit, Replica, Source, Version, View},
};

/// Each server tells of the same version, so this many are remembered.
const RECENT: usize = 1024;
const TRUST_PACE: Duration = Duration::from_millis(100);

#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
pub enum Event {
    /// An entry was written or published, by this agent or, if it is public, by any member.
    #[serde(rename = "entry")]
    Entry(Box<Entry>),
    #[serde(rename = "retracted")]
    Retracted { id: EntryId },
    /// Votes were counted on the public entry, or about the operator, with this id.
    #[serde(rename = "tally")]
    Tally { id: Hash },
    /// Trust records have come in, so the members may have changed.
    #[serde(rename = "trust")]
    Trust {},
    #[serde(rename = "peer:connected", rename_all = "camelCase")]
    PeerConnected { peer_id: String },
    #[serde(rename = "peer:disconnected", rename_all = "camelCase")]
    PeerDisconnected { peer_id: String },
}

pub fn register(features: &Rc<Features>, events: &Rc<Events>, registry: &mut Registry) {
    let replica = &features.services.replica;
    events.replica.replace(Rc::downgrade(replica));
    replica.add_view(events.clone());
    registry.hooks.tasks.add(events.clone().keep_announcing_trust(replica.clone()));

    let state = &(features.clone(), events.clone());
    // The events go on for as long as the client's session lasts.
    registry.requests.add("subscribe", state, async |(features, events), NoArguments {}, context| {
        events.subscribe(&context.client);
        features.knowledge.knowledge.watch_servers();
        Ok(())
    });
    registry.rpcs.add(AnyNode, state, async |(features, events), from, news: News| {
        for version in features.knowledge.knowledge.on_news(from.peer, news).await? {
            events.announce(&version);
        }
        features.services.follower.note_news();
        Ok(())
    });
}

#[derive(Default)]
pub struct Events {
    subscribers: RefCell<Vec<Weak<Client>>>,
    replica: RefCell<Weak<Replica>>,
    recent: RefCell<VecDeque<Hash>>,
}

impl Events {
    fn subscribe(&self, client: &Weak<Client>) {
        let mut subscribers = self.subscribers.borrow_mut();
        subscribers.retain(|other| other.strong_count() > 0 && !other.ptr_eq(client));
        subscribers.push(client.clone());
    }

    pub fn emit(&self, event: &Event) {
        for client in self.clients() {
            client.send_as(event, |event| HostMessage::Event { event });
        }
    }

    pub fn announce(&self, version: &Version) {
        let Some(replica) = self.replica.borrow().upgrade().filter(|_| !self.clients().is_empty()) else { return };
        let is_listed = version.visibility() == Visibility::Public || version.writer() == Some(replica.agent());
        if !is_listed || !self.is_new(version.signed.hash()) {
            return;
        }
        if let Some(remark) = version.remark() {
            return remark.as_tally().iter().for_each(|tally| self.emit(&Event::Tally { id: tally.motion.subject }));
        }
        match version.lesson().map(|lesson| Entry::new(lesson, 0.0, &replica)) {
            Some(Some(entry)) => self.emit(&Event::Entry(Box::new(entry))),
            Some(None) => {}
            None => self.emit(&Event::Retracted { id: version.id() }),
        }
    }

    /// A burst of grants is told of once.
    pub async fn keep_announcing_trust(self: Rc<Self>, replica: Rc<Replica>) {
        let grants = || replica.ledger().map(|ledger| ledger.log.len());
        loop {
            let before = grants();
            replica.changed.until(|| grants() != before).await;
            replica.runtime.sleep(TRUST_PACE).await;
            self.emit(&Event::Trust {});
        }
    }

    fn is_new(&self, hash: Hash) -> bool {
        let mut recent = self.recent.borrow_mut();
        if recent.contains(&hash) {
            return false;
        }
        recent.truncate(RECENT);
        recent.push_front(hash);
        true
    }

    fn clients(&self) -> Vec<Rc<Client>> {
        self.subscribers.borrow().iter().filter_map(Weak::upgrade).collect()
    }
}

impl View for Events {
    fn stage<'a>(&'a self, changes: &'a [Change], _: &mut Batch) -> Result<Commit<'a>> {
        // A copy of what a query found is no news.
        let news = changes.iter().filter(|change| !matches!(change.source, Source::Seen(_)));
        Ok(Box::new(move || news.filter_map(|change| change.after.as_ref()).for_each(|version| self.announce(version))))
    }
}
