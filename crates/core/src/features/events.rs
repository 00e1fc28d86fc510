//! Sends events to the clients that have subscribed: new entries, retractions, tallies, and changes of trust and of links.

use std::{
    cell::RefCell,
    rc::{Rc, Weak},
    time::Duration,
};

use nocturne_protocol::{
    Result,
    ports::{PeerId, Runtime},
    recent::RecentHashes,
    record::{EntryId, Hash, PublicKey, Visibility},
};
use serde::Serialize;

use super::Features;
use crate::{
    knowledge::{Entry, EntryRenderer, FeedUpdate},
    registry::{Client, HostMessage, NoArguments, Registry, ServedBy::AnyNode},
    replica::{Batch, Commit, RecordChange, RecordSource, StoredRecord, TrustState, View},
};

/// Grants that come within this time make one event.
const TRUST_EVENT_DELAY: Duration = Duration::from_millis(100);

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
    let services = &features.services;
    let record_events = Rc::new(RecordEvents {
        events: events.clone(),
        agent: services.identity.agent.public(),
        renderer: Rc::downgrade(&features.knowledge.renderer),
        recent: RecentHashes::default(),
    });
    services.replica.add_view(record_events.clone());
    registry.hooks.tasks.add(run_trust_events(events.clone(), services.trust.clone(), services.runtime.clone()));

    let handlers = &Rc::new(Handlers { features: features.clone(), events: events.clone(), record_events });
    registry.requests.add("subscribe", handlers, async |handlers, NoArguments {}, context| {
        handlers.subscribe(&context.client);
        Ok(())
    });
    registry
        .rpcs
        .add(AnyNode, handlers, async |handlers, from, update| handlers.on_feed_update(from.peer, update).await);
}

struct Handlers {
    features: Rc<Features>,
    events: Rc<Events>,
    record_events: Rc<RecordEvents>,
}

impl Handlers {
    /// The client gets events for as long as its session lasts.
    fn subscribe(&self, client: &Weak<Client>) {
        self.events.add_subscriber(client);
        self.features.knowledge.feed.start();
    }

    async fn on_feed_update(&self, server: PeerId, update: FeedUpdate) -> Result<()> {
        for record in self.features.knowledge.feed.on_update(server, update).await? {
            self.record_events.emit_for(&record);
        }
        self.features.services.follower.note_news();
        Ok(())
    }
}

/// The clients that have subscribed.
#[derive(Default)]
pub struct Events {
    subscribers: RefCell<Vec<Weak<Client>>>,
}

impl Events {
    pub fn emit(&self, event: &Event) {
        for client in self.clients() {
            client.send_as(event, |event| HostMessage::Event { event });
        }
    }

    fn add_subscriber(&self, client: &Weak<Client>) {
        let mut subscribers = self.subscribers.borrow_mut();
        subscribers.retain(|other| other.strong_count() > 0 && !other.ptr_eq(client));
        subscribers.push(client.clone());
    }

    fn clients(&self) -> Vec<Rc<Client>> {
        self.subscribers.borrow().iter().filter_map(Weak::upgrade).collect()
    }
}

/// Emits one event for each record that this node stores, or that a server's feed brings.
struct RecordEvents {
    events: Rc<Events>,
    agent: PublicKey,
    /// It is weak because the replica owns its views, and this must not keep the replica alive.
    renderer: Weak<EntryRenderer>,
    /// The records that were announced lately, since every server's feed brings the same ones.
    recent: RecentHashes,
}

impl RecordEvents {
    fn emit_for(&self, record: &StoredRecord) {
        let is_public_or_own = record.visibility() == Visibility::Public || record.entry_author() == Some(self.agent);
        if is_public_or_own
            && !self.events.clients().is_empty()
            && self.recent.insert(record.signed.hash())
            && let Some(event) = self.event_for(record)
        {
            self.events.emit(&event);
        }
    }

    fn event_for(&self, record: &StoredRecord) -> Option<Event> {
        if let Some(review) = record.review() {
            return Some(Event::Tally { id: review.as_tally()?.target.subject });
        }
        match record.lesson() {
            Some(lesson) => Some(Event::Entry(Box::new(self.renderer.upgrade()?.render(lesson)?))),
            None => Some(Event::Retracted { id: record.id() }),
        }
    }
}

impl View for RecordEvents {
    fn stage<'a>(&'a self, changes: &'a [RecordChange], _: &mut Batch) -> Result<Commit<'a>> {
        Ok(Box::new(move || {
            for change in changes {
                // A copy of what a query found is no news.
                if let Some(record) = &change.after
                    && !matches!(change.source, RecordSource::Seen(_))
                {
                    self.emit_for(record);
                }
            }
        }))
    }
}

/// Emits an event whenever the node joins a mesh or its ledger grows.
async fn run_trust_events(events: Rc<Events>, trust: Rc<TrustState>, runtime: Runtime) {
    let ledger_length = || trust.ledger().map(|ledger| ledger.log.len());
    loop {
        let before = ledger_length();
        trust.changed().until(|| ledger_length() != before).await;
        runtime.sleep(TRUST_EVENT_DELAY).await;
        events.emit(&Event::Trust {});
    }
}
