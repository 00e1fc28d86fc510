//! A server's repair pass, which it makes when servers come or go, when writes have settled, and each hour.
//!
//! It links up with the holders of what it has, offers each a digest of what both should hold, and hands over what it
//! no longer has to hold. A server whose own digest differs from an offered one pulls what it lacks.

use std::{
    cell::RefCell,
    rc::{Rc, Weak},
    time::Duration,
};

use futures::{StreamExt, stream};
use nocturne_protocol::{
    Result,
    hashing::HashMap,
    ports::{PeerId, Runtime, Signal, Standing, Timestamp},
    record::{EntryId, Hex},
};
use serde::{Deserialize, Serialize};

use super::{
    digests::{Digests, occupied_regions},
    puller::Puller,
};
use crate::{
    peers::{HolderFinder, Link, Links, Rpc, RpcClient},
    registry::Services,
    replica::{HOLDERS, Outbox, PlacementKey, Rate, Replica, StoredRecord, TrustState},
    replication::{Follower, Inventory, InventoryItem, Reconciler, Replicator},
};

const PASS_INTERVAL: Duration = Duration::from_secs(3600);
/// A pass waits until the servers, or else the records, have not changed for this long.
const SERVERS_SETTLE_TIME: Duration = Duration::from_millis(500);
const WRITES_SETTLE_TIME: Duration = Duration::from_secs(3);
const MAX_SETTLE_TIME: Duration = Duration::from_secs(30);
/// Offers go out a few at a time. Meanwhile the others' come in, and each that matches saves one of this server's.
const OFFERS_AT_ONCE: usize = 8;
const HANDED_OVER_AT_ONCE: usize = 256;

/// Invites a server to pull from the sender, unless it has the same digest of what both should hold.
#[derive(Serialize, Deserialize)]
pub struct OfferDigest {
    digest: Hex<8>,
}

impl Rpc for OfferDigest {
    const OP: &str = "offer-digest";
    const CALLER: Standing = Standing::Server;
    const RATE: Rate = Rate::Exempt("only servers send it");
    type Reply = ();
}

/// The last digest that a server is known to have been offered, or to share.
struct LastOffer {
    link: Weak<Link>,
    digest: u64,
    at: Timestamp,
}

pub(super) struct RepairPasses {
    runtime: Runtime,
    replica: Rc<Replica>,
    trust: Rc<TrustState>,
    outbox: Rc<Outbox>,
    links: Rc<Links>,
    rpc: Rc<RpcClient>,
    holders: Rc<HolderFinder>,
    replicator: Rc<Replicator>,
    follower: Rc<Follower>,
    reconciler: Rc<Reconciler>,
    inventory: Rc<Inventory>,
    puller: Rc<Puller>,
    digests: Digests,
    last_offers: RefCell<HashMap<PeerId, LastOffer>>,
}

impl RepairPasses {
    pub fn new(services: &Services, puller: Rc<Puller>) -> Self {
        let Services { runtime, trust, links, inventory, .. } = services;
        Self {
            runtime: runtime.clone(),
            replica: services.replica.clone(),
            trust: trust.clone(),
            outbox: services.outbox.clone(),
            links: links.clone(),
            rpc: services.rpc.clone(),
            holders: services.holders.clone(),
            replicator: services.replicator.clone(),
            follower: services.follower.clone(),
            reconciler: services.reconciler.clone(),
            inventory: inventory.clone(),
            puller,
            digests: Digests::new(runtime.clone(), trust.clone(), links.clone(), inventory.clone()),
            last_offers: RefCell::default(),
        }
    }

    pub async fn on_offer(&self, server: PeerId, offer: OfferDigest) -> Result<()> {
        self.reconciler.load_inventory().await?;
        let digest = u64::from_be_bytes(offer.digest.0);
        match self.links.get(&server) {
            Some(link) if self.digests.shared_with(&server) == Some(digest) => self.note_offer(server, &link, digest),
            _ => self.puller.enqueue(server),
        }
        Ok(())
    }

    fn note_offer(&self, server: PeerId, link: &Rc<Link>, digest: u64) {
        let offer = LastOffer { link: Rc::downgrade(link), digest, at: self.runtime.now() };
        self.last_offers.borrow_mut().insert(server, offer);
    }

