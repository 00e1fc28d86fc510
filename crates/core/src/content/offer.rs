//! The settings for what a node does for others by its user's choice: storing content that has too few copies,
//! relaying, and mirroring rooms.

use std::{cell::RefCell, rc::Rc, time::Duration};

use nocturne_protocol::{Result, limits, live_message::RoomId, ports::Signal};
use serde::{Deserialize, Serialize};

use super::block_store::BlockStore;
use crate::{registry::Services, replica::Table};

const STORAGE_KEY: &str = "offer";
/// How often a storage provider looks for content and rooms to keep.
pub const PROVIDER_SCAN_INTERVAL: Duration = Duration::from_secs(10 * 60);

/// A change to the offer. What is left out stays as it is.
#[derive(Debug, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields, rename = "OfferChange"))]
pub struct OfferOptions {
    /// A size such as `500MB`.
    pub storage: Option<String>,
    pub relay: Option<bool>,
    pub mirror: Option<Vec<RoomId>>,
}

#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(rename = "Offered"))]
pub struct OfferStatus {
    /// How many bytes of content the node may hold for others.
    pub storage: u64,
    /// How many bytes of content it holds, with its own.
    pub used: u64,
    /// Whether it relays now, which only a node that has a port can.
    pub relay: bool,
    pub mirror: Vec<RoomId>,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
struct StoredOffer {
    /// How many bytes of listed content the node may hold. With any, it is a storage provider and mirrors every room.
    storage: u64,
    relay: bool,
    mirror: Vec<RoomId>,
}

pub struct OfferSettings {
    services: Rc<Services>,
    blocks: Rc<BlockStore>,
    current: RefCell<StoredOffer>,
    changed: Signal,
}

impl OfferSettings {
    /// Reads the settings, and starts to relay if they say so.
    pub async fn load(services: &Rc<Services>, blocks: Rc<BlockStore>) -> Result<Self> {
        let stored: StoredOffer = services.storage.get_json(Table::Meta, STORAGE_KEY).await?.unwrap_or_default();
        services.relays.set_relaying(stored.relay).await;
        Ok(Self { services: services.clone(), blocks, current: RefCell::new(stored), changed: Signal::default() })
    }

    /// Stores the options, and returns whether they changed anything.
    pub async fn update(&self, options: OfferOptions) -> Result<bool> {
        let before = self.current.borrow().clone();
        let offer = StoredOffer {
            storage: options.storage.as_deref().map_or(Ok(before.storage), limits::parse_bytes)?,
            relay: options.relay.unwrap_or(before.relay),
            mirror: options.mirror.unwrap_or_else(|| before.mirror.clone()),
        };
        limits::check_items("mirror", &offer.mirror, limits::RESULTS)?;
        if offer == before {
            return Ok(false);
        }
        self.services.trust.require_ledger()?;
        self.services.storage.put_json(Table::Meta, STORAGE_KEY, &offer).await?;
        let relay = offer.relay;
        self.current.replace(offer);
        self.services.relays.set_relaying(relay).await;
        self.changed.notify();
        Ok(true)
    }

    pub fn status(&self) -> OfferStatus {
        let StoredOffer { storage, mirror, .. } = self.current.borrow().clone();
        OfferStatus { storage, used: self.blocks.total_bytes(), relay: self.services.links.is_relaying(), mirror }
    }

    pub fn storage_bytes(&self) -> u64 {
        self.current.borrow().storage
    }

    pub fn provides_storage(&self) -> bool {
        self.storage_bytes() > 0
    }

    /// Fires when the settings have changed.
    pub fn changed(&self) -> &Signal {
        &self.changed
    }

    /// Runs one round of a storage provider's loop. It waits until this node offers storage and has a holder in reach,
    /// does the work, and then waits until the servers or the offer change, or `PROVIDER_SCAN_INTERVAL` has passed.
    pub async fn run_provider_round(&self, work: impl Future<Output = ()>) {
        let signals = [&self.changed, self.services.links.changed()];
        let inputs = || (self.services.links.server_revision(), self.storage_bytes());
        Signal::until_any(&signals, || self.provides_storage() && self.services.links.has_holder()).await;
        let before = inputs();
        work.await;
        self.services.runtime.timeout(PROVIDER_SCAN_INTERVAL, Signal::until_any(&signals, || inputs() != before)).await;
    }
}
