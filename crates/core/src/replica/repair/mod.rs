//! Keeps each entry on its holders as servers come and go.
//!
//! After a change, a server links up with the holders of what it has, invites them to reconcile, and hands over what it
//! no longer has to hold. Each server pulls from one other at a time, so what twenty of them offer comes only once.

mod catch_up;
mod follow;
mod inventory;
mod own_records;
mod reconcile;

use std::{
    cell::{Cell, RefCell},
    collections::VecDeque,
    rc::Rc,
    time::Duration,
};

use async_lock::Mutex;
use futures::{StreamExt, stream};
pub use inventory::Inventory;
use inventory::Item;
use nocturne_protocol::{
    Code, Result,
    hashing::HashMap,
    ports::{Backoff, PeerId, Standing},
    record::{EntryId, Hex},
};
use own_records::Checks;
pub use own_records::Summarize;
use reconcile::Scope;
pub use reconcile::{Compare, Pull};
use serde::{Deserialize, Serialize};

use super::{Courier, Replica, Version};
use crate::peers::{HOLDERS, Key, Link, Peers, Placement, Rpc};
use crate::replica::Rate;

const INTERVAL: Duration = Duration::from_secs(3600);
/// A pass waits until servers, or writes, have been still for so long, but no longer than [`LONGEST_DELAY`].
const STILL_SERVERS: Duration = Duration::from_millis(500);
const STILL_WRITES: Duration = Duration::from_secs(3);
const LONGEST_DELAY: Duration = Duration::from_secs(30);
const LONGEST_PAUSE: Duration = Duration::from_secs(60);
const OFFERS_AT_ONCE: usize = 8;
const HANDED_OVER_AT_ONCE: usize = 256;

/// Invites a server to reconcile with the sender, unless it has the same digest of what both should hold.
#[derive(Serialize, Deserialize)]
pub struct Offer {
    digest: Hex<8>,
}

impl Rpc for Offer {
    const OP: &str = "offer";
    const CALLER: Standing = Standing::Server;
    const RATE: Rate = Rate::Exempt("only servers send it");
    type Reply = ();
}

pub struct Repair {
    replica: Rc<Replica>,
    peers: Rc<Peers>,
    courier: Rc<Courier>,
    inventory: Rc<Inventory>,
    offers: RefCell<VecDeque<PeerId>>,
    pulling: Mutex<()>,
    /// Goes up when a server tells of something new.
    news: Cell<u64>,
    checks: Checks,
    has_restored_pins: Cell<bool>,
    digests: RefCell<Option<(Revisions, Rc<Digests>)>>,
}

type Digests = HashMap<PeerId, u64>;
/// Of the inventory and of the servers, and the hour, since records expire.
type Revisions = (u64, u64, u64);

impl Repair {
    pub fn new(peers: Rc<Peers>, courier: Rc<Courier>, inventory: Rc<Inventory>) -> Self {
        Self {
            replica: peers.replica.clone(),
            peers,
            courier,
            inventory,
            offers: RefCell::default(),
            pulling: Mutex::new(()),
            news: Cell::new(0),
            checks: Checks::default(),
            has_restored_pins: Cell::new(false),
            digests: RefCell::default(),
        }
    }

    pub async fn on_offer(&self, server: PeerId, offer: Offer) -> Result<()> {
        if self.replica.standing(&server) != Standing::Server {
            return Err(Code::UntrustedNode.error("only a server can offer what it holds"));
        }

        self.inventory.load(&self.replica).await?;
        let digest = u64::from_be_bytes(offer.digest.0);
        match self.peers.link_to(&server).filter(|_| self.digests().get(&server) == Some(&digest)) {
            Some(link) => link.offered.set(Some((digest, self.replica.runtime.now()))),
            None => self.queue(server),
        }
        Ok(())
    }

    fn digests(&self) -> Rc<Digests> {
        let hour = self.replica.runtime.now().0 / INTERVAL.as_millis() as u64;
        let revisions = (self.inventory.revision.get(), self.peers.server_changes(), hour);
        let mut kept = self.digests.borrow_mut();
        kept.take_if(|(made_at, _)| *made_at != revisions);
        let make =
            || (revisions, Rc::new(self.inventory.digests(&self.peers.placement(), self.peers.own, &self.replica)));
        kept.get_or_insert_with(make).1.clone()
    }

    fn queue(&self, server: PeerId) {
        if !self.offers.borrow().contains(&server) {
            self.offers.borrow_mut().push_back(server);
            self.replica.changed.notify();
        }
    }

    /// A member can craft entries that make the digests of two different holdings equal.
    pub async fn keep_seeking_second_opinions(self: Rc<Self>) {
        loop {
            self.replica.runtime.sleep(INTERVAL).await;
            let (holders, [lot]) = (self.peers.holders(), self.replica.runtime.random());
            if let Some(server) = holders.iter().cycle().nth(lot.into()).filter(|_| self.peers.holds()) {
                self.queue(*server);
            }
        }
    }

