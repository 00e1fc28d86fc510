//! Links this node to the holders of keys, and chooses which of them a question goes to.
//!
//! The ledger names every server, so a node works the holders out for itself, leaving aside those that are absent. A
//! node that keeps a link to every server, as all do in a mesh of up to 20, waits for nothing.

use std::{rc::Rc, time::Duration};

use nocturne_protocol::{
    live_message::CollectionId,
    order::sorted_by_key,
    ports::{Network, PeerId, Runtime},
    review::VoteTarget,
};

use super::{connectivity::Connectivity, links::Links, locator::Locator, targets::QueryTargets};
use crate::replica::{HolderSet, Placement, PlacementKey, ReplicaParts, TrustState};

/// How long a caller waits for links to come up.
const LINK_TIMEOUT: Duration = Duration::from_secs(4);
/// How long it waits for the others, once it has one of them.
const GRACE: Duration = Duration::from_secs(1);
/// Chromium allows a page 255 WebSockets.
const MAX_CLIENT_LINKS: usize = 200;
/// A question about many keys goes to this many servers at most.
const MAX_FAN_OUT: usize = 32;

pub struct HolderFinder {
    runtime: Runtime,
    trust: Rc<TrustState>,
    network: Rc<dyn Network>,
    links: Rc<Links>,
    connectivity: Rc<Connectivity>,
    locator: Rc<Locator>,
}

/// A server, with the indexes of the keys of a question that it holds.
struct Holding {
    server: PeerId,
    keys: Vec<usize>,
}

impl HolderFinder {
    pub(super) fn new(
        local: &ReplicaParts,
        network: Rc<dyn Network>,
        links: Rc<Links>,
        connectivity: Rc<Connectivity>,
        locator: Rc<Locator>,
    ) -> Self {
        Self { runtime: local.runtime.clone(), trust: local.trust.clone(), network, links, connectivity, locator }
    }

    /// Links the servers that `choose` picks, and has it pick again while some turn out to be absent. Returns the
    /// placement that it last picked from.
    pub async fn link_chosen(&self, choose: &dyn Fn(&Placement) -> Vec<PeerId>) -> Placement {
        let links = &self.links;
        if links.server_count() <= links.server_link_quota() {
            return links.placement();
        }
        let deadline = self.runtime.now().plus(LINK_TIMEOUT);
        let time_left = || self.runtime.now().until(deadline).min(LINK_TIMEOUT);
        let needs_dial = |server: &PeerId| *server != links.own && !links.is_linked(server) && !links.is_absent(server);
        loop {
            let placement = links.likely_placement();
            let chosen = choose(&placement);
            let dialled: Vec<PeerId> = chosen.iter().copied().filter(needs_dial).collect();
            if dialled.is_empty() || time_left().is_zero() || links.server_links().is_empty() {
                self.drop_spare_links(&chosen).await;
                return placement;
            }
            self.link_in_background(dialled.clone());
            let has_one = || chosen.iter().any(|server| links.is_linked(server));
            let are_dials_done = || !dialled.iter().any(needs_dial);
            self.runtime.timeout(time_left(), links.changed().until(|| has_one() || are_dials_done())).await;
            self.runtime.timeout(time_left().min(GRACE), links.changed().until(are_dials_done)).await;
            if has_one() {
                links.mark_absent(&dialled);
            }
        }
    }

    /// Starts linking the servers, and does not wait for that.
    pub fn link_in_background(&self, servers: Vec<PeerId>) {
        self.runtime.spawn(self.locator.clone().link_servers(servers));
    }

    /// Disconnects the newest servers that are not needed, if a client has too many links.
    async fn drop_spare_links(&self, needed: &[PeerId]) {
        if self.links.is_server() {
            return;
        }
        let servers = self.links.linked_servers_newest_first();
        let excess = servers.len().saturating_sub(MAX_CLIENT_LINKS);
        for server in servers.into_iter().filter(|server| !needed.contains(server)).take(excess) {
            self.network.disconnect(server).await;
        }
    }

    async fn link_holders(&self, key: PlacementKey) -> Placement {
        self.link_chosen(&|placement| placement.holders(key)).await
    }

    /// Returns the linked holders of the key, in the order of the placement. This node is not among them.
    pub async fn holders_of(&self, key: PlacementKey) -> Vec<PeerId> {
        self.links.only_linked(self.link_holders(key).await.holders(key))
    }

