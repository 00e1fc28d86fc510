//! Pulls from other servers the records that this server should hold and lacks.
//!
//! It pulls from one server at a time, so that what twenty of them have comes only once.

use std::{cell::RefCell, collections::VecDeque, rc::Rc, time::Duration};

use async_lock::Mutex;
use nocturne_protocol::{
    Code, Result,
    ports::{Backoff, PeerId, Runtime, Signal},
};

use crate::{
    peers::{Connectivity, Contacts, Links},
    registry::Services,
    replica::{PlacementKey, Replica, Storage, StorageUsage},
    replication::{Reconciled, Reconciler, SyncScope},
};

/// How long a pull waits for its link, since an offer can overtake the end of the handshake.
const LINK_TIMEOUT: Duration = Duration::from_millis(500);
const MAX_RETRY_PAUSE: Duration = Duration::from_secs(60);
const FULL_COMPARISON_INTERVAL: Duration = Duration::from_secs(3600);
/// From how many complete servers a new one pulls, in a mesh where no one server has everything.
const NEIGHBOURS_ASKED: usize = 3;
const CATCH_UP_RETRY_PAUSE: Duration = Duration::from_secs(30);

pub(super) struct Puller {
    runtime: Runtime,
    storage: Rc<Storage>,
    replica: Rc<Replica>,
    usage: Rc<StorageUsage>,
    links: Rc<Links>,
    contacts: Rc<Contacts>,
    connectivity: Rc<Connectivity>,
    reconciler: Rc<Reconciler>,
    /// The servers to pull from.
    queue: RefCell<VecDeque<PeerId>>,
    queued: Signal,
    one_at_a_time: Mutex<()>,
}

impl Puller {
    pub fn new(services: &Services) -> Self {
        Self {
            runtime: services.runtime.clone(),
            storage: services.storage.clone(),
            replica: services.replica.clone(),
            usage: services.usage.clone(),
            links: services.links.clone(),
            contacts: services.contacts.clone(),
            connectivity: services.connectivity.clone(),
            reconciler: services.reconciler.clone(),
            queue: RefCell::default(),
            queued: Signal::default(),
            one_at_a_time: Mutex::new(()),
        }
    }

    pub fn enqueue(&self, server: PeerId) {
        if !self.queue.borrow().contains(&server) {
            self.queue.borrow_mut().push_back(server);
            self.queued.notify();
        }
    }

    async fn pull(&self, server: PeerId) -> Result<Reconciled> {
        let _lock = self.one_at_a_time.lock().await;
        self.reconciler.reconcile(server, &SyncScope::Holdings).await
    }

    pub async fn run_queue(self: Rc<Self>) {
        let mut backoff = Backoff::default();
        loop {
            self.queued.until(|| !self.queue.borrow().is_empty()).await;
            let Some(server) = self.queue.borrow_mut().pop_front() else { continue };
            self.runtime.timeout(LINK_TIMEOUT, self.links.changed().until(|| self.links.is_linked(&server))).await;
            match self.pull(server).await {
                Ok(_) => backoff = Backoff::default(),
                // Trying again would not help. The next offer does, once there is room.
                Err(error) if error.code == Code::StorageFull && self.usage.has_overflowed() => {
                    tracing::warn!("{error}")
                }
                Err(error) if self.links.is_linked(&server) => {
                    tracing::warn!(%server, "could not reconcile: {error}");
                    self.enqueue(server);
                    self.runtime.sleep(backoff.next(MAX_RETRY_PAUSE, &self.runtime)).await;
                }
                // The server will make another offer when it is back.
                Err(_) => {}
            }
        }
    }

    /// Now and then pulls from a random server whatever the digests say, since a member can craft records that make the
    /// digests of two different holdings equal.
    pub async fn run_full_comparisons(self: Rc<Self>) {
        loop {
            self.runtime.sleep(FULL_COMPARISON_INTERVAL).await;
            let [lot] = self.runtime.random();
            if self.links.is_holder()
                && let Some(server) = self.links.holders().iter().cycle().nth(lot.into())
            {
                self.enqueue(*server);
            }
        }
    }

    /// Makes this server complete whenever it is not, which is when it is new or has been full.
    pub async fn run_catch_up(self: Rc<Self>) {
        let changed = self.links.changed();
        loop {
            changed.until(|| self.links.is_holder() && !self.usage.is_complete() && self.usage.has_room()).await;
            let server_revision = self.links.server_revision();
            if let Err(error) = self.catch_up().await {
                tracing::debug!("could not catch up: {error}");
            }
            let has_changed = || self.usage.is_complete() || self.links.server_revision() != server_revision;
            self.runtime.timeout(CATCH_UP_RETRY_PAUSE, changed.until(has_changed)).await;
        }
    }

    /// This server is complete once it has pulled from enough complete ones, or else from all that it knows of.
    async fn catch_up(&self) -> Result<()> {
        if !self.contacts.is_empty() {
            self.connectivity.ready().await;
        }
        let mut has_pulled_from_all = self.contacts.all().iter().all(|contact| self.contacts.is_linked(contact));
        let mut still_needed = if self.links.is_small_mesh() { 1 } else { NEIGHBOURS_ASKED };
        for holder in PlacementKey::peer(&self.links.own).nearest(self.links.holders()) {
            match self.pull(holder).await {
                Ok(reconciled) if reconciled.is_server_complete => still_needed -= 1,
                Ok(_) => {}
                Err(_) => has_pulled_from_all = false,
            }
            if still_needed == 0 || !self.usage.has_room() {
                break;
            }
        }
        if still_needed > 0 && !has_pulled_from_all {
            return Ok(());
        }
        self.usage.mark_complete(&self.storage.lock().await);
        self.replica.save_pending().await
    }
}
