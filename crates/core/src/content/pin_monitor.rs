//! Keeps a node's blocks in line with its pins. It deletes the content that nobody pins any more. On a holder it also
//! lists the pinned content that is missing, which the server's pin worker then downloads.

use std::{
    cell::{Cell, RefCell},
    rc::Rc,
    time::Duration,
};

use nocturne_protocol::{Result, hashing::HashSet, live_message::CollectionId, ports::Signal, record::Cid};

use super::{
    block_store::BlockStore,
    offer::OfferSettings,
    root_tracker::RootTracker,
    stored_pins::{self, PinStrength},
};
use crate::{
    pubsub::{CollectionReader, PubSubClient, log_failure},
    registry::Services,
};

/// Changes that come within this time are checked together.
const DEBOUNCE: Duration = Duration::from_secs(1);
const FULL_SCAN_INTERVAL: Duration = Duration::from_secs(3600);
/// An idle monitor looks at the clock this often, to see whether a full scan is due.
const POLL_INTERVAL: Duration = Duration::from_secs(5 * 60);

pub struct PinMonitor {
    services: Rc<Services>,
    collections: Rc<CollectionReader>,
    blocks: Rc<BlockStore>,
    roots: Rc<RootTracker>,
    offer: Rc<OfferSettings>,
    is_scan_requested: Cell<bool>,
    /// The pinned roots that this holder lacks.
    missing: RefCell<HashSet<Cid>>,
    changed: Signal,
}

impl PinMonitor {
    pub fn new(
        services: &Rc<Services>,
        pubsub: &PubSubClient,
        blocks: Rc<BlockStore>,
        roots: Rc<RootTracker>,
        offer: Rc<OfferSettings>,
    ) -> Self {
        Self {
            services: services.clone(),
            collections: pubsub.collections.clone(),
            blocks,
            roots,
            offer,
            is_scan_requested: Cell::default(),
            missing: RefCell::default(),
            changed: Signal::default(),
        }
    }

    /// Has the background task check every root.
    pub fn request_full_scan(&self) {
        self.is_scan_requested.set(true);
        self.changed.notify();
    }

    pub fn has_missing(&self) -> bool {
        !self.missing.borrow().is_empty()
    }

    pub fn take_missing(&self) -> HashSet<Cid> {
        self.missing.take()
    }

    /// Fires when a root is found missing, or a scan is requested.
    pub fn changed(&self) -> &Signal {
        &self.changed
    }

    pub async fn run(self: Rc<Self>) {
        let signals = [&self.changed, self.roots.changed()];
        let mut scanned_at = self.services.runtime.now();
        if self.blocks.may_have_leftovers().await == Ok(true) {
            log_failure("collect garbage", self.blocks.collect_garbage().await);
        }
        loop {
            let work = Signal::until_any(&signals, || self.roots.has_dirty() || self.is_scan_requested.get());
            self.services.runtime.timeout(POLL_INTERVAL, work).await;
            self.services.runtime.sleep(DEBOUNCE).await;

            let is_scan_due = scanned_at.distance(self.services.runtime.now()) >= FULL_SCAN_INTERVAL;
            if is_scan_due {
                scanned_at = self.services.runtime.now();
            }
            if self.is_scan_requested.take() || is_scan_due {
                log_failure("list the pins", self.mark_all_dirty().await);
            }
            let mut may_have_garbage = is_scan_due;
            for root in self.roots.take_dirty() {
                match self.check_root(root).await {
                    Ok(is_removed) => may_have_garbage |= is_removed,
                    Err(error) => log_failure("review a pin", Err(error)),
                }
            }
            if may_have_garbage {
                log_failure("collect garbage", self.blocks.collect_garbage().await);
            }
        }
    }

    /// Removes the root if nobody pins it, and returns whether it did. Its blocks stay until garbage is collected.
    pub async fn check_root(&self, root: Cid) -> Result<bool> {
        let is_pinned = self.is_pinned(root).await?;
        let is_stored = self.blocks.is_root(root).await?;
        if is_stored && !is_pinned && !self.roots.is_being_pinned(root) {
            self.blocks.remove_root(root).await?;
            return Ok(true);
        }
        if is_pinned && !is_stored && self.services.links.is_holder() {
            self.missing.borrow_mut().insert(root);
            self.changed.notify();
        }
        Ok(false)
    }

    async fn is_pinned(&self, root: Cid) -> Result<bool> {
        let stored = stored_pins::of_root(&self.services, root).await?;
        if stored_pins::strength(&self.services, &stored) > PinStrength::None {
            return Ok(true);
        }
        let has_unpinned = stored.iter().any(|record| record.author().peer_id() == self.services.links.own);
        if has_unpinned || !self.offer.provides_storage() || !self.blocks.is_root(root).await? {
            return Ok(false);
        }
        // A storage provider's own pin expires while it is away, which does not show that nobody wants the content.
        let listing = self.collections.list(CollectionId::content(root)).await?;
        Ok(!listing.is_answered
            || listing.pins().any(|(author, pin)| stored_pins::asks_for_copies(&self.services, &author, &pin)))
    }

    async fn mark_all_dirty(&self) -> Result<()> {
        for root in self.blocks.roots().await? {
            self.roots.mark_dirty(root);
        }
        stored_pins::for_each(&self.services, &mut |_, pin| self.roots.mark_dirty(pin.cid)).await
    }
}
