//! Pulls from other servers the records that this server should hold and lacks.
//!
//! It pulls from one server at a time, so that what twenty of them have comes only once.

use std::{cell::RefCell, collections::VecDeque, rc::Rc, time::Duration};

use async_lock::Mutex;
use nocturne_protocol::{
    Code, Result,
    ports::{Backoff, PeerId, Signal},
};

use crate::{
    registry::Services,
    replica::PlacementKey,
    replication::{Reconciled, SyncScope},
};

/// How long a pull waits for its link, since an offer can overtake the end of the handshake.
const LINK_TIMEOUT: Duration = Duration::from_millis(500);
const MAX_RETRY_PAUSE: Duration = Duration::from_secs(60);
const FULL_COMPARISON_INTERVAL: Duration = Duration::from_secs(3600);
/// From how many complete servers a new one pulls, in a mesh where no one server has everything.
const NEIGHBOURS_ASKED: usize = 3;
const CATCH_UP_RETRY_PAUSE: Duration = Duration::from_secs(30);

pub(super) struct Puller {
    services: Rc<Services>,
    /// The servers to pull from.
    queue: RefCell<VecDeque<PeerId>>,
    queued: Signal,
    one_at_a_time: Mutex<()>,
}

impl Puller {
    pub fn new(services: &Rc<Services>) -> Self {
        Self {
            services: services.clone(),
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
        self.services.reconciler.reconcile(server, &SyncScope::Holdings).await
    }

    pub async fn run_queue(self: Rc<Self>) {
        let Services { links, runtime, usage, .. } = &*self.services;
        let mut backoff = Backoff::default();
        loop {
            self.queued.until(|| !self.queue.borrow().is_empty()).await;
            let Some(server) = self.queue.borrow_mut().pop_front() else { continue };
            runtime.timeout(LINK_TIMEOUT, links.changed().until(|| links.is_linked(&server))).await;
            match self.pull(server).await {
                Ok(_) => backoff = Backoff::default(),
                // Trying again would not help. The next offer does, once there is room.
                Err(error) if error.code == Code::StorageFull && usage.has_overflowed() => {
                    tracing::warn!("{error}")
                }
                Err(error) if links.is_linked(&server) => {
                    tracing::warn!(%server, "could not reconcile: {error}");
                    self.enqueue(server);
                    runtime.sleep(backoff.next(MAX_RETRY_PAUSE, runtime)).await;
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
            self.services.runtime.sleep(FULL_COMPARISON_INTERVAL).await;
            let [lot] = self.services.runtime.random();
            if self.services.links.is_holder()
                && let Some(server) = self.services.links.holders().iter().cycle().nth(lot.into())
            {
                self.enqueue(*server);
            }
        }
    }

    /// Makes this server complete whenever it is not, which is when it is new or has been full.
    pub async fn run_catch_up(self: Rc<Self>) {
        let Services { links, runtime, usage, .. } = &*self.services;
        let changed = links.changed();
        loop {
            changed.until(|| links.is_holder() && !usage.is_complete() && usage.has_room()).await;
            let server_revision = links.server_revision();
            if let Err(error) = self.catch_up().await {
                tracing::debug!("could not catch up: {error}");
            }
            let has_changed = || usage.is_complete() || links.server_revision() != server_revision;
            runtime.timeout(CATCH_UP_RETRY_PAUSE, changed.until(has_changed)).await;
        }
    }

    /// This server is complete once it has pulled from enough complete ones, or else from all that it knows of.
    async fn catch_up(&self) -> Result<()> {
        let Services { connectivity, contacts, links, replica, storage, usage, .. } = &*self.services;
        if !contacts.is_empty() {
            connectivity.ready().await;
        }
        let mut has_pulled_from_all = contacts.all().iter().all(|contact| contacts.is_linked(contact));
        let mut still_needed = if links.is_small_mesh() { 1 } else { NEIGHBOURS_ASKED };
        for holder in PlacementKey::peer(&links.own).nearest(links.holders()) {
            match self.pull(holder).await {
                Ok(reconciled) if reconciled.is_server_complete => still_needed -= 1,
                Ok(_) => {}
                Err(_) => has_pulled_from_all = false,
            }
            if still_needed == 0 || !usage.has_room() {
                break;
            }
        }
        if still_needed > 0 && !has_pulled_from_all {
            return Ok(());
        }
        usage.mark_complete(&storage.lock().await);
        replica.save_pending().await
    }
}
