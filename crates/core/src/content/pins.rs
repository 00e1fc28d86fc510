//! Pins and unpins content for this agent.

use std::{rc::Rc, time::Duration};

use nocturne_protocol::{
    Error, Result,
    live_message::{MessageBody, MessageDraft, Pin, Retention, Topic},
    ports::Runtime,
    record::{Cid, unixfs::Block},
};
use serde::{Deserialize, Serialize};

use super::{
    block_store::BlockStore, fetcher::BlockFetcher, pin_monitor::PinMonitor, pin_replicator::PinReplicator,
    root_tracker::RootTracker,
};
use crate::{
    pubsub::{MessageSigner, PubSubClient, Publisher, log_failure},
    registry::Services,
};

#[derive(Debug, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields))]
#[serde(rename_all = "camelCase")]
pub struct PinOptions {
    pub cid: Cid,
    /// How many copies others are to keep; 3 by default.
    pub min_pinners: Option<u32>,
    /// Lists the CID, so that storage providers can keep copies. Anyone in the mesh can then find and read the content.
    pub listed: Option<bool>,
}

#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(rename = "Pinned"))]
pub struct PinReceipt {
    pub cid: Cid,
    /// The size of all its blocks, in bytes.
    pub size: u64,
    /// How many servers have all of it. With none in reach, they fetch it when they and this node are next online.
    pub copies: u32,
}

pub struct Pins {
    runtime: Runtime,
    signer: Rc<MessageSigner>,
    publisher: Rc<Publisher>,
    blocks: Rc<BlockStore>,
    fetcher: Rc<BlockFetcher>,
    roots: Rc<RootTracker>,
    monitor: Rc<PinMonitor>,
    replicator: Rc<PinReplicator>,
}

impl Pins {
    pub fn new(
        services: &Services,
        pubsub: &PubSubClient,
        blocks: Rc<BlockStore>,
        fetcher: Rc<BlockFetcher>,
        roots: Rc<RootTracker>,
        monitor: Rc<PinMonitor>,
        replicator: Rc<PinReplicator>,
    ) -> Self {
        Self {
            runtime: services.runtime.clone(),
            signer: pubsub.signer.clone(),
            publisher: pubsub.publisher.clone(),
            blocks,
            fetcher,
            roots,
            monitor,
            replicator,
        }
    }

    /// Downloads what this node lacks of the content, keeps it, and has servers do the same.
    pub async fn pin(&self, options: PinOptions) -> Result<PinReceipt> {
        let root = options.cid;
        let min_pinners = options.min_pinners.unwrap_or(Retention::default().min_pinners);
        if min_pinners == 0 {
            return Err(Error::invalid("minPinners must be at least 1"));
        }
        let mut pin = Pin { cid: root, size: 0, min_pinners, held: true, listed: options.listed.unwrap_or_default() };
        self.check_may_pin(pin)?;
        let download_and_pin = async {
            pin.size = self.fetcher.download(root, u64::MAX).await?;
            self.signer.sign_and_store(&pin_draft(pin, None), None).await
        };
        let record = self.roots.while_pinning(root, download_and_pin).await?;
        let copies = self.replicator.replicate(record, pin).await?;
        if copies == 0 && self.blocks.shares_new_blocks() {
            self.replicator.add_pending(root).await?;
        }
        Ok(PinReceipt { cid: root, size: pin.size, copies })
    }

    /// Stores and pins one block that everyone may read, such as a room's manifest. It is replicated in the background.
    pub async fn pin_public_block(&self, (cid, block): Block, lifetime: Option<Duration>) -> Result<()> {
        let min_pinners = Retention::default().min_pinners;
        let pin = Pin { cid, size: block.len() as u64, min_pinners, held: true, listed: true };
        self.check_may_pin(pin)?;
        let store_and_pin = async {
            self.blocks.put(vec![(cid, block)]).await?;
            self.blocks.add_root(cid, &[cid]).await?;
            self.signer.sign_and_store(&pin_draft(pin, lifetime), None).await
        };
        let record = self.roots.while_pinning(cid, store_and_pin).await?;
        let replicator = self.replicator.clone();
        self.runtime
            .spawn(async move { log_failure("spread a pin", replicator.replicate(record, pin).await.map(drop)) });
        Ok(())
    }

    /// Takes this agent's pin back. Servers drop the content too, unless another member has pinned it.
    pub async fn unpin(&self, root: Cid) -> Result<()> {
        let Some((_, pin)) = self.replicator.own_pin(root).await? else { return Ok(()) };
        let record = self.signer.sign_and_store(&pin_draft(Pin { held: false, ..pin }, None), None).await?;
        self.publisher.broadcast_and_replicate(record).await;
        let is_removed = self.monitor.check_root(root).await?;
        if is_removed {
            self.blocks.collect_garbage().await?;
        }
        Ok(())
    }

    /// Signs the pin on trial, so that a refusal comes before any block is stored.
    fn check_may_pin(&self, pin: Pin) -> Result<()> {
        self.signer.sign(&pin_draft(pin, None), None).map(drop)
    }
}

pub fn pin_draft(pin: Pin, lifetime: Option<Duration>) -> MessageDraft {
    MessageDraft::new(Topic::Meta, MessageBody::Pin(pin)).with_lifetime(lifetime)
}
