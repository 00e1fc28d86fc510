//! Links between members that accept no connections, over circuits through a relay.
//!
//! A client reserves a place at the relays nearest to its own key, which is where others then look for it.

use std::{rc::Rc, time::Duration};

use nocturne_protocol::{
    Code, Error, Result,
    ports::{Backoff, PeerId},
};

use super::{
    link::{Link, Reservation},
    link_sender::Echo,
    parts::PeerParts,
};
use crate::replica::PlacementKey;

/// At how many relays a client reserves a place.
pub const RESERVATIONS: usize = 2;
/// How many of the servers nearest to a client are linked to find its relays, in a mesh where not all are linked
/// anyway.
const NEAREST_SERVERS: usize = 4;
const MAX_RETRY_PAUSE: Duration = Duration::from_secs(60);
/// This is well within the time after which a crowded relay has an idle circuit closed.
const KEEP_ALIVE_INTERVAL: Duration = Duration::from_secs(2);

pub struct Relays {
    peers: Rc<PeerParts>,
}

impl Relays {
    pub fn new(peers: &Rc<PeerParts>) -> Self {
        Self { peers: peers.clone() }
    }

    /// Makes this node relay even if its host was not started to, or ends that. Peers learn of it when they shake
    /// hands, so their links are cut.
    pub async fn set_relaying(&self, is_offered: bool) {
        let PeerParts { links, network, .. } = &*self.peers;
        let relays = is_offered || links.serving.relays;
        if links.serving.listens() && links.is_relaying() != relays {
            links.set_relaying(relays);
            network.set_relay_enabled(relays).await;
            for (peer, _) in links.all() {
                network.disconnect(peer).await;
            }
        }
    }

    /// Returns the relays through which this node can be reached now.
    pub fn reserved_at(&self) -> Vec<PeerId> {
        let links = self.peers.links.server_links().into_iter();
        links.filter(|(_, link)| link.reservation.get() == Reservation::Held).map(|(relay, _)| relay).collect()
    }

    /// This is false only while a relay that is in reach has yet to give this node a place.
    pub fn is_reserved(&self) -> bool {
        self.peers.links.serving.listens() || !self.reserved_at().is_empty() || self.linked_relays().is_empty()
    }

    fn linked_relays(&self) -> Vec<PeerId> {
        self.peers.links.server_links().into_iter().filter(|(_, link)| link.relays).map(|(relay, _)| relay).collect()
    }

    /// Keeps a client's places reserved as relays come and go.
    pub(super) async fn run_reservations(self: Rc<Self>) {
        loop {
            let revision = self.peers.links.server_revision();
            for relay in self.relays_near(&self.peers.links.own).await.into_iter().take(RESERVATIONS) {
                if let Some(link) = self.peers.links.get(&relay)
                    && link.reservation.get() == Reservation::NotWanted
                {
                    link.reservation.set(Reservation::Wanted);
                    self.peers.runtime.spawn(self.clone().hold_reservation(relay, link));
                }
            }
            self.peers.links.changed().until(|| self.peers.links.server_revision() != revision).await;
        }
    }

    /// Reserves a place again whenever it ends, for as long as the link lasts.
    async fn hold_reservation(self: Rc<Self>, relay: PeerId, link: Rc<Link>) {
        let mut backoff = Backoff::default();
        while self.peers.links.is_current(&relay, &link) {
            if let Some(ended) = self.peers.network.reserve(relay).await {
                link.reservation.set(Reservation::Held);
                self.peers.links.changed().notify();
                ended.await;
                link.reservation.set(Reservation::Wanted);
            }
            self.peers.runtime.sleep(backoff.next(MAX_RETRY_PAUSE, &self.peers.runtime)).await;
        }
    }

    /// Links a member wherever it is: a server at its address, and any other through a relay.
    pub async fn link_member(&self, peer: PeerId) -> Result<()> {
        let PeerParts { connectivity, contacts, handshaker, links, locator, network, .. } = &*self.peers;
        connectivity.ready().await;
        let direct_failure = match contacts.get(&peer) {
            Some(contact) => handshaker.link(&contact).await.err().map(Error::from),
            None => None,
        };
        if links.is_certified_server(&peer) {
            locator.find_and_link(vec![peer]).await;
        }
        let relays = self.relays_near(&peer).await;
        for &relay in relays.iter().filter(|relay| **relay != peer) {
            if !links.is_linked(&peer) && network.connect_through(relay, peer).await.is_ok() && !links.is_linked(&peer)
            {
                return Ok(handshaker.link_peer(peer, &[], Some(relay)).await?);
            }
        }
        if links.is_linked(&peer) {
            return Ok(());
        }
        Err(direct_failure.unwrap_or_else(|| self.unreachable(!relays.is_empty())))
    }

    fn unreachable(&self, has_relays: bool) -> Error {
        Code::Unreachable.error(if self.peers.links.is_server() && self.peers.links.is_small_mesh() {
            "it is not connected to this server, so its node is not running or cannot get here"
        } else if has_relays {
            "no relay has it, so its node is not running or has no server; ask its owner to run `nocturne-mesh doctor`"
        } else {
            "it accepts no connections, and no relay is in reach; run nocturned without --no-relay, or a node with \
             --port and --relay"
        })
    }

    /// Keeps a circuit to the peer from closing as idle, until the future is dropped. It is for a caller who waits for
    /// the peer's next request.
    pub async fn keep_alive<Never>(&self, peer: PeerId) -> Never {
        loop {
            self.peers.runtime.sleep(KEEP_ALIVE_INTERVAL).await;
            if self.peers.links.get(&peer).is_some_and(|link| link.relayed) {
                _ = self.peers.rpc.call(peer, &Echo::default()).await;
            }
        }
    }

    /// Returns the linked relays, the nearest to the peer first.
    async fn relays_near(&self, peer: &PeerId) -> Vec<PeerId> {
        let PeerParts { holders, links, .. } = &*self.peers;
        let key = PlacementKey::peer(peer);
        let nearest_servers = |_: &_| {
            let present = links.other_servers().into_iter().filter(|server| !links.is_absent(server));
            key.nearest(present).into_iter().take(NEAREST_SERVERS).collect()
        };
        holders.link_chosen(&nearest_servers).await;
        key.nearest(self.linked_relays())
    }
}