    async fn pull_holdings(&self, server: PeerId) -> Result<bool> {
        let _turn = self.pulling.lock().await;
        self.pull_from(server, &Scope::Holdings).await
    }

    pub async fn keep_taking_offers(self: Rc<Self>) {
        let (runtime, mut backoff) = (&self.replica.runtime, Backoff::default());
        loop {
            self.replica.changed.until(|| !self.offers.borrow().is_empty()).await;
            let Some(server) = self.offers.borrow_mut().pop_front() else { continue };
            // An offer can overtake the end of the handshake.
            runtime.timeout(STILL_SERVERS, self.replica.changed.until(|| self.peers.is_linked(&server))).await;
            match self.pull_holdings(server).await {
                Ok(_) => backoff = Backoff::default(),
                // Trying again would not help. The next offer does, once there is room.
                Err(error) if error.code == Code::StorageFull && self.replica.usage.has_overflowed() => {
                    tracing::warn!("{error}")
                }
                Err(error) if self.peers.is_linked(&server) => {
                    tracing::warn!(%server, "could not reconcile: {error}");
                    self.queue(server);
                    runtime.sleep(backoff.next(LONGEST_PAUSE, runtime)).await;
                }
                // It will offer again when it is back.
                Err(_) => {}
            }
        }
    }

    pub async fn keep_repairing(self: Rc<Self>) {
        let (runtime, changed) = (&self.replica.runtime, &self.replica.changed);
        let servers = || (self.peers.server_changes(), self.peers.server_count());
        let writes = || self.inventory.revision.get();
        loop {
            changed.until(|| self.peers.holds() && !self.peers.holders().is_empty()).await;
            let (servers_before, writes_before) = (servers(), writes());
            if let Err(error) = self.pass().await {
                tracing::warn!("could not repair: {error}");
            }
            runtime.timeout(INTERVAL, changed.until(|| (servers(), writes()) != (servers_before, writes_before))).await;

            let stillness = async {
                loop {
                    let seen = (servers(), writes());
                    let urgent = seen.0 != servers_before;
                    let time = if urgent { STILL_SERVERS } else { STILL_WRITES };
                    let moved = changed.until(|| servers() != seen.0 || !urgent && writes() != seen.1);
                    if runtime.timeout(time, moved).await.is_none() {
                        return;
                    }
                }
            };
            runtime.timeout(LONGEST_DELAY, stillness).await;
        }
    }

    async fn pass(&self) -> Result<()> {
        self.inventory.load(&self.replica).await?;
        self.peers.link_chosen(&|placement| placement.holders_of_all(self.inventory.regions(placement))).await;
        let offer = async |(server, link): (PeerId, Rc<Link>)| self.offer(server, &link).await;
        // A few at a time: meanwhile the others' offers come in, and each that matches saves one of these.
        stream::iter(self.peers.holder_links()).for_each_concurrent(OFFERS_AT_ONCE, offer).await;
        self.hand_over(&self.peers.placement()).await
    }

    /// Not if what both should hold is the same as when this link last carried an offer, not long ago.
    async fn offer(&self, server: PeerId, link: &Link) {
        let Some(digest) = self.digests().get(&server).copied() else { return };
        let now = self.replica.runtime.now();
        let is_repeat =
            link.offered.get().is_some_and(|(earlier, time)| earlier == digest && time.distance(now) < INTERVAL / 2);
        if !is_repeat && self.peers.call(server, &Offer { digest: Hex(digest.to_be_bytes()) }).await.is_ok() {
            link.offered.set(Some((digest, now)));
        }
    }

    /// An entry that has 20 other holders is deleted here once all of them have confirmed it. This node's own stay,
    /// and so do those that it follows or hides.
    async fn hand_over(&self, placement: &Placement) -> Result<()> {
        let followed = self.followed().await?;
        let is_held = placement.is_held_by(&self.peers.own);
        let stays = |item: &Item| {
            item.is_held(&is_held)
                || item.is_hidden(&self.replica)
                || followed.iter().any(|domain| item.is_public_in(domain.as_ref()))
        };
        let surplus: Vec<EntryId> =
            self.inventory.items().values().filter(|item| !stays(item)).map(|item| item.id).collect();
        for ids in surplus.chunks(HANDED_OVER_AT_ONCE) {
            let mut versions: Vec<Rc<Version>> = self.replica.versions(ids).await?.into_iter().flatten().collect();
            versions.retain(|it| it.author() != self.replica.agent() && !self.replica.outbox.contains(&it.id()));
            let copies = self
                .courier
                .deposit(&versions, |it| placement.holders_of_all(Key::all_of(it).into_iter().take(1)))
                .await;
            let safe = versions.into_iter().zip(copies).filter(|(_, copies)| *copies as usize >= HOLDERS);
            self.replica.release(&safe.map(|(version, _)| version).collect::<Vec<_>>()).await?;
        }
        Ok(())
    }
}
