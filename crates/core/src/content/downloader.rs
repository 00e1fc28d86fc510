//! Downloads the content that others have pinned, within this node's quota. Holders and storage providers both use it.

use std::{
    cell::{Cell, RefCell},
    rc::Rc,
};

use async_lock::Semaphore;
use futures::{
    FutureExt,
    future::{LocalBoxFuture, Shared},
};
use nocturne_protocol::{
    Code, Result,
    hashing::HashMap,
    live_message::Pin,
    record::{Cid, PublicKey},
};

use super::{
    block_store::BlockStore,
    fetcher::BlockFetcher,
    offer::OfferSettings,
    root_tracker::RootTracker,
    stored_pins::{self, PinStrength},
};
use crate::registry::Services;

/// How many bytes of content a server with no storage quota holds.
const DEFAULT_CONTENT_QUOTA: u64 = 10_000_000_000;
const PARALLEL_DOWNLOADS: usize = 8;

type Download = Shared<LocalBoxFuture<'static, Result<u64>>>;

pub struct PinDownloader {
    services: Rc<Services>,
    blocks: Rc<BlockStore>,
    fetcher: Rc<BlockFetcher>,
    roots: Rc<RootTracker>,
    offer: Rc<OfferSettings>,
    /// The downloads under way. Callers that want the same root share one.
    downloads: RefCell<HashMap<Cid, Download>>,
    permits: Semaphore,
    /// How many bytes the downloads under way may yet add.
    reserved_bytes: Cell<u64>,
}

impl PinDownloader {
    pub fn new(
        services: &Rc<Services>,
        blocks: Rc<BlockStore>,
        fetcher: Rc<BlockFetcher>,
        roots: Rc<RootTracker>,
        offer: Rc<OfferSettings>,
    ) -> Self {
        Self {
            services: services.clone(),
            blocks,
            fetcher,
            roots,
            offer,
            downloads: RefCell::default(),
            permits: Semaphore::new(PARALLEL_DOWNLOADS),
            reserved_bytes: Cell::default(),
        }
    }

    /// Downloads what `author` has pinned, if there is room, and returns its size. The work goes on if the caller stops
    /// waiting.
    pub async fn download(self: &Rc<Self>, author: PublicKey, pin: Pin) -> Result<u64> {
        if self.blocks.is_root(pin.cid).await? {
            return Ok(pin.size);
        }
        let start = || {
            let downloader = self.clone();
            let download = async move {
                let result = downloader.download_within_quota(author, pin).await;
                downloader.downloads.borrow_mut().remove(&pin.cid);
                result
            };
            self.services.runtime.detach(download).boxed_local().shared()
        };
        let download = self.downloads.borrow_mut().entry(pin.cid).or_insert_with(start).clone();
        download.await
    }

    async fn download_within_quota(&self, author: PublicKey, pin: Pin) -> Result<u64> {
        let _permit = self.permits.acquire().await;
        let mut missing_bytes = self.missing_bytes(pin).await?;
        if self.bytes_over_quota(missing_bytes) > 0
            && stored_pins::strength_for(&self.services, &author) == PinStrength::Firm
        {
            self.evict(self.bytes_over_quota(missing_bytes)).await?;
            missing_bytes = self.missing_bytes(pin).await?;
        }
        if self.bytes_over_quota(missing_bytes) > 0 {
            let quota = self.content_quota();
            let cause = format!("it does not fit in the server's {quota} bytes for content; raise its storage quota");
            return Err(Code::StorageFull.error(cause));
        }
        if self.services.links.is_linked(&author.peer_id()) {
            self.fetcher.prefer_source(pin.cid, author.peer_id());
        }
        self.reserved_bytes.update(|reserved| reserved.saturating_add(missing_bytes));
        let result = self.fetcher.download(pin.cid, pin.size).await;
        self.reserved_bytes.update(|reserved| reserved - missing_bytes);
        if result.is_ok() {
            // The pin may have been taken back meanwhile.
            self.roots.mark_dirty(pin.cid);
        }
        result
    }

    async fn missing_bytes(&self, pin: Pin) -> Result<u64> {
        let stored_bytes = self.blocks.stored_bytes(self.blocks.reachable_from(vec![pin.cid]).await?).await?;
        Ok(pin.size.saturating_sub(stored_bytes))
    }

    /// Returns how many bytes of content this node may hold. On a holder that is half of the storage quota, so that
    /// files leave room for entries.
    fn content_quota(&self) -> u64 {
        let configured = self.services.usage.configured_quota().map_or(DEFAULT_CONTENT_QUOTA, |quota| quota / 2);
        let on_this_disk = self.services.usage.effective_quota().map_or(u64::MAX, |quota| quota / 2);
        let as_holder = if self.services.links.is_holder() { configured.min(on_this_disk) } else { 0 };
        as_holder.max(self.offer.storage_bytes())
    }

    /// Returns by how much this node would pass a quota if it stored `bytes`, beside the downloads that are under way.
    fn bytes_over_quota(&self, bytes: u64) -> u64 {
        let added = self.reserved_bytes.get().saturating_add(bytes);
        let excess = |used: u64, quota: u64| used.saturating_add(added).saturating_sub(quota);
        let over_storage_quota =
            self.services.usage.effective_quota().map_or(0, |quota| excess(self.services.usage.bytes_used(), quota));
        excess(self.blocks.total_bytes(), self.content_quota()).max(over_storage_quota)
    }

    /// Deletes content that only former members pin, until `needed_bytes` are free. If all of that content is too
    /// little, none is deleted.
    async fn evict(&self, needed_bytes: u64) -> Result<()> {
        let mut evictable = Vec::new();
        let mut kept = Vec::new();
        for root in self.blocks.roots().await? {
            let strength = stored_pins::strength(&self.services, &stored_pins::of_root(&self.services, root).await?);
            if strength == PinStrength::Evictable && !self.roots.is_being_pinned(root) {
                evictable.push(root);
            } else {
                kept.push(root);
            }
        }
        if evictable.is_empty() {
            return Ok(());
        }
        // Files can share blocks. Each is counted once, and not at all if a root that stays has it.
        let mut counted = self.blocks.reachable_from(kept).await?;
        let mut chosen = Vec::new();
        let mut freed_bytes = 0;
        for root in evictable {
            let mut blocks = self.blocks.reachable_from(vec![root]).await?;
            blocks.retain(|cid| counted.insert(*cid));
            freed_bytes += self.blocks.stored_bytes(blocks).await?;
            chosen.push(root);
            if freed_bytes >= needed_bytes {
                for root in chosen {
                    self.blocks.remove_root(root).await?;
                }
                return self.blocks.collect_garbage().await;
            }
        }
        Ok(())
    }
}
