//! Links a node to the holders of keys.
//!
//! The ledger names every server, so a node works the holders out for itself, leaving aside those that are absent. A node
//! that keeps a link to every server, as all do in a mesh of up to 20, waits for nothing.

use std::{rc::Rc, time::Duration};

use nocturne_protocol::ports::PeerId;

use super::{HOLDERS, Key, Peers, Placement};

/// How long a caller waits for links to come up: in all, and once it has one of them.
const PATIENCE: Duration = Duration::from_secs(4);
const GRACE: Duration = Duration::from_secs(1);
/// Chromium allows a page 255 WebSockets.
const CLIENT_LINKS: usize = 200;

impl Peers {
    /// Whether every server holds every entry.
    pub fn is_small_mesh(&self) -> bool {
        self.server_count() <= HOLDERS
    }

    pub fn holds_everything(&self) -> bool {
        self.holds() && self.is_small_mesh() && self.replica.usage.is_complete()
    }

    pub fn is_only_holder(&self) -> bool {
        self.holds() && self.server_count() == 1 + self.server_links().iter().filter(|(_, link)| !link.holds).count()
    }

    /// Whether an entry could be given to a holder now.
    pub fn has_holder(&self) -> bool {
        self.is_only_holder() || self.holder_links().iter().any(|(_, link)| !link.health.is_silent.get())
    }

    /// Among this node and the holders that it is linked to.
    pub fn placement(&self) -> Placement {
        self.placement_with(|_| false)
    }

    fn placement_with(&self, presumed_up: impl Fn(&PeerId) -> bool) -> Placement {
        let (ledger, links) = (self.replica.ledger(), self.links.borrow());
        let takes_part = |server: &PeerId| match links.get(server) {
            Some(link) => link.holds,
            None if *server == self.own => self.holds(),
            None => presumed_up(server),
        };
        Placement::among(ledger.iter().flat_map(|ledger| ledger.roster.servers()).filter(|it| takes_part(&it.0)))
    }

    /// With the servers that this node would link to on demand taken to be up, unless they have proved absent.
    pub fn likely_placement(&self) -> Placement {
        let links_on_demand = self.server_count() > self.link_quota();
        self.placement_with(|server| links_on_demand && !self.is_absent(server))
    }

    /// With every certified server taken to be up. One that holds a key only while others are away may never have had
    /// its entries.
    pub(super) fn rightful_placement(&self) -> Placement {
        self.placement_with(|_| true)
    }

    /// The linked holders of the key, in the order of their turns. This node is not among them.
    pub async fn holders_of(self: &Rc<Self>, key: Key) -> Vec<PeerId> {
        self.linked(self.link_chosen(&|placement| placement.holders(key)).await.holders(key))
    }

    pub fn linked(&self, mut peers: Vec<PeerId>) -> Vec<PeerId> {
        peers.retain(|peer| self.is_linked(peer));
        peers
    }

    /// Links the servers that `choose` picks, and has it pick again while some turn out to be absent. Returns the
    /// placement that it last picked from.
    pub async fn link_chosen(self: &Rc<Self>, choose: &dyn Fn(&Placement) -> Vec<PeerId>) -> Placement {
        if self.server_count() <= self.link_quota() {
            return self.placement();
        }
        let (runtime, changed) = (&self.replica.runtime, &self.replica.changed);
        let deadline = runtime.now().plus(PATIENCE);
        let left = || runtime.now().until(deadline).min(PATIENCE);
        loop {
            let placement = self.likely_placement();
            let chosen = choose(&placement);
            let is_open = |server: &PeerId| *server != self.own && !self.is_linked(server) && !self.is_absent(server);
            let open: Vec<PeerId> = chosen.iter().copied().filter(is_open).collect();
            if open.is_empty() || left().is_zero() || self.server_links().is_empty() {
                self.drop_spare_links(&chosen).await;
                return placement;
            }
            runtime.spawn(self.clone().reach(open.clone()));
            let (has_one, is_settled) = (|| chosen.iter().any(|it| self.is_linked(it)), || !open.iter().any(is_open));
            runtime.timeout(left(), changed.until(|| has_one() || is_settled())).await;
            runtime.timeout(left().min(GRACE), changed.until(is_settled)).await;
            if has_one() {
                self.note_absent(&open);
            }
        }
    }

    /// The newest go first.
    async fn drop_spare_links(&self, needed: &[PeerId]) {
        let links = self.newest_server_links();
        let excess = if self.is_server() { 0 } else { links.len().saturating_sub(CLIENT_LINKS) };
        for server in links.into_iter().filter(|server| !needed.contains(server)).take(excess) {
            self.network.disconnect(server).await;
        }
    }
}
