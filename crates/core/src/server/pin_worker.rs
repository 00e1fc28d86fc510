//! Has a holder download the pinned content that it is responsible for. A pin that asks for `n` copies falls to the
//! first `n` holders of its root, so the next in line steps in when one of them goes away.

use std::{cell::RefCell, rc::Rc, time::Duration};

use nocturne_protocol::{
    Error, Result,
    hashing::HashMap,
    live_message::CollectionId,
    ports::{PeerId, Runtime, Signal},
    record::Cid,
};

use crate::{
    content::{Content, PinDownloader, PinMonitor, ReplicatePin, RootTracker},
    peers::Links,
    pubsub::{CollectionReader, PubSubClient, log_failure},
    registry::{Registry, ServedBy::Holder, Services},
    replica::PlacementKey,
};

/// Failed downloads are tried again once the worker has been idle for this long.
const RETRY_INTERVAL: Duration = Duration::from_secs(5 * 60);

struct PinWorker {
    runtime: Runtime,
    links: Rc<Links>,
    collections: Rc<CollectionReader>,
    roots: Rc<RootTracker>,
    monitor: Rc<PinMonitor>,
    downloader: Rc<PinDownloader>,
    /// The roots that could not be downloaded, each with its author if that was offline. Such a root is tried again as
    /// soon as its author is back.
    failed: RefCell<HashMap<Cid, Option<PeerId>>>,
}

pub fn open(services: &Services, pubsub: &PubSubClient, content: &Content, registry: &mut Registry) {
    let worker = Rc::new(PinWorker {
        runtime: services.runtime.clone(),
        links: services.links.clone(),
        collections: pubsub.collections.clone(),
        roots: content.roots.clone(),
        monitor: content.monitor.clone(),
        downloader: content.downloader.clone(),
        failed: RefCell::default(),
    });
    registry.rpcs.add(Holder, &worker, async |worker, from, request: ReplicatePin| {
        worker.on_replicate_pin(from.peer, request).await
    });
    registry.hooks.tasks.add(worker.run());
}

impl PinWorker {
    /// Starts or joins the download of what the sender has pinned, and returns whether it has finished.
    async fn on_replicate_pin(&self, sender: PeerId, ReplicatePin { root }: ReplicatePin) -> Result<bool> {
        let listing = self.collections.list_local(CollectionId::content(root)).await?;
        let Some((author, pin)) =
            listing.pins().find(|(author, pin)| author.peer_id() == sender && pin.min_pinners > 0)
        else {
            return Err(Error::invalid("this server has no pin of that content from the sender"));
        };
        match self.runtime.timeout(ReplicatePin::REPLY_WITHIN, self.downloader.download(author, pin)).await {
            Some(result) => result.map(|_size| true),
            None => Ok(false),
        }
    }

    async fn run(self: Rc<Self>) {
        let signals = [self.links.changed(), self.monitor.changed()];
        let placement_revision = || self.links.is_holder().then(|| self.links.server_revision());
        let is_back = |author: &Option<PeerId>| author.is_some_and(|author| self.links.is_linked(&author));
        let mut scanned_revision = None;
        loop {
            let has_work = || {
                self.monitor.has_missing()
                    || placement_revision() != scanned_revision
                    || self.failed.borrow().values().any(is_back)
            };
            let is_idle = self.runtime.timeout(RETRY_INTERVAL, Signal::until_any(&signals, has_work)).await.is_none();

            if placement_revision() != scanned_revision {
                scanned_revision = placement_revision();
                self.monitor.request_full_scan();
            }
            for (root, _) in self.failed.borrow_mut().extract_if(|_, author| is_idle || is_back(author)) {
                self.roots.mark_dirty(root);
            }
            for root in self.monitor.take_missing() {
                log_failure("review a pin", self.download_if_responsible(root).await);
            }
        }
    }

    async fn download_if_responsible(&self, root: Cid) -> Result<()> {
        let collection = CollectionId::content(root);
        let holders = self.links.placement().holders(PlacementKey::collection(collection));
        let Some(rank) = holders.iter().position(|holder| *holder == self.links.own) else { return Ok(()) };
        for (author, pin) in self.collections.list_local(collection).await?.pins() {
            if rank >= pin.min_pinners as usize {
                continue;
            }
            let Err(error) = self.downloader.download(author, pin).await else { return Ok(()) };
            tracing::debug!(%root, "could not fetch pinned content: {error}");
            let author = author.peer_id();
            let is_offline = author != self.links.own && !self.links.is_linked(&author);
            self.failed.borrow_mut().insert(root, is_offline.then_some(author));
        }
        Ok(())
    }
}