    /// Returns a value that changes whenever a server is certified or revoked, or its link comes or goes.
    fn server_state(&self) -> (u64, usize) {
        (self.links.server_revision(), self.links.server_count())
    }

    pub async fn run(self: Rc<Self>) {
        loop {
            self.links.changed().until(|| self.links.is_holder() && !self.links.holders().is_empty()).await;
            let servers = self.server_state();
            let records = self.inventory.revision();
            if let Err(error) = self.pass().await {
                tracing::warn!("could not repair: {error}");
            }
            self.runtime.timeout(PASS_INTERVAL, self.until_change(servers, records)).await;
            self.runtime.timeout(MAX_SETTLE_TIME, self.until_settled(servers)).await;
        }
    }

    async fn until_change(&self, servers: (u64, usize), records: u64) {
        let has_changed = || self.server_state() != servers || self.inventory.revision() != records;
        Signal::until_any(&[self.links.changed(), self.inventory.changed()], has_changed).await;
    }

    /// Waits for a lull. Once the servers differ from those of the last pass, writes no longer put the next one off.
    async fn until_settled(&self, servers_of_last_pass: (u64, usize)) {
        loop {
            let servers = self.server_state();
            let change = if servers == servers_of_last_pass {
                self.runtime.timeout(WRITES_SETTLE_TIME, self.until_change(servers, self.inventory.revision())).await
            } else {
                let server_change = self.links.changed().until(|| self.server_state() != servers);
                self.runtime.timeout(SERVERS_SETTLE_TIME, server_change).await
            };
            if change.is_none() {
                return;
            }
        }
    }

    async fn pass(&self) -> Result<()> {
        self.reconciler.load_inventory().await?;
        self.holders
            .link_chosen(&|placement| placement.holders_of_all(occupied_regions(&self.inventory, placement)))
            .await;
        let offers = stream::iter(self.links.holder_links());
        offers.for_each_concurrent(OFFERS_AT_ONCE, |(server, link)| self.offer(server, link)).await;
        self.hand_over().await
    }

    /// Offers a server the digest, unless this link has carried the same one not long ago.
    async fn offer(&self, server: PeerId, link: Rc<Link>) {
        let Some(digest) = self.digests.shared_with(&server) else { return };
        let is_repeat = self.last_offers.borrow().get(&server).is_some_and(|last| {
            last.link.as_ptr() == Rc::as_ptr(&link)
                && last.digest == digest
                && last.at.distance(self.runtime.now()) < PASS_INTERVAL / 2
        });
        if !is_repeat && self.rpc.call(server, &OfferDigest { digest: Hex(digest.to_be_bytes()) }).await.is_ok() {
            self.note_offer(server, &link, digest);
        }
    }

    /// Deletes each record that has 20 other holders, once all of them have confirmed it. This node's own records stay,
    /// and so do those that it follows or hides.
    async fn hand_over(&self) -> Result<()> {
        let placement = self.links.placement();
        let followed = self.follower.followed().await?;
        let now = self.runtime.now();
        let holds_key = placement.is_held_by(&self.links.own);
        let stays = |item: &InventoryItem| {
            item.is_held(&holds_key)
                || item.is_hidden(&self.trust, now)
                || followed.iter().any(|domain| item.is_public_in(domain.as_ref()))
        };
        let surplus: Vec<EntryId> =
            self.inventory.items().values().filter(|item| !stays(item)).map(|item| item.id).collect();
        let holders_of_main_key =
            |record: &StoredRecord| placement.holders_of_all(PlacementKey::all_of(record).into_iter().take(1));
        for ids in surplus.chunks(HANDED_OVER_AT_ONCE) {
            let mut records = self.replica.existing_records(ids).await?;
            records.retain(|record| record.author() != self.trust.own_agent() && !self.outbox.contains(&record.id()));
            let copies = self.replicator.deposit(&records, holders_of_main_key).await;
            let confirmed = records.into_iter().zip(copies).filter(|(_, copies)| *copies as usize >= HOLDERS);
            self.replica.delete_unchanged(&Vec::from_iter(confirmed.map(|(record, _)| record))).await?;
        }
        Ok(())
    }
}
