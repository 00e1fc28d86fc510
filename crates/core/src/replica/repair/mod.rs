//! Keeps each entry on its holders as servers come and go.
//!
//! After a change, a server links up with the holders of what it has, invites them to reconcile, and hands over what it
//! no longer has to hold. Each server pulls from one other at a time, so what twenty of them offer comes only once.

mod follow;
mod inventory;
mod placement;
mod reconcile;

use std::{
    cell::{Cell, RefCell},
    collections::VecDeque,
    rc::Rc,
    time::Duration,
};

use futures::future::join_all;
pub use inventory::Inventory;
use placement::{Placement, Position};
use reconcile::Scope;
pub use reconcile::{Compare, Pull};
use serde::{Deserialize, Serialize};

use super::{Courier, HOLDERS, Key, Link, Peers, Replica, Rpc, Version};
use crate::{
    Code, Result,
    ports::{Backoff, PeerId, Standing},
    record::{EntryId, Hash},
};

const INTERVAL: Duration = Duration::from_secs(3600);
/// A pass waits until servers, or writes, have been still for so long, but no longer than [`LONGEST_DELAY`].
const STILL_SERVERS: Duration = Duration::from_millis(500);
const STILL_WRITES: Duration = Duration::from_secs(3);
const LONGEST_DELAY: Duration = Duration::from_secs(30);
const LONGEST_PAUSE: Duration = Duration::from_secs(60);
const HANDED_OVER_AT_ONCE: usize = 256;

/// Invites a server to reconcile with the sender.
#[derive(Serialize, Deserialize)]
pub struct Offer {}

impl Rpc for Offer {
    const OP: &str = "offer";
    type Reply = ();
}

pub struct Repair {
    replica: Rc<Replica>,
    peers: Rc<Peers>,
    courier: Rc<Courier>,
    inventory: Rc<Inventory>,
    offers: RefCell<VecDeque<PeerId>>,
    /// Goes up when a server tells of something new.
    news: Cell<u64>,
}

impl Repair {
    pub fn new(peers: Rc<Peers>, courier: Rc<Courier>, inventory: Rc<Inventory>) -> Self {
        Self {
            replica: peers.replica.clone(),
            peers,
            courier,
            inventory,
            offers: RefCell::default(),
            news: Cell::new(0),
        }
    }

    pub fn on_offer(&self, server: PeerId) -> Result<()> {
        if self.replica.standing(&server) != Standing::Server {
            return Err(Code::UntrustedNode.error("only a server can offer what it holds"));
        }
        // It may be that this node has been displaced as a holder, which only a pass of its own finds out.
        self.inventory.revision.update(|revision| revision + 1);
        self.queue(server);
        Ok(())
    }

    fn queue(&self, server: PeerId) {
        if !self.offers.borrow().contains(&server) {
            self.offers.borrow_mut().push_back(server);
            self.replica.changed.notify();
        }
    }

    pub async fn keep_taking_offers(self: Rc<Self>) {
        let (runtime, mut backoff) = (&self.replica.runtime, Backoff::default());
        loop {
            self.replica.changed.until(|| !self.offers.borrow().is_empty()).await;
            let Some(server) = self.offers.borrow_mut().pop_front() else { continue };
            // An offer can overtake the end of the handshake.
            runtime.timeout(STILL_SERVERS, self.replica.changed.until(|| self.peers.is_linked(&server))).await;
            match self.pull_from(server, &Scope::Holdings).await {
                Ok(()) => backoff = Backoff::default(),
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
        let servers =
            || (self.peers.server_changes(), self.replica.ledger().map(|ledger| ledger.roster.server_count()));
        let writes = || self.inventory.revision.get();
        loop {
            changed.until(|| self.peers.holds() && !self.peers.servers().is_empty()).await;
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
        if !self.peers.is_small_mesh() {
            self.link_with_holders().await;
        }
        let placement = self.placement();
        join_all(self.peers.server_links().iter().map(|(server, link)| self.offer(*server, link, &placement))).await;
        self.hand_over(&placement).await
    }

    /// Not if what the server should have is the same as when this link last carried an offer, not long ago.
    async fn offer(&self, server: PeerId, link: &Link, placement: &Placement) {
        let (position, now) = (Position::of_peer(&server), self.replica.runtime.now());
        let digest = Hash::of_set(
            self.inventory
                .items()
                .iter()
                .filter(|(_, item)| item.belongs_at(position, placement))
                .map(|(hash, _)| hash),
        );
        let (earlier, time) = link.offered.get().unwrap_or((Hash::of_set([]), now));
        let is_repeat = earlier == digest && (time.distance(now) < INTERVAL / 2 || digest == Hash::of_set([]));
        if !is_repeat && self.peers.call(server, &Offer {}).await.is_ok() {
            link.offered.set(Some((digest, now)));
        }
    }

    /// The ledger says where every server would stand. So a lookup is made only for a key that a server which is not
    /// linked would hold, and a server that the lookup does not bring is down for the rest of the pass.
    async fn link_with_holders(&self) {
        let own = self.replica.agent().peer_id();
        let certified: Vec<PeerId> = self.replica.ledger().iter().flat_map(|ledger| ledger.roster.servers()).collect();
        let mut unlinked = Placement::among(certified.into_iter().filter(|it| *it != own && !self.peers.is_linked(it)));
        let mut linked = self.placement();
        loop {
            let is_open = |key| unlinked.servers().any(|(_, server)| linked.holds(server, key));
            let neighbourhood = Some((own.to_bytes(), Position::of_peer(&own))).filter(|(_, key)| is_open(*key));
            let open_key = neighbourhood.or_else(|| {
                let items = self.inventory.items();
                let (item, place, position) = items.values().find_map(|item| {
                    item.positions().enumerate().find(|(_, key)| is_open(*key)).map(|(place, key)| (item, place, key))
                })?;
                Some((item.keys().nth(place)?.0.to_vec(), position))
            });
            let Some((key, position)) = open_key else { return };
            self.peers.link_closest(&key).await;
            linked = self.placement();
            let is_linked = |server| linked.servers().any(|(_, other)| other == server);
            unlinked.retain(|server| !is_linked(server) && !linked.holds(server, position));
        }
    }

    /// An entry that has 20 closer servers is deleted here once all of them have confirmed it. This node's own stay.
    async fn hand_over(&self, placement: &Placement) -> Result<()> {
        let own = Position::of_peer(&self.replica.agent().peer_id());
        let surplus: Vec<EntryId> = self
            .inventory
            .items()
            .values()
            .filter(|item| !item.belongs_at(own, placement))
            .map(|item| item.id)
            .collect();
        for ids in surplus.chunks(HANDED_OVER_AT_ONCE) {
            let mut versions: Vec<Rc<Version>> = self.replica.versions(ids).await?.into_iter().flatten().collect();
            versions.retain(|it| it.author() != self.replica.agent() && !self.replica.outbox.contains(&it.id()));
            let holders_of = |version: &Version| {
                let key = Position::of_key(Key::entry(version.id()));
                placement.servers().filter(|(_, server)| placement.holds(*server, key)).map(|(peer, _)| peer).collect()
            };
            let copies = self.courier.deposit(&versions, holders_of).await;
            let safe = versions.into_iter().zip(copies).filter(|(_, copies)| *copies as usize >= HOLDERS);
            self.replica.release(&safe.map(|(version, _)| version).collect::<Vec<_>>()).await?;
        }
        Ok(())
    }

    /// Among the servers that are known to be up.
    fn placement(&self) -> Placement {
        Placement::among(self.peers.servers().into_iter().chain([self.replica.agent().peer_id()]))
    }
}
