//! Files and JSON, addressed by CID and stored as blocks.
//!
//! A *pin* is a signed provider record: its author has the content, and may ask for further copies. Pins go to the
//! holders of the CID as any record does, and the first so many of those download the blocks.
//!
//! A CID is all that it takes to read a file. So servers show a pin only to those who know its CID, unless its author
//! has listed it for storage providers.

mod api;
mod block_server;
mod block_store;
mod downloader;
mod fetcher;
mod files;
mod offer;
mod pin_monitor;
mod pin_replicator;
mod pins;
mod requests;
mod root_tracker;
mod storage_provider;
mod stored_pins;

use std::rc::Rc;

pub use block_server::{BlockServer, BlockSource};
use block_store::BlockStore;
pub use downloader::PinDownloader;
use fetcher::BlockFetcher;
use files::Files;
pub use files::json_block;
use nocturne_protocol::Result;
pub use offer::{OfferOptions, OfferSettings, OfferStatus};
pub use pin_monitor::PinMonitor;
pub use pin_replicator::PinReplicator;
pub use pins::Pins;
pub use requests::{FetchBlock, ReplicatePin};
pub use root_tracker::RootTracker;
use storage_provider::StorageProvider;

use crate::{
    pubsub::PubSubClient,
    registry::{Registry, ServedBy::AnyNode, Services},
};

#[derive(Clone)]
pub struct Content {
    pub pins: Rc<Pins>,
    pub replicator: Rc<PinReplicator>,
    pub offer: Rc<OfferSettings>,
    pub block_server: Rc<BlockServer>,
    pub roots: Rc<RootTracker>,
    pub monitor: Rc<PinMonitor>,
    pub downloader: Rc<PinDownloader>,
}

pub async fn open(services: &Rc<Services>, pubsub: &Rc<PubSubClient>, registry: &mut Registry) -> Result<Content> {
    let blocks = Rc::new(BlockStore::load(services).await?);
    let offer = Rc::new(OfferSettings::load(services, blocks.clone()).await?);
    let roots = Rc::new(RootTracker::default());
    let block_server = Rc::new(BlockServer::new(blocks.clone()));
    let fetcher = Rc::new(BlockFetcher::new(services, pubsub, blocks.clone()));
    let files = Rc::new(Files::new(blocks.clone(), fetcher.clone()));
    let replicator = Rc::new(PinReplicator::new(services, pubsub));
    let monitor = Rc::new(PinMonitor::new(services, pubsub, blocks.clone(), roots.clone(), offer.clone()));
    let downloader =
        Rc::new(PinDownloader::new(services, blocks.clone(), fetcher.clone(), roots.clone(), offer.clone()));
    let pins = Rc::new(Pins::new(
        services,
        pubsub,
        blocks.clone(),
        fetcher,
        roots.clone(),
        monitor.clone(),
        replicator.clone(),
    ));
    let provider = Rc::new(StorageProvider::new(services, pubsub, roots.clone(), offer.clone(), downloader.clone()));

    services.replica.add_view(blocks);
    services.replica.add_view(roots.clone());
    pubsub.subscriptions.add(provider.clone());
    api::register(services, &files, &pins, &mut registry.requests);
    registry.rpcs.add(AnyNode, &block_server, async |server, _, fetch: FetchBlock| server.on_fetch_block(fetch).await);
    registry.hooks.tasks.add(monitor.clone().run());
    registry.hooks.tasks.add(replicator.clone().run());
    registry.hooks.tasks.add(provider.run());
    Ok(Content { pins, replicator, offer, block_server, roots, monitor, downloader })
}
