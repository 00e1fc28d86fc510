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
    ports::{PeerId, Signal, Standing, Timestamp},
    record::{EntryId, Hex},
};
use serde::{Deserialize, Serialize};

use super::{
    digests::{Digests, occupied_regions},
    puller::Puller,
};
use crate::{
    peers::{Link, Rpc},
    registry::Services,
    replica::{HOLDERS, PlacementKey, Rate, StoredRecord},
    replication::InventoryItem,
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
    services: Rc<Services>,
    puller: Rc<Puller>,
    digests: Digests,
    last_offers: RefCell<HashMap<PeerId, LastOffer>>,
}

impl RepairPasses {
    pub fn new(services: &Rc<Services>, puller: Rc<Puller>) -> Self {
        Self { services: services.clone(), puller, digests: Digests::new(services), last_offers: RefCell::default() }
    }

    pub async fn on_offer(&self, server: PeerId, offer: OfferDigest) -> Result<()> {
        self.services.reconciler.load_inventory().await?;
        let digest = u64::from_be_bytes(offer.digest.0);
        match self.services.links.get(&server) {
            Some(link) if self.digests.shared_with(&server) == Some(digest) => self.note_offer(server, &link, digest),
            _ => self.puller.enqueue(server),
        }
        Ok(())
    }

    fn note_offer(&self, server: PeerId, link: &Rc<Link>, digest: u64) {
        let offer = LastOffer { link: Rc::downgrade(link), digest, at: self.services.runtime.now() };
        self.last_offers.borrow_mut().insert(server, offer);
    }

    /// Returns a value that changes whenever a server is certified or revoked, or its link comes or goes.
    fn server_state(&self) -> (u64, usize) {
        (self.services.links.server_revision(), self.services.links.server_count())
    }

    pub async fn run(self: Rc<Self>) {
        let Services { inventory, links, runtime, .. } = &*self.services;
        loop {
            links.changed().until(|| links.is_holder() && !links.holders().is_empty()).await;
            let servers = self.server_state();
            let records = inventory.revision();
            if let Err(error) = self.pass().await {
                tracing::warn!("could not repair: {error}");
            }
            runtime.timeout(PASS_INTERVAL, self.until_change(servers, records)).await;
            runtime.timeout(MAX_SETTLE_TIME, self.until_settled(servers)).await;
        }
    }

    async fn until_change(&self, servers: (u64, usize), records: u64) {
        let has_changed = || self.server_state() != servers || self.services.inventory.revision() != records;
        Signal::until_any(&[self.services.links.changed(), self.services.inventory.changed()], has_changed).await;
    }

    /// Waits for a lull. Once the servers differ from those of the last pass, writes no longer put the next one off.
    async fn until_settled(&self, servers_of_last_pass: (u64, usize)) {
        let Services { inventory, links, runtime, .. } = &*self.services;
        loop {
            let servers = self.server_state();
            let change = if servers == servers_of_last_pass {
                runtime.timeout(WRITES_SETTLE_TIME, self.until_change(servers, inventory.revision())).await
            } else {
                let server_change = links.changed().until(|| self.server_state() != servers);
                runtime.timeout(SERVERS_SETTLE_TIME, server_change).await
            };
            if change.is_none() {
                return;
            }
        }
    }

    async fn pass(&self) -> Result<()> {
        let Services { holders, inventory, links, reconciler, .. } = &*self.services;
        reconciler.load_inventory().await?;
        holders.link_chosen(&|placement| placement.holders_of_all(occupied_regions(inventory, placement))).await;
        let offers = stream::iter(links.holder_links());
        offers.for_each_concurrent(OFFERS_AT_ONCE, |(server, link)| self.offer(server, link)).await;
        self.hand_over().await
    }

    /// Offers a server the digest, unless this link has carried the same one not long ago.
    async fn offer(&self, server: PeerId, link: Rc<Link>) {
        let Services { rpc, runtime, .. } = &*self.services;
        let Some(digest) = self.digests.shared_with(&server) else { return };
        let is_repeat = self.last_offers.borrow().get(&server).is_some_and(|last| {
            last.link.as_ptr() == Rc::as_ptr(&link)
                && last.digest == digest
                && last.at.distance(runtime.now()) < PASS_INTERVAL / 2
        });
        if !is_repeat && rpc.call(server, &OfferDigest { digest: Hex(digest.to_be_bytes()) }).await.is_ok() {
            self.note_offer(server, &link, digest);
        }
    }

    /// Deletes each record that has 20 other holders, once all of them have confirmed it. This node's own records stay,
    /// and so do those that it follows or hides.
    async fn hand_over(&self) -> Result<()> {
        let Services { follower, inventory, links, outbox, replica, replicator, runtime, trust, .. } = &*self.services;
        let placement = links.placement();
        let followed = follower.followed().await?;
        let now = runtime.now();
        let holds_key = placement.is_held_by(&links.own);
        let stays = |item: &InventoryItem| {
            item.is_held(&holds_key)
                || item.is_hidden(trust, now)
                || followed.iter().any(|domain| item.is_public_in(domain.as_ref()))
        };
        let surplus: Vec<EntryId> =
            inventory.items().values().filter(|item| !stays(item)).map(|item| item.id).collect();
        let holders_of_main_key =
            |record: &StoredRecord| placement.holders_of_all(PlacementKey::all_of(record).into_iter().take(1));
        for ids in surplus.chunks(HANDED_OVER_AT_ONCE) {
            let mut records = replica.existing_records(ids).await?;
            records.retain(|record| record.author() != trust.own_agent() && !outbox.contains(&record.id()));
            let copies = replicator.deposit(&records, holders_of_main_key).await;
            let confirmed = records.into_iter().zip(copies).filter(|(_, copies)| *copies as usize >= HOLDERS);
            replica.delete_unchanged(&Vec::from_iter(confirmed.map(|(record, _)| record))).await?;
        }
        Ok(())
    }
}