    pub async fn holders_of_collection(&self, collection: CollectionId) -> Vec<PeerId> {
        self.holders_of(PlacementKey::collection(collection)).await
    }

    /// Returns the holders of the key that are in reach, with this node if it is one.
    pub async fn holder_set(&self, key: PlacementKey) -> HolderSet {
        self.connectivity.ready().await;
        let placement = self.link_holders(key).await;
        self.trust.ledger().map(|ledger| HolderSet::new(key, &placement, &ledger.roster)).unwrap_or_default()
    }

    /// Returns the holders in reach that count the votes on a target.
    pub async fn holder_set_for(&self, target: &VoteTarget) -> HolderSet {
        self.connectivity.ready().await;
        let placement = self.link_holders(PlacementKey::subject(target.subject)).await;
        self.trust.ledger().map(|ledger| HolderSet::for_target(target, &placement, &ledger.roster)).unwrap_or_default()
    }

    /// Returns the targets for a question about one key. A server that only stands in for an absent holder is asked,
    /// but does not count as covering the key.
    pub async fn targets_for(&self, key: PlacementKey) -> QueryTargets {
        self.connectivity.ready().await;
        let servers = sorted_by_key(self.holders_of(key).await, |holder| self.links.is_overdue(holder));
        let regular = self.links.full_placement().holders(key);
        let covering = servers.iter().copied().filter(|server| regular.contains(server)).collect();
        QueryTargets::covering(servers, vec![covering]).staged()
    }

    /// Returns the targets for a question that any server can answer. Members differ in whom they ask first.
    pub async fn nearby_targets(&self) -> QueryTargets {
        self.targets_for(PlacementKey::peer(&self.links.own)).await
    }

    /// Returns the targets for a question about many keys.
    pub async fn targets_across(&self, keys: &[PlacementKey]) -> QueryTargets {
        let placement = self.link_chosen(&|placement| self.cover(placement, keys)).await;
        let servers = self.links.only_linked(self.cover(&placement, keys));
        let full = self.links.full_placement();
        let covering =
            |key: &PlacementKey| full.holders(*key).into_iter().filter(|holder| servers.contains(holder)).collect();
        let holders_by_key = keys.iter().map(covering).collect();
        QueryTargets::covering(servers, holders_by_key)
    }

    /// Picks few servers that together hold each key once, and then a second time. Each pick is the server that holds
    /// most of the keys that are left, and of equals a linked one.
    fn cover(&self, placement: &Placement, keys: &[PlacementKey]) -> Vec<PeerId> {
        let mut candidates = self.holdings(placement, keys);
        let mut chosen = Vec::new();
        let mut coverage = vec![0_u8; keys.len()];
        for wanted in [1, 2] {
            while chosen.len() < MAX_FAN_OUT {
                let is_needed = |key: &&usize| coverage.get(**key).is_some_and(|count| *count < wanted);
                let scores = candidates.iter().enumerate().map(|(index, holding)| {
                    (holding.keys.iter().filter(is_needed).count(), self.links.is_linked(&holding.server), index)
                });
                let Some((1.., _, best)) = scores.max() else { break };
                let holding = candidates.swap_remove(best);
                for key in holding.keys {
                    if let Some(count) = coverage.get_mut(key) {
                        *count += 1;
                    }
                }
                chosen.push(holding.server);
            }
        }
        chosen
    }

    /// Returns which keys each server could be asked about. A stand-in counts only for a key that has no regular
    /// holder.
    fn holdings(&self, placement: &Placement, keys: &[PlacementKey]) -> Vec<Holding> {
        let full = self.links.full_placement();
        let mut holdings = Vec::<Holding>::new();
        for (index, key) in keys.iter().enumerate() {
            let mut holders = placement.holders(*key);
            holders.retain(|holder| *holder != self.links.own && !self.links.is_overdue(holder));
            let regular = full.holders(*key);
            if holders.iter().any(|holder| regular.contains(holder)) {
                holders.retain(|holder| regular.contains(holder));
            }
            for server in holders {
                match holdings.iter_mut().find(|holding| holding.server == server) {
                    Some(holding) => holding.keys.push(index),
                    None => holdings.push(Holding { server, keys: vec![index] }),
                }
            }
        }
        holdings
    }
}
