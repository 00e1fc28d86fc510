//! The receiving side of the live feed, in which a server sends each public entry, retraction and tally that it stores.
//!
//! The feed is best effort. A subscriber that falls behind misses the older records, and finds them by searching.

use std::{
    cell::Cell,
    rc::{Rc, Weak},
};

use nocturne_protocol::{
    Error, Result, limits,
    ports::{PeerId, Standing},
    record::{Signed, Visibility},
};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::remote_records::RemoteRecords;
use crate::{
    peers::{Link, Rpc},
    registry::Services,
    replica::{Rate, RateClass, StoredRecord},
};

/// A server queues at most this many records for a subscriber, so an update has no more.
pub const MAX_FEED_BACKLOG: usize = 100;

/// Asks a server to send its feed for as long as the link lasts.
#[derive(Serialize, Deserialize)]
pub struct WatchFeed {}

impl Rpc for WatchFeed {
    const OP: &str = "watch-feed";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerRequest(RateClass::Sync);
    type Reply = ();
}

/// The records that a server has stored since its last update.
#[derive(Serialize, Deserialize)]
pub struct FeedUpdate {
    pub records: Vec<Box<RawValue>>,
}

impl Rpc for FeedUpdate {
    const OP: &str = "feed-update";
    const CALLER: Standing = Standing::Server;
    const RATE: Rate = Rate::Exempt("only servers send it");
    type Reply = ();
}

pub struct FeedSubscriber {
    services: Rc<Services>,
    remote: Rc<RemoteRecords>,
    is_started: Cell<bool>,
}

impl FeedSubscriber {
    pub fn new(services: &Rc<Services>, remote: &Rc<RemoteRecords>) -> Self {
        Self { services: services.clone(), remote: remote.clone(), is_started: Cell::new(false) }
    }

    /// From now on, subscribes to each holder that this node is linked to. A second call does nothing.
    pub fn start(self: &Rc<Self>) {
        if !self.is_started.replace(true) {
            self.services.runtime.spawn(self.clone().run_subscriptions());
        }
    }

    /// Verifies an update, and returns those of its records that are genuine and public.
    pub async fn on_update(&self, server: PeerId, update: FeedUpdate) -> Result<Vec<Rc<StoredRecord>>> {
        let Services { review_sync, trust, .. } = &*self.services;
        limits::check_items("the news", &update.records, MAX_FEED_BACKLOG)?;
        if !self.is_started.get() || trust.standing(&server) != Standing::Server {
            return Err(Error::invalid("this node did not ask for news"));
        }
        let mut records = Vec::new();
        for json in &update.records {
            if let Some(record) =
                review_sync.check_author(server, Signed::verify(json.get()).and_then(StoredRecord::new)).await
                && record.visibility() == Visibility::Public
            {
                records.push(record);
            }
        }
        if self.remote.keeps_copies() {
            self.remote.keep(server, records.clone());
        }
        Ok(records)
    }

    /// Subscribes once on each link, since a subscription ends with its link.
    async fn run_subscriptions(self: Rc<Self>) {
        let mut subscribed: Vec<Weak<Link>> = Vec::new();
        loop {
            let links_changed = self.services.links.changed().next();
            subscribed.retain(|link| link.strong_count() > 0);
            for (server, link) in self.services.links.holder_links() {
                if subscribed.iter().all(|known| known.as_ptr() != Rc::as_ptr(&link)) {
                    subscribed.push(Rc::downgrade(&link));
                    let rpc = self.services.rpc.clone();
                    self.services.runtime.spawn(async move { _ = rpc.call(server, &WatchFeed {}).await });
                }
            }
            links_changed.await;
        }
    }
}
