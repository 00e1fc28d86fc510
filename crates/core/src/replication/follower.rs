//! Keeps a synced copy of the domains that a node follows, or of everything public, for searching offline.

use std::{cell::Cell, rc::Rc, time::Duration};

use nocturne_protocol::{
    Code, Result, limits,
    ports::{Backoff, PeerId, Signal},
    record::Domain,
};

use super::reconciler::{Reconciler, SyncScope};
use crate::{
    peers::PeerParts,
    replica::{PlacementKey, ReplicaParts, Table},
};

const KEY: &str = "followed";
const SYNC_INTERVAL: Duration = Duration::from_secs(300);
/// The pause between two syncs, however much news there is.
const MIN_PAUSE: Duration = Duration::from_secs(1);
/// Several holders are asked, since one of them may be behind.
const HOLDERS_ASKED: usize = 3;

/// In all methods, a domain of `None` stands for everything public.
pub struct Follower {
    local: Rc<ReplicaParts>,
    peers: Rc<PeerParts>,
    reconciler: Rc<Reconciler>,
    /// Whether a server has told of a new record since the last sync began.
    has_news: Cell<bool>,
    news: Signal,
}

impl Follower {
    pub(super) fn new(local: &Rc<ReplicaParts>, peers: &Rc<PeerParts>, reconciler: Rc<Reconciler>) -> Self {
        Self {
            local: local.clone(),
            peers: peers.clone(),
            reconciler,
            has_news: Cell::new(false),
            news: Signal::default(),
        }
    }

    pub async fn followed(&self) -> Result<Vec<Option<Domain>>> {
        Ok(self.local.storage.get_json(Table::Meta, KEY).await?.unwrap_or_default())
    }

    /// Starts or stops following a domain. The records that were fetched stay when following ends.
    pub async fn set_following(&self, domain: Option<Domain>, is_following: bool) -> Result<()> {
        self.local.trust.require_ledger()?;
        let _lock = self.local.storage.lock().await;
        let mut followed = self.followed().await?;
        followed.retain(|other| *other != domain);
        if is_following {
            followed.push(domain);
        }
        limits::check_items("the list of followed domains", &followed, limits::RESULTS)?;
        self.local.storage.put_json(Table::Meta, KEY, &followed).await
    }

    /// Fetches what this node lacks of a domain. Returns whether that came from a holder which itself lacks nothing.
    pub async fn sync(&self, domain: Option<Domain>) -> Result<bool> {
        let holders = self.holders_to_ask(domain.as_ref()).await;
        let scope = SyncScope::Public(domain);
        let mut is_complete = Ok(false);
        for holder in holders {
            let reconciled = self.reconciler.reconcile(holder, &scope).await;
            if is_complete != Ok(true) {
                is_complete = reconciled.map(|reconciled| reconciled.is_server_complete);
            }
        }
        is_complete
    }

    async fn holders_to_ask(&self, domain: Option<&Domain>) -> Vec<PeerId> {
        let PeerParts { connectivity, holders, links, .. } = &*self.peers;
        connectivity.ready().await;
        if domain.is_none() && !links.is_small_mesh() {
            // Each public entry is on some server, and there is no telling which of them are enough.
            holders.link_chosen(&|_| links.other_servers()).await;
            return links.holders();
        }
        let key = domain.map_or(PlacementKey::peer(&links.own), PlacementKey::domain);
        holders.holders_of(key).await.into_iter().take(HOLDERS_ASKED).collect()
    }

    /// Notes that a server has told of a new record, which brings the next sync forward.
    pub fn note_news(&self) {
        self.has_news.set(true);
        self.news.notify();
    }

    pub(super) async fn run(self: Rc<Self>) {
        let mut backoff = Backoff::default();
        loop {
            self.peers.links.changed().until(|| !self.peers.links.holders().is_empty()).await;
            let server_revision = self.peers.links.server_revision();
            self.has_news.set(false);
            let mut was_rate_limited = false;
            for domain in self.followed().await.unwrap_or_default() {
                if let Err(error) = self.sync(domain).await {
                    tracing::warn!("could not sync what is followed: {error}");
                    was_rate_limited |= error.code == Code::RateLimited;
                }
            }
            self.local.runtime.sleep(MIN_PAUSE).await;
            if was_rate_limited {
                self.local.runtime.sleep(backoff.next(SYNC_INTERVAL, &self.local.runtime)).await;
            } else {
                backoff = Backoff::default();
                let is_due = || self.has_news.get() || self.peers.links.server_revision() != server_revision;
                self.local
                    .runtime
                    .timeout(SYNC_INTERVAL, Signal::until_any(&[&self.news, self.peers.links.changed()], is_due))
                    .await;
            }
        }
    }
}
