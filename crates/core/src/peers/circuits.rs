//! Links between members that accept no connections, over circuits through a relay.
//!
//! A client reserves a place at the relays nearest to its own key, which is where others then look for it.

use std::{rc::Rc, time::Duration};

use nocturne_protocol::{
    Code, Result,
    ports::{Backoff, Contact, PeerId},
};

use super::{Echo, Key, Link, Peers};

pub const RESERVATIONS: usize = 2;
/// So many of the servers nearest to a client are linked, in a mesh where it is not linked to all.
const NEAREST_SERVERS: usize = 4;
const LONGEST_PAUSE: Duration = Duration::from_secs(60);
/// Well within the time after which the network closes an idle circuit.
const KEEP_ALIVE: Duration = Duration::from_secs(2);

impl Peers {
    pub fn relays(&self) -> bool {
        self.serving.listens() && self.relays.get()
    }

    /// Relays even if the host was not started to. Peers learn of that when they shake hands, so their links are cut.
    pub async fn offer_relay(&self, offered: bool) {
        let relays = offered || self.serving.relays;
        if self.serving.listens() && self.relays.replace(relays) != relays {
            self.network.relay(relays).await;
            for (peer, _) in self.links() {
                self.network.disconnect(peer).await;
            }
        }
    }
    /// The relays through which this node can be reached now.
    pub fn reserved_at(&self) -> Vec<PeerId> {
        self.server_links()
            .into_iter()
            .filter(|(_, link)| link.reserved.get() == Some(true))
            .map(|(relay, _)| relay)
            .collect()
    }

    /// False while a relay that is in reach has yet to give this node a place.
    pub fn is_reserved(&self) -> bool {
        self.serving.listens()
            || !self.reserved_at().is_empty()
            || self.server_links().iter().all(|(_, link)| !link.relays)
    }

    pub async fn keep_reserved(self: Rc<Self>) {
        loop {
            let before = self.server_changes();
            for relay in self.relays_near(&self.own).await.into_iter().take(RESERVATIONS) {
                if let Some(link) = self.link_to(&relay).filter(|link| link.reserved.get().is_none()) {
                    link.reserved.set(Some(false));
                    self.replica.runtime.spawn(self.clone().hold_reservation(relay, link));
                }
            }
            self.replica.changed.until(|| self.server_changes() != before).await;
        }
    }

    /// For as long as the link lasts.
    async fn hold_reservation(self: Rc<Self>, relay: PeerId, link: Rc<Link>) {
        let (runtime, mut backoff) = (&self.replica.runtime, Backoff::default());
        while self.link_to(&relay).is_some_and(|current| Rc::ptr_eq(&current, &link)) {
            if let Some(ended) = self.network.reserve(relay).await {
                link.reserved.set(Some(true));
                self.replica.changed.notify();
                ended.await;
                link.reserved.set(Some(false));
            }
            runtime.sleep(backoff.next(LONGEST_PAUSE, runtime)).await;
        }
    }

    /// Links a member wherever it is: a server at its address, and any other through a relay.
    pub async fn link_member(self: &Rc<Self>, peer: PeerId) -> Result<()> {
        self.ready().await;
        let direct = match self.contacts.get(&peer) {
            Some(contact) => self.link(&contact).await.err(),
            None => None,
        };
        if self.is_certified_server(&peer) {
            self.seek(vec![peer]).await;
        }
        let relays = self.relays_near(&peer).await;
        for relay in relays.iter().filter(|relay| **relay != peer && !self.is_linked(&peer)) {
            if self.network.connect_through(*relay, peer).await.is_ok() {
                return self.link_through(Some(*relay), &Contact::of(peer, &[])).await.map(drop);
            }
        }
        if self.is_linked(&peer) {
            return Ok(());
        }
        let cause = match (relays.is_empty(), self.is_server()) {
            (_, true) if self.is_small_mesh() => {
                "it is not connected to this server, so its node is not running or cannot get here"
            }
            (true, _) => {
                "it accepts no connections, and no relay is in reach; run nocturned without --no-relay, or a node with --port and --relay"
            }
            (false, _) => {
                "no relay has it, so its node is not running or has no server; ask its owner to run `nocturne-mesh doctor`"
            }
        };
        Err(direct.unwrap_or_else(|| Code::Unreachable.error(cause)))
    }

    /// Keeps a circuit to the peer from closing as idle, until the future is dropped. It is for a caller who waits for
    /// the peer's next request.
    pub async fn keep_in_use<Never>(&self, peer: PeerId) -> Never {
        loop {
            self.replica.runtime.sleep(KEEP_ALIVE).await;
            if self.link_to(&peer).is_some_and(|link| link.relayed) {
                _ = self.call(peer, &Echo::default()).await;
            }
        }
    }

    /// The linked relays, nearest first.
    async fn relays_near(self: &Rc<Self>, peer: &PeerId) -> Vec<PeerId> {
        let key = Key::peer(peer);
        let nearest = |_: &_| {
            let present = self.other_servers().into_iter().filter(|server| !self.is_absent(server));
            key.nearest(present).into_iter().take(NEAREST_SERVERS).collect()
        };
        self.link_chosen(&nearest).await;
        key.nearest(self.server_links().into_iter().filter(|(_, link)| link.relays).map(|(relay, _)| relay))
    }
}
